"""Linear functionals of the solution, such as its value at a point."""

from dataclasses import dataclass

import numpy as np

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
