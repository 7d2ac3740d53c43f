"""The three terms gathered onto as few matrices as possible."""

from dataclasses import dataclass

import numpy as np

from cablefx.fem.system import System
from cablefx.linalg.matrix import Matrix, combine
from cablefx.reduction.convolution import STIFFNESS
from cablefx.solver.stepping.kernels import Kernels
from cablefx.support.arrays import Array

# A formula has three parameters, so two that share this many weights are the same.
_TELLING_WEIGHTS = 8


@dataclass(frozen=True, eq=False)
class Pencil:
    """Σ_i A_i D_i, where A_i is `matrices[i]` and D_i = Σ_term mix[i, term] × its derivative."""

    matrices: tuple[Matrix, ...]
    mix: Array

    def combined(self, weights: Array, fixed: Array) -> Matrix:
        """Σ_i weights[i] A_i, ready for a linear solver."""
        return combine(zip(weights.tolist(), self.matrices, strict=True), fixed)

    def with_total(self, total: Matrix, weights: Array) -> "Pencil":
        """The same operator, with `total` = Σ_i weights[i] A_i in place of the stiffness matrix.

        A solve with `total` undoes a product with it, which saves that product in every step.
        """
        of_total = self.mix[STIFFNESS] / weights[STIFFNESS]
        mix = self.mix - np.outer(weights, of_total)
        mix[STIFFNESS] = of_total
        matrices = (
            total if i == STIFFNESS else a.for_products() for i, a in enumerate(self.matrices)
        )
        return Pencil(tuple(matrices), mix)


def gather(system: System, kernels: Kernels) -> Pencil:
    """R joins M where it is a multiple of it, and K where both have the same derivative."""
    mass, stiffness, leak = system.operators
    if leak.matrix is mass.matrix:
        return Pencil((mass.matrix, stiffness.matrix), np.array([[1, 0, leak.factor], [0, 1, 0.0]]))
    if np.array_equal(*kernels.weights(_TELLING_WEIGHTS)[1:]):
        joined = combine([(1.0, stiffness.matrix), (leak.factor, leak.matrix)])
        return Pencil((mass.matrix, joined), np.eye(2, 3))
    return Pencil((mass.matrix, stiffness.matrix, leak.matrix), np.diag([1, 1, leak.factor]))
