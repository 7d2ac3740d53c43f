"""The steps of a run as one discrete convolution, which is all that the reduction needs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from cablefx.fractional.weights import Formula
from cablefx.linalg.matrix import Matrix
from cablefx.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Convolution:
    """Σ_i A_i (D_i w)^n = Σ_j sequences[n, j] b_j for the steps n = 0, ..., N.

    Attributes:
        matrices: The A_i, with M first, K second, and then any others.
        fixed: This rank's unknowns at which w is 0.
        loads: The b_j, on this rank's unknowns.
        sequences: As (step, load).
        initial: U⁰, whose size also counts as the solution's.
        symbols: The generating function of each D_i at some points ξ, as (i, point).
        formulas: The convolution quadratures of which the D_i are combinations.
        starting: The weight in D_i at step n of the first steps j = 1, ..., s, as (i, n, j - 1).
        coupling: The whole weight of step j in D_i at step n, for n, j ≤ s, as (i, n - 1, j - 1).
        exponents: The powers of t for which the starting weights were made, if any.
    """

    matrices: Sequence[Matrix]
    fixed: Array
    loads: Sequence[Array]
    sequences: Array
    initial: Array
    symbols: Callable[[Array], Array]
    formulas: Sequence[Formula]
    starting: Array
    coupling: Array
    exponents: Sequence[float]
