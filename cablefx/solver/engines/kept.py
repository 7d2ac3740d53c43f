"""A basis that outlives its run, for a next run that differs only in its orders."""

import numpy as np

from cablefx.assembly.system import System
from cablefx.linalg.matrix import Matrix
from cablefx.reduction.many_poles import ManyPoleSpace
from cablefx.reduction.one_pole import OnePoleSpace
from cablefx.reduction.space import KrylovSpace
from cablefx.solver.engines.plan import MOST_BASIS_VECTORS
from cablefx.solver.laplace.transfer import Transfer
from cablefx.support.arrays import Array
from cablefx.support.parallel import anywhere

# A larger basis costs each run more in dense work than a new one would in solves.
_MOST_KEPT = MOST_BASIS_VECTORS // 4


class KeptBases:
    """Holds the latest run's Krylov space. All ranks call it together.

    A run that takes it over still judges its own error, and adds what the space lacks.
    """

    def __init__(self) -> None:
        self._system: System | None = None
        self._space: KrylovSpace | None = None
        self._mix: Array | None = None

    def keep(self, system: System, space: KrylovSpace, mix: Array | None = None) -> None:
        """Take over a `space` with its solvers. The scheme also gives its pencil's `mix`."""
        if space is not self._space:
            self.clear()
        self._system = system
        self._space = space
        self._mix = mix

    def for_scheme(self, system: System, mix: Array) -> OnePoleSpace | None:
        """The kept space, if the scheme grew it for these loads and a pencil with this `mix`."""
        space = self._space
        if not isinstance(space, OnePoleSpace) or self._mix is None:
            return None
        return space if np.array_equal(mix, self._mix) and self._serves(system) else None

    def lend(self, system: System, transfer: Transfer) -> None:
        """Give a new `transfer` the kept space, if that is one for its matrices and loads."""
        space = self._space
        if isinstance(space, ManyPoleSpace) and self._serves(system) and space.size <= _MOST_KEPT:
            space.drop_trial_vectors()
            transfer.space = space
        else:
            self.clear()

    def _serves(self, system: System) -> bool:
        earlier = self._system
        if earlier is None or _matrices(earlier) != _matrices(system):
            return False
        is_same = np.array_equal(earlier.fixed, system.fixed)
        is_same &= np.array_equal(earlier.load_vectors(), system.load_vectors())
        return not anywhere(system.space.comm, not is_same)

    def clear(self) -> None:
        """Free the kept space and its solvers."""
        if self._space:
            self._space.close()
        self._system = None
        self._space = None


def _matrices(system: System) -> list[tuple[Matrix, float]]:
    return [(term.matrix, term.factor) for term in system.terms]
