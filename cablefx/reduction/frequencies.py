"""A run on generating functions: Σ_i ω_i(ξ) A_i ŵ(ξ) = Σ_j ĉ_j(ξ) b_j, at sampled points ξ.

These are steps 1, 2, 6 and 7 of docs/error-bound.md. The starting weights are no convolution, so
they count as further loads: -A_i w^j, with the weights of step j in D_i as its sequence. A *column*
is a load of either kind.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

import numpy as np

from cablefx.fractional.circle import Circle
from cablefx.fractional.weights import Formula
from cablefx.linalg.coupled import solve_dense
from cablefx.reduction.convolution import Convolution
from cablefx.reduction.projection import STIFFNESS, Projection
from cablefx.support.arrays import Array

# The allowance for what a sample misses between its neighbours. It is assumed, not proved.
SAMPLING_SAFETY = 2.0
# The ratio of neighbouring frequencies, at which the basis is fitted and at which its cut is
# checked. They differ so that the check also sees frequencies which the cut was not made for.
_FIT_RATIO = 1.25
_CHECK_RATIO = 1.31
# Near ξ = 1 both sets take every point of the circle, and a cut basis can be exact on just those.
# So the check takes its symbols midway to the next point.
_CHECK_OFFSET = 0.5
# A factor (1 - xξ)^p with x below this varies quickly near ξ = -1, so samples crowd there too.
_ALTERNATING = -0.5


@dataclass(frozen=True, eq=False)
class CircleSamples:
    """Some points ξ, each of which stands for the arc of the circle that is nearest to it.

    Attributes:
        symbols: ω_i(ξ), as (sample, i).
        amplitudes: ĉ_j(ξ), as (sample, column).
        shares: The arc's part of e × the mean of |ĉ_j| over the circle, as (sample, column).
    """

    symbols: Array
    amplitudes: Array
    shares: Array


class Frequencies:
    """A run's symbols and loads at sampled points ξ. `factors` scales each load's sequence.

    Attributes:
        fit, check: The samples to which a basis is fitted, and those at which its cut is checked.
        shift: The s_i of B = Σ_i s_i A_i. The stiffness matrix has s_i = 1.
    """

    def __init__(self, run: Convolution, factors: Array) -> None:
        count, loads = run.sequences.shape
        matrices, _, coupled = run.starting.shape
        self._run = run
        self._first_factors = run.sequences[1 : 1 + coupled] * factors
        self.circle = Circle(count)
        of_loads = map(np.multiply, run.sequences.T, factors)  # One copy at a time.
        of_start = (np.ascontiguousarray(column) for rows in run.starting for column in rows.T)
        self.fit, self.check = self._sample(chain(of_loads, of_start), loads + matrices * coupled)

        # B matches the geometric mean of a slow and a fast frequency: ξ near 1, and near -i.
        extremes = np.abs(self._symbols(np.array([0, self.circle.size // 4])))
        relative = extremes / extremes[:, [STIFFNESS]]
        self.shift: Array = np.sqrt(relative.prod(axis=0))

    def _symbols(self, indices: Array) -> Array:
        """ω_i at the circle's points with these indices, as (point, i)."""
        return self._run.symbols(np.exp(self.circle.log_points(indices))).T

    def _sample(self, sequences: Iterable[Array], columns: int) -> list[CircleSamples]:
        """Sample for the fit and for the check together, so each sequence is transformed once."""
        circle = self.circle
        both_ends = any(_alternates(formula) for formula in self._run.formulas)
        grids = [circle.graded(ratio, both_ends=both_ends) for ratio in (_FIT_RATIO, _CHECK_RATIO)]
        sets = []
        for grid, offset in zip(grids, (0.0, _CHECK_OFFSET), strict=True):
            shape = (len(grid), columns)
            symbols = self._symbols(grid + offset)
            sets.append(CircleSamples(symbols, np.zeros(shape, complex), np.zeros(shape)))
        arcs = [np.append(0, (grid[:-1] + grid[1:]) // 2 + 1) for grid in grids]
        for column, sequence in enumerate(sequences):
            for piece in circle.transform(sequence):
                for grid, arc_starts, samples in zip(grids, arcs, sets, strict=True):
                    samples.amplitudes[:, column] += piece.at(grid)
                    # The 2 counts the other half of the circle, which mirrors this one.
                    samples.shares[:, column] += piece.arc_sums(arc_starts) * 2 * np.e / circle.size
        return sets

    def columns(self, galerkin: Projection, tested: Projection) -> Array:
        """The loads of `tested`, then -A_i w^j for the Galerkin solution: (test vector, column)."""
        if not len(self._first_factors):
            return tested.loads
        first_loads = self._first_factors @ galerkin.loads.T
        first_steps = solve_dense(self._run.coupling, galerkin.matrices, first_loads)
        return np.hstack([tested.loads, *(-tested.matrices @ first_steps.T)])

    def responses(self, galerkin: Projection, samples: CircleSamples) -> Array:
        """The Galerkin solution for each column alone, as (sample, basis vector, column)."""
        return galerkin.solve(samples.symbols, self.columns(galerkin, galerkin))


def _alternates(formula: Formula) -> bool:
    """Whether the weights have a slowly decaying part that alternates in sign."""
    return not formula.is_local and any(factor.node < _ALTERNATING for factor in formula.factors())
