"""An amplifier's low-pass filter: four poles, after Bessel.

The filter and the cell are both linear and do not change in time, so they commute. A model can
therefore filter its stimuli once, in place of its trace at every evaluation.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cablefx.fem.data.functions import Signal
from cablefx.fem.functional import DirectPart
from cablefx.support.arrays import Array

# The reverse Bessel polynomial of degree 4, and the ω at which its filter passes half the power.
_BESSEL = (1.0, 10.0, 45.0, 105.0, 105.0)
_HALF_POWER = 2.113917674904216
# A curved signal is taken for straight between so many points for each period of the cutoff,
# which keeps the error near 1e-5 at a tenth of the cutoff. A long run has fewer.
_POINTS_PER_PERIOD = 50
_MOST_POINTS = 2_000_000
# A jump is spread over this share of the run.
_JUMP = 1e-11
# The response to a jump takes place at these fractions of the cutoff's period after it.
_RISE = np.array([0.1, 0.25, 0.5, 1.0, 2.0, 4.0])
# With more jumps and kinks than this, they lie close enough to guide a quadrature themselves.
_MOST_MARKED = 1000
# Below this, a series gives (e^z - 1 - z) / z² better than the formula does.
_SMALL = 1e-3


@dataclass(frozen=True)
class LowPass:
    """The filter that passes half the power at `cutoff` Hz. Times are in ms."""

    cutoff: float

    def even_times(self, end: float) -> Array:
        """Times from 0 to `end`, so close that the filter sees a curve as straight between them."""
        count = int(_POINTS_PER_PERIOD * end * self.cutoff / 1000) + 2
        return np.linspace(0, end, min(count, _MOST_POINTS))

    def of_samples(self, times: Array, values: Array) -> Array:
        """Filter a trace that is straight between its samples, and was constant before them."""
        result: Array = values[0] + self._response(times, values - values[0])(times)
        return result

    def of_signal(self, signal: Signal, end: float, before: float = 0.0) -> Signal:
        """Filter a signal that had the value `before` until t = 0, for times up to `end`."""
        period = 1000 / self.cutoff
        landmarks = signal.landmarks(end)
        starts = np.append(0.0, landmarks.breaks)
        parts = [starts + _JUMP * end, landmarks.breaks - _JUMP * end, landmarks.peaks, [0, end]]
        if not (signal.is_constant or signal.is_staircase or signal.is_polyline):
            parts.append(self.even_times(end))
        knots = np.unique(np.concatenate(parts).clip(0, end))
        response = self._response(knots, np.append(0.0, signal.values(knots[1:]) - before))
        marked = starts if len(starts) <= _MOST_MARKED else starts[:1]
        peaks = np.union1d(landmarks.peaks, np.add.outer(marked, period * _RISE))
        smooth = Signal(signal.key, lambda t: before + response(t), lambda *_: landmarks.breaks)
        return replace(smooth, peaks=lambda *_: peaks)

    def _response(self, knots: Array, values: Array) -> Callable[[Array], Array]:
        """The exact response, from rest, to the straight lines between `values` at `knots`."""
        roots = np.roots(_BESSEL)
        roots = roots[roots.imag > 0]
        rate = 2 * np.pi * self.cutoff / 1000 / _HALF_POWER
        poles = rate * roots
        residues = 2 * rate * _BESSEL[-1] / np.polyval(np.polyder(_BESSEL), roots)
        slopes = np.diff(values) / np.diff(knots)

        def advance(piece: Array, duration: Array) -> tuple[Array, Array]:
            """How the poles' states decay from the start of each piece, and what they gain."""
            z = np.multiply.outer(duration, poles)
            safe = np.where(np.abs(z) < _SMALL, 1.0, z)
            series = 1 / 2 + z / 6 + z * z / 24 + z * z * z / 120
            second = np.where(np.abs(z) < _SMALL, series, (np.expm1(safe) - safe) / safe**2)
            of_level = (duration * values[piece])[:, None] * (1 + z * second)
            return np.exp(z), of_level + (duration**2 * slopes[piece])[:, None] * second

        decays, states = advance(np.arange(len(slopes)), np.diff(knots))
        reach = 1
        while reach < len(states):  # The recurrence, solved by doubling.
            states[reach:] += decays[reach:] * states[:-reach]
            decays[reach:] = decays[reach:] * decays[:-reach]
            reach *= 2
        at_knots = np.vstack([np.zeros(len(poles)), states])

        def response(times: Array) -> Array:
            flat = np.ravel(times)
            piece = (np.searchsorted(knots, flat, side="right") - 1).clip(0, len(slopes) - 1)
            decay, gain = advance(piece, flat - knots[piece])
            result: Array = ((decay * at_knots[piece] + gain) @ residues).real
            return result.reshape(np.shape(times))

        return response


def as_filtered(part: DirectPart, low_pass: LowPass | None, times: Array, end: float) -> Array:
    """A direct part at `times`, through a filter that had settled on its first value."""
    if low_pass:
        part = replace(part, signal=low_pass.of_signal(part.signal, end, part.signal.at_zero()))
    return part.at(times)
