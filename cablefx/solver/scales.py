"""What `time.tolerance` is relative to."""

import numpy as np

from cablefx.assembly.system import System
from cablefx.fem.functional import Functional
from cablefx.solver.known import Functionals, uniform_responses
from cablefx.support.arrays import Array
from cablefx.support.parallel import summed
from cablefx.traces.trace import INTEGRAL

# Rounding spreads over the whole mesh, so no probe is asked to be more accurate than this share
# of the solution's root mean square.
_FINEST_PROBE = 1e-12
# One that would need more is held only to this share, which rounding does not stand in the way of.
_FAINT_PROBE = 1e-10
# Weights of one sign add up to more than this share of their magnitudes, at any degree.
_ONE_SIGN = 0.5
_TINY = float(np.finfo(float).tiny)


class ReadingScales:
    """The sizes that the errors of a system's readings are held against.

    All values here are in the unit of u: each reading is divided by its gain.

    Attributes:
        gains: For each reading, the most that it can give for |u| ≤ 1. That of a probe is about 1.
        functionals: The readings over their gains.
    """

    def __init__(self, system: System, tolerance: float, unit: float = 1.0) -> None:
        comm = system.space.comm
        readings = system.readings.values()
        self._traces = [system.traces[name] for name in system.readings]
        self._tolerance = tolerance
        self._unit = unit
        gains = summed(comm, np.array([np.abs(f.weights).sum() for f in readings]))
        self.gains = np.where(gains > 0, gains, 1.0)
        pairs = zip(readings, self.gains, strict=True)
        self.functionals = Functionals(comm, [Functional(f.rows, f.weights / g) for f, g in pairs])
        (at_first,) = self.functionals((system.initial + system.rest)[None]) / unit
        # A direct part may cancel the functional's first value, as a clamp's command does.
        partial = {part.trace for part in system.direct}
        counts = [not (trace.has_offset or trace.name in partial) for trace in self._traces]
        self._least = np.abs(at_first) * counts
        self._first = np.abs(at_first)
        self._is_integral = np.array([trace.quantity == INTEGRAL for trace in self._traces], bool)
        self._cancels = np.abs(uniform_responses(system)) < _ONE_SIGN * self.gains

    def of(self, changes: Array, mean_size: float) -> Array:
        """Each reading's size, unless rounding keeps the tolerance from resolving that.

        Args:
            changes: The largest change of each since t = 0.
            mean_size: The solution's largest root mean square.
        """
        sizes = np.maximum(changes, self._least)
        is_faint = sizes * self._tolerance < _FINEST_PROBE * mean_size
        return np.where(is_faint, min(_FAINT_PROBE / self._tolerance, 1) * mean_size, sizes)

    def _are_constant(self, changes: Array, mean_size: float) -> Array:
        """Which readings are integrals that a conservation law or a symmetry holds still.

        An integral of a faint tail changes as little, but has no first value and cannot cancel.
        """
        noise = _FAINT_PROBE * mean_size
        has_cause = self._cancels | (self._first > noise)
        result: Array = self._is_integral & has_cause & (changes <= noise)
        return result

    def notes(self, changes: Array, mean_size: float, estimate: float) -> list[str]:
        """Name the readings whose error may pass the tolerance, relative to their own size."""
        units = self._unit * self.gains
        sizes = np.maximum(changes, self._least) * units
        scales = self.of(changes, mean_size) * units
        sizes[self._are_constant(changes, mean_size)] = 0
        return [
            f"{trace.key} changes by only {size:.1e}, too near the solution's rounding for "
            f"time.tolerance; its error in time may be {estimate * scale:.0e}"
            for trace, size, scale in zip(self._traces, sizes, scales, strict=True)
            if 0 < size < scale and size * self._tolerance < estimate * scale
        ]


def worst_ratio(errors: Array, scales: Array) -> float:
    """The largest error over its scale. Where both are zero, so is the ratio."""
    with np.errstate(over="ignore"):
        return float(np.max(errors / np.maximum(scales, _TINY), initial=0.0))
