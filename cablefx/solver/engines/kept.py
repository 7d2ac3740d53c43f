"""A basis that outlives its run, for a next run that differs only in its orders."""

import numpy as np

from cablefx.fem.system import System
from cablefx.linalg.matrix import Matrix
from cablefx.reduction.krylov import KrylovSpace
from cablefx.reduction.space import RationalSpace
from cablefx.solver.engines.plan import MOST_BASIS_VECTORS
from cablefx.solver.laplace.transfer import Transfer
from cablefx.support.arrays import Array
from cablefx.support.parallel import anywhere

# A larger basis costs each run more in dense work than a new one would in solves.
_MOST_KEPT = MOST_BASIS_VECTORS // 4


class KeptBases:
    """Each run still judges its own error, and adds what it lacks. All ranks call it together."""

    def __init__(self) -> None:
        self._system: System | None = None
        self._space: RationalSpace | None = None
        self._krylov: KrylovSpace | None = None
        self._mix: Array = np.zeros(0)

    def lend(self, system: System, transfer: Transfer) -> None:
        """Give a new `transfer` the kept space, if that is one for its matrices and loads."""
        if self._space and self._serves(system) and self._space.size <= _MOST_KEPT:
            self._space.drop_trial_vectors()
            transfer.space = self._space
        else:
            self.clear()

    def keep(self, system: System, transfer: Transfer) -> None:
        """Take over the space of a `transfer`, with its solvers."""
        self._system = system
        self._space = transfer.space

    def krylov_space(self, system: System, mix: Array) -> KrylovSpace | None:
        """The scheme's kept space, if it is one for these loads and the pencil with this `mix`."""
        return self._krylov if np.array_equal(mix, self._mix) and self._serves(system) else None

    def keep_krylov_space(self, system: System, mix: Array, space: KrylovSpace) -> None:
        """Take over the scheme's `space`, with its solver."""
        self.clear()
        self._system = system
        self._mix = mix
        self._krylov = space

    def _serves(self, system: System) -> bool:
        earlier = self._system
        if earlier is None or _matrices(earlier) != _matrices(system):
            return False
        is_same = np.array_equal(earlier.fixed, system.fixed)
        is_same &= np.array_equal(earlier.load_vectors(), system.load_vectors())
        return not anywhere(system.space.comm, not is_same)

    def clear(self) -> None:
        """Free all that is kept."""
        if self._space:
            self._space.close()
        if self._krylov:
            self._krylov.solver.destroy()
        self._system = None
        self._space = None
        self._krylov = None


def _matrices(system: System) -> list[tuple[Matrix, float]]:
    return [(term.matrix, term.factor) for term in system.terms]
