"""The right-hand side F^n of each step."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cablefx.assembly.system import System
from cablefx.fem.functional import Functional
from cablefx.solver.engines.step_space import StepSpace
from cablefx.solver.known import Functionals
from cablefx.solver.stepping.stepwise import StepwiseLoad
from cablefx.solver.stepping.timeline import Timeline
from cablefx.support.arrays import Array
from cablefx.support.parallel import summed

# Loads are held as a sparse matrix if they are more than this many, and fill less than this share.
_FEW_LOADS = 16
_SPARSE_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class RightHandSides:
    """F at some steps, a row for each: `in_space`, and its entries `at_clamps`."""

    in_space: Array
    at_clamps: Array


class Forcing:
    """F^n = Σ_j sequences[n, j] × the vector of load j, plus the `stepwise` loads."""

    def __init__(
        self,
        system: System,
        timeline: Timeline,
        space: StepSpace,
        stepwise: Sequence[StepwiseLoad] = (),
    ) -> None:
        self._timeline = timeline
        self._space = space
        self._stepwise = stepwise
        nodes = [Functional(rows, np.ones(len(rows))) for rows in system.clamps.values()]
        self.at_clamps = Functionals(system.space.comm, nodes)
        self._vectors = self._restricted(system)
        self._nothing = np.zeros(0, int), self._combined(timeline.sequences[:0])

    def _restricted(self, system: System) -> RightHandSides:
        """The loads' vectors, a row for each. Those of many stimuli form a sparse matrix."""
        is_on_unknowns = self._space.history_shape.rows is not None
        if not (is_on_unknowns and _are_sparse(system)):
            vectors = system.load_vectors()
            return RightHandSides(self._space.restrict(vectors), self.at_clamps(vectors))
        from scipy import sparse

        rows = [load.vector[None] for load in system.loads]
        in_space = sparse.vstack([sparse.csr_array(self._space.restrict(row)) for row in rows])
        return RightHandSides(in_space, np.vstack([self.at_clamps(row) for row in rows]))

    def at(self, steps: range) -> RightHandSides:
        """F^n. The steps must be asked for in order, once: stepwise loads have a history."""
        total = self._combined(self._timeline.sequences[steps.start : steps.stop])
        for load in self._stepwise:
            self._add(total, slice(None), load.at(steps))
        return total

    def foreseen(self, steps: range) -> tuple[Array, RightHandSides]:
        """Which of `steps`, by position, owe part of F^n to a later turn; and those parts."""
        factors = self._timeline.foreseen.at(steps)
        stepwise = [
            (position, vector)
            for load in self._stepwise
            for position, step in enumerate(steps)
            if (vector := load.foreseen(step)) is not None
        ]
        if not (stepwise or factors.any()):
            return self._nothing
        is_early = factors.any(axis=1)
        is_early[[position for position, _ in stepwise]] = True
        positions = np.flatnonzero(is_early)
        total = self._combined(factors[positions])
        for position, vector in stepwise:
            self._add(total, positions == position, vector[None])
        return positions, total

    def _combined(self, factors: Array) -> RightHandSides:
        vectors = self._vectors.in_space
        # For one step, a matrix-vector product takes half the time of a matrix product.
        in_space = (factors[0] @ vectors)[None] if len(factors) == 1 else factors @ vectors
        return RightHandSides(np.ascontiguousarray(in_space), factors @ self._vectors.at_clamps)

    def _add(self, total: RightHandSides, rows: slice | Array, vectors: Array) -> None:
        total.in_space[rows] += self._space.restrict(vectors)
        if total.at_clamps.size:
            total.at_clamps[rows] += self.at_clamps(vectors)


def _are_sparse(system: System) -> bool:
    loads = system.loads
    if len(loads) <= _FEW_LOADS:
        return False
    mine = sum(np.count_nonzero(load.vector) for load in loads)
    (filled,) = summed(system.space.comm, np.array([mine]))
    return bool(filled < _SPARSE_SHARE * len(loads) * system.space.size)
