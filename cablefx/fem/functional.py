"""Linear functionals of the solution, such as its value at a point."""

from dataclasses import dataclass

import numpy as np

from cablefx.fem.data.functions import Signal
from cablefx.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Functional:
    """The number weights · u[rows], summed over the ranks."""

    rows: Array
    weights: Array

    @staticmethod
    def of(vector: Array) -> "Functional":
        """The product with a vector that is mostly zero."""
        rows = np.flatnonzero(vector)
        return Functional(rows, vector[rows])


@dataclass(frozen=True, eq=False)
class DirectPart:
    """`factor` × `signal`, which adds to the reading named `trace` without passing through u."""

    trace: str
    signal: Signal
    factor: float

    def at(self, times: Array) -> Array:
        """The part's values."""
        values = np.full(len(times), self.signal.at_zero())
        values[times > 0] = self.signal.values(times[times > 0])
        return self.factor * values
