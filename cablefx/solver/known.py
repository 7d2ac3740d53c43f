"""The part of the solution that needs no solve: u = rest + known + w."""

from collections.abc import Sequence

import numpy as np

from cablefx.assembly.system import System
from cablefx.fem.data.time_grid import TimeGrid
from cablefx.fem.functional import Functional
from cablefx.support.arrays import Array
from cablefx.support.parallel import Comm, summed

# The shape functions at a point add up to 1, but for this.
_ROUNDING = 1e-13


class Functionals:
    """Several functionals, applied at once to vectors on this rank's unknowns."""

    def __init__(self, comm: Comm, functionals: Sequence[Functional]) -> None:
        self._comm = comm
        self._rows = np.unique(np.concatenate([np.zeros(0, int), *(f.rows for f in functionals)]))
        self._weights = np.zeros((len(self._rows), len(functionals)))
        for column, functional in enumerate(functionals):
            self._weights[np.searchsorted(self._rows, functional.rows), column] = functional.weights

    def __call__(self, vectors: Array) -> Array:
        """The functionals' values on `vectors`, as (vector, functional), on all ranks."""
        return summed(self._comm, vectors[:, self._rows] @ self._weights)


def uniform_responses(system: System) -> Array:
    """What each of a system's readings gives for u = 1. That of a probe is 1 to the last digit."""
    sums = summed(system.space.comm, np.array([f.weights.sum() for f in system.readings.values()]))
    return np.where(np.abs(sums - 1) < _ROUNDING, 1.0, sums)


class KnownPart:
    """The initial value, plus the change of the given values since t = 0.

    Attributes:
        vectors: What separates is a combination of these, with the `amplitudes`.
        times: Those of the steps.
    """

    def __init__(self, system: System, grid: TimeGrid) -> None:
        self.times = grid.times
        self.vectors = np.array([system.initial, *(lift.vector for lift in system.lifts)])
        self._changes = [grid.samples(lift.signal) for lift in system.lifts]
        self._moving = [(load, load.at(0.0)) for load in system.varying if load.is_lift]

    @property
    def separates(self) -> bool:
        """Whether `vectors` and `amplitudes` are all of it."""
        return not self._moving

    def amplitudes(self, steps: range) -> Array:
        """As (step, vector). That of the initial value is 1."""
        changes = (change[steps.start : steps.stop] for change in self._changes)
        return np.column_stack([np.ones(len(steps)), *changes])

    def at(self, step: int) -> Array:
        """The values on this rank's unknowns."""
        values: Array = self.amplitudes(range(step, step + 1))[0] @ self.vectors
        for load, start in self._moving if step else ():
            values[load.rows] += load.at(self.times[step]) - start
        return values
