"""The three terms gathered onto as few matrices as possible."""

from dataclasses import dataclass

import numpy as np

from cablefx.fem.matrix import Matrix, combine
from cablefx.fem.system import System
from cablefx.solver.timeline import Timeline
from cablefx.support.arrays import Array

MASS, STIFFNESS = 0, 1


@dataclass(frozen=True, eq=False)
class Pencil:
    """Matrix i acts on Σ_term mix[i, term] × that term's derivative."""

    matrices: list[Matrix]
    mix: Array

    def combined(self, weights: Array, fixed: Array) -> Matrix:
        """Σ_i weights[i] A_i, ready for a linear solver."""
        return combine(zip(weights.tolist(), self.matrices, strict=True), fixed)

    def through(self, total: Matrix, weights: Array) -> "Pencil":
        """The same operator, with `total` = Σ_i weights[i] A_i in place of the stiffness matrix."""
        unit = self.mix[STIFFNESS] / weights[STIFFNESS]
        mix, matrices = (
            self.mix - np.outer(weights, unit),
            [total if i == STIFFNESS else a.for_products() for i, a in enumerate(self.matrices)],
        )
        mix[STIFFNESS] = unit
        return Pencil(matrices, mix)


def gather(system: System, timeline: Timeline) -> Pencil:
    """R joins M where it is a multiple of it, and K where both have the same derivative."""
    (_, mass), (_, stiffness), (factor, leak) = system.matrices
    if leak is mass:
        return Pencil([mass, stiffness], np.array([[1, 0, factor], [0, 1, 0.0]]))
    if np.array_equal(*timeline.kernels.weights[1:, :8]):
        return Pencil([mass, combine([(1.0, stiffness), (factor, leak)])], np.eye(2, 3))
    return Pencil([mass, stiffness, leak], np.diag([1, 1, factor]))
