"""The parts of the loads' sequences that come from an abrupt turn after a step's time."""

from collections.abc import Sequence

import numpy as np

from cablefx.fractional.stretches import NOTHING, Sparse
from cablefx.support.arrays import Array


class Foreseen:
    """A table (step, load) of which only the entries that are not zero are held."""

    def __init__(self, columns: Sequence[Sparse]) -> None:
        steps = np.concatenate([column.steps for column in (NOTHING, *columns)])
        values = np.concatenate([column.values for column in (NOTHING, *columns)])
        loads = np.repeat(np.arange(len(columns)), [len(column.steps) for column in columns])
        order = np.argsort(steps)
        self._steps = steps[order]
        self._loads = loads[order]
        self._values = values[order]
        self._width = len(columns)

    @property
    def nbytes(self) -> int:
        """The memory that the entries take."""
        return self._steps.nbytes + self._loads.nbytes + self._values.nbytes

    def at(self, steps: range) -> Array:
        """The rows of some consecutive steps."""
        entries = slice(*self._steps.searchsorted((steps.start, steps.stop)))
        rows = np.zeros((len(steps), self._width))
        rows[self._steps[entries] - steps.start, self._loads[entries]] = self._values[entries]
        return rows
