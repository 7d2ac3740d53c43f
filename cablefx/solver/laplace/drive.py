"""The signals that drive a problem, in the form that the inverse Laplace transform needs."""

from collections.abc import Iterator, Sequence

import numpy as np

from cablefx.fem.data.functions import Landmarks, Signal
from cablefx.solver.laplace.contour import Contour
from cablefx.solver.laplace.features import ContourFeatures
from cablefx.solver.laplace.pieces import Pieces, Waveform, approximate
from cablefx.support.arrays import Array

# The features are computed once if they fit in this many bytes, and else for each pass.
_KEPT_BYTES = 2e8
# Errors are judged at the peak outputs, and at about this many more: half of them evenly
# spaced, and half crowded towards the first.
_SPREAD_OUTPUTS = 64


def pieces_of(signal: Signal, outputs: Array, accuracy: float) -> Pieces:
    """Approximate a signal by polynomial pieces that end at its landmarks and at the `outputs`."""
    cuts = Landmarks.among(signal, outputs).times
    degree = 0 if signal.is_staircase or signal.is_constant else 1 if signal.is_polyline else None
    return approximate(Waveform(signal.key, signal.values, cuts, degree), outputs, accuracy)


class Drive:
    """A contour of some `accuracy`, with the features of each driving signal at every output.

    Attributes:
        frequencies: The points s at which the transfer function is needed.
        judged: The outputs at which errors are estimated, counted from the first after t = 0.
        magnitudes: The largest factor that H has in w, as (point, signal).
    """

    def __init__(self, signals: Sequence[Pieces], accuracy: float) -> None:
        end = float(signals[0].edges[-1])
        count = len(signals[0].last)
        self.contour = Contour.of(min(pieces.gap for pieces in signals) / end, accuracy)
        self.frequencies = self.contour.points / end
        self.units = np.array([pieces.unit for pieces in signals])
        keep = 16 * count * self.contour.slow * len(signals) < _KEPT_BYTES
        self._features = [ContourFeatures(pieces, self.contour, keep=keep) for pieces in signals]
        degrees = [pieces.degree for pieces in signals]
        self._mixing = [self.contour.mixing(degree) for degree in degrees]
        self._for_currents = [self.contour.mixing_for_currents(degree) for degree in degrees]

        spread = [space(1, count, _SPREAD_OUTPUTS // 2) for space in (np.linspace, np.geomspace)]
        peak = [features.peak_outputs() for features in self._features]
        self.judged = np.unique(np.concatenate([np.rint(spread).astype(int).ravel() - 1, *peak]))
        at_judged = [features.at(self.judged) for features in self._features]
        self.magnitudes = np.column_stack([self.contour.magnitudes(rows) for rows in at_judged])
        self.at_judged = np.hstack(at_judged)

    def chunks(self) -> Iterator[Array]:
        """The features of all signals side by side, for some outputs at a time."""
        for parts in zip(*(features.chunks() for features in self._features), strict=True):
            yield parts[0] if len(parts) == 1 else np.hstack(parts)

    def inverse(self, transfers: Array, *, are_currents: bool = False) -> Array:
        """Return the matrix Θ for which features @ Θ are the quantities with these `transfers`.

        Args:
            transfers: As (point, quantity, signal), for signals in their `units`.
        """
        tables = self._for_currents if are_currents else self._mixing
        return np.vstack([(table @ transfers[:, :, c]).imag for c, table in enumerate(tables)])
