"""The left side of the equation as a list of terms, each a derivative in time and a matrix."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cablefx.linalg.matrix import Matrix
from cablefx.model.roles import Role
from cablefx.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Operator:
    """The matrix `factor` × `matrix`, which lets R share M's entries where it is a multiple."""

    role: Role
    matrix: Matrix
    factor: float

    def __matmul__(self, vector: Array) -> Array:
        return self.factor * (self.matrix @ vector)

    def diagonal(self) -> Array:
        """This rank's part of the diagonal."""
        return self.factor * self.matrix.diagonal()

    def row(self, unknown: Array) -> Array:
        """This rank's entries of one row. Only the rank that owns the row lists its `unknown`."""
        return self.factor * self.matrix.row(unknown)

    def with_order(self, order: float, reference_time: float) -> "Term":
        """The term that has this matrix under the derivative D^(1 - order)."""
        # Storage is measured against d/dt, which has no t0.
        scale = reference_time if order and self.role is Role.STORAGE else 1.0
        return Term(self.role, self.matrix, self.factor / scale, order)


@dataclass(frozen=True, eq=False)
class Term(Operator):
    """(t0 D)^(1 - `order`) of the matrix times u, where t0 is the reference time.

    Order 0 stands for d/dt itself, without t0. A term that stores acts on u - U⁰, as a Caputo
    derivative does.
    """

    order: float


def term_symbols(s: Array, orders: Sequence[float], reference_time: float) -> Array:
    """The Laplace symbols of the derivatives of terms with these `orders`, as (point, term)."""
    return np.column_stack([(reference_time * s) ** (1 - a) if a else s for a in orders])
