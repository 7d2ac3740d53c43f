"""A system's terms, gathered onto as few matrices as possible."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from cablefx.fem.terms import Term
from cablefx.linalg.matrix import Matrix, combine
from cablefx.reduction.projection import MASS, STIFFNESS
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
        """A pencil of equal sum, with `total` = Σ_i weights[i] A_i for the stiffness matrix.

        A solve with `total` undoes a product with it, which saves that product in every step.
        """
        of_total = self.mix[STIFFNESS] / weights[STIFFNESS]
        mix = self.mix - np.outer(weights, of_total)
        mix[STIFFNESS] = of_total
        matrices = (
            total if i == STIFFNESS else a.for_products() for i, a in enumerate(self.matrices)
        )
        return Pencil(tuple(matrices), mix)


def by_matrix(terms: Sequence[Term]) -> Pencil:
    """The pencil in which terms that are multiples of one matrix share it."""
    matrices = tuple(dict.fromkeys(term.matrix for term in terms))
    mix = [[term.factor * (term.matrix is matrix) for term in terms] for matrix in matrices]
    return Pencil(matrices, np.array(mix))


def gather(terms: Sequence[Term], kernels: Kernels) -> Pencil:
    """The pencil `by_matrix`, in which matrices under the same derivative are also added up."""
    pencil = by_matrix(terms)
    weights = kernels.weights(_TELLING_WEIGHTS)
    groups: dict[Hashable, list[int]] = {}
    for i, row in enumerate(pencil.mix):
        is_single = i != MASS and np.count_nonzero(row) == 1
        groups.setdefault(weights[row != 0].tobytes() if is_single else i, []).append(i)
    factors = pencil.mix.sum(axis=1)
    matrices = [
        combine((factors[i] / factors[first], pencil.matrices[i]) for i in (first, *others))
        if others
        else pencil.matrices[first]
        for first, *others in groups.values()
    ]
    return Pencil(tuple(matrices), pencil.mix[[group[0] for group in groups.values()]])
