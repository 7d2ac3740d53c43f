"""The error of the finest of three runs, from the gaps between them at each output."""

import math
from collections.abc import Sequence

import numpy as np

from cablefx.assembly.system import System
from cablefx.solver.scales import ReadingScales, worst_ratio
from cablefx.support.arrays import Array
from cablefx.support.state import Saved, Stored

# The ratio of two gaps is 4 at second order. A larger one is chance, and a smaller one than this
# cannot be told from no convergence.
_RATIOS = (1.25, 4.0)
# A current at its reversal potential is rounding alone, which stays below this in a gauge's unit.
_GAUGE_ROUNDING = 1e-13


class Gaps:
    """For the field's norm, each probe and each current: the largest values over the outputs."""

    def __init__(self, system: System, tolerance: float, saved: Saved | None) -> None:
        self._system = system
        self._readings = ReadingScales(system, tolerance)
        columns = {name: column for column, name in enumerate(system.traces, 1)}
        self._of_readings = [columns[name] for name in system.readings]
        self._of_gauges = [columns[gauge.name] for gauge in system.gauges]
        self._least_gauge = _GAUGE_ROUNDING / tolerance
        ones = np.ones(system.space.owned)
        self._root_of_mass = system.mass.norm(ones)
        count = 1 + len(system.traces)
        # The rows are the coarser gap, the finer gap, the scale, and the value at t = 0.
        self._table = np.array(saved.facts["gaps"]) if saved else np.zeros((4, count))
        self._has_begun = saved is not None

    def add(self, fields: Sequence[Array], traces: Array) -> None:
        """Take in one output: each run's field, and its `traces` as (run, trace)."""
        mass = self._system.mass
        if not self._has_begun:
            self._table[3, 1:] = traces[-1]
            self._has_begun = True
        coarse, middle, fine = fields
        norms = [mass.norm(middle - coarse), mass.norm(fine - middle)]
        norms.append(mass.norm(fine - self._system.rest))
        of_traces = np.vstack([np.diff(traces, axis=0), traces[-1] - self._table[3, 1:]])
        np.maximum(
            self._table[:3], np.abs(np.column_stack([norms, of_traces])), out=self._table[:3]
        )

    @property
    def _mean_size(self) -> float:
        """The traces include the resting value, and have its rounding."""
        return float(self._table[2, 0]) / self._root_of_mass + abs(self._system.rest)

    def notes(self) -> list[str]:
        """On the probes that rounding keeps from the tolerance."""
        changes = self._table[2, self._of_readings] / self._readings.gains
        return self._readings.notes(changes, self._mean_size, self.estimate())

    def _errors(self) -> tuple[Array, Array]:
        """Each quantity's relative error, as the rest of a geometric series, and its ratio."""
        coarser, finer, scales, first = self._table.copy()
        # A state may hardly move, so its size is its first value if that exceeds its change.
        sizes = np.maximum(scales, np.abs(first))[self._of_gauges]
        scales[self._of_gauges] = np.maximum(sizes, self._least_gauge)
        gains = self._readings.gains
        changes = scales[self._of_readings] / gains
        scales[self._of_readings] = gains * self._readings.of(changes, self._mean_size)
        finer = np.maximum(finer, coarser / _RATIOS[1])
        ratios = np.divide(coarser, finer, out=np.ones_like(finer), where=finer > 0).clip(*_RATIOS)
        errors = [worst_ratio(*pair) for pair in zip(finer / (ratios - 1), scales, strict=True)]
        return np.array(errors), ratios

    def estimate(self) -> float:
        """The largest error, relative as `time.tolerance` is."""
        return float(self._errors()[0].max())

    def order(self) -> float:
        """The order at which that error falls, taken to be at least 1."""
        errors, ratios = self._errors()
        return max(math.log2(ratios[errors.argmax()]), 1.0)

    def save(self) -> Stored:
        """The largest gaps between the runs so far, for a checkpoint."""
        return Stored({"gaps": self._table.tolist()})
