"""The quantities whose errors a tolerance holds: the field, the readings and the currents."""

from collections.abc import Mapping

import numpy as np

from cablefx.assembly.system import System
from cablefx.solver.scales import ReadingScales, worst_ratio
from cablefx.support.arrays import Array
from cablefx.support.state import Saved, Stored

# Until a run has ended, a reading is taken to change by at least this share of the field's mean.
_PRESUMED_CHANGE = 0.3


class Measures:
    """Vectors of those quantities in that order, with readings in the unit of u.

    Attributes:
        sizes, errors: The largest size and the largest estimated error of each, over the outputs.
        peak: The largest mean of the field so far, also between the outputs.
        earlier: The sizes that an earlier attempt found over the whole run, if there was one.
    """

    def __init__(self, system: System, tolerance: float, earlier: Array | None) -> None:
        self._system = system
        self._readings = ReadingScales(system, tolerance)
        self._of_readings = slice(1, 1 + len(system.readings))
        self._root_of_mass = system.mass.norm(np.ones(system.space.owned))
        self.sizes, self.errors = np.zeros((2, 1 + len(system.traces)))
        self.peak = self.sizes[0] = self.mean(system.initial)
        self.earlier = earlier

    def mean(self, field: Array) -> float:
        """A field's root mean square, weighted by the capacity."""
        return self._system.mass.norm(field) / self._root_of_mass

    def of(self, field: Array, currents: Array | None = None) -> Array:
        """The magnitudes of the quantities for an error in the `field`, and in the `currents`."""
        (readings,) = self._readings.functionals(field[None])
        currents = np.zeros(len(self._system.clamps)) if currents is None else currents
        return np.abs(np.concatenate([[self.mean(field)], readings, currents]))

    def note_traces(self, traces: Mapping[str, Array], steps: range) -> None:
        """Take in the sizes of the traces at some outputs."""
        changes = [
            np.abs(trace[steps.start : steps.stop] - trace[0]).max() for trace in traces.values()
        ]
        found = np.array([0.0, *changes])
        found[self._of_readings] /= self._readings.gains
        np.maximum(self.sizes, found, out=self.sizes)

    def _scales(self, sizes: Array) -> Array:
        scales = sizes.copy()
        mean = sizes[0] + abs(self._system.rest)  # The traces have the resting value's rounding.
        scales[self._of_readings] = self._readings.of(sizes[self._of_readings], mean)
        return scales

    def scales_for_a_step(self, mean: float, currents: Array) -> Array:
        """What a step's errors are held against, given the `mean` and `currents` at its end."""

        sizes = self.sizes.copy()
        sizes[0] = max(self.peak, mean)
        sizes[self._of_readings] = sizes[self._of_readings].clip(_PRESUMED_CHANGE * sizes[0])
        sizes[self._of_readings.stop :] = sizes[self._of_readings.stop :].clip(np.abs(currents))
        scales = self._scales(sizes)
        if self.earlier is None:
            return scales
        # The sizes so far still count, since an error in a small solution may grow with it.
        return np.minimum(scales, self._scales(np.maximum(self.earlier, self.sizes)))

    def estimate(self) -> float:
        """The largest error at the outputs so far, relative as `time.tolerance` is."""
        return worst_ratio(self.errors, self._scales(self.sizes))

    def notes(self, estimate: float) -> list[str]:
        """Warnings about the readings that rounding keeps from the tolerance."""
        mean = self.sizes[0] + abs(self._system.rest)
        return self._readings.notes(self.sizes[self._of_readings], mean, estimate)

    def save(self) -> Stored:
        """The largest values so far."""
        return Stored(
            {"sizes": self.sizes.tolist(), "errors": self.errors.tolist(), "peak": self.peak}
        )

    def restore(self, saved: Saved) -> None:
        """Restore the largest values from a checkpoint."""
        self.sizes, self.errors = np.array([saved.facts["sizes"], saved.facts["errors"]])
        self.peak = saved.facts["peak"]
