"""The rational Krylov space on which both the scheme and the transform solve.

Its vectors come from solves with a few real matrices B = Σ_i s_i A_i, the *poles*. On them,
(Σ_i ω_i A_i)⁻¹ b is accurate for many complex ω. There may be any number of A_i. All are symmetric
and positive semidefinite, and the first two are the mass and a stiffness matrix.

Two rules of growth must stay, since they buy different things. The scheme promises a bound on the
error, which needs every residual's norm in one fixed B⁻¹: `one_pole.py` has those for free, but
only with a single pole. The transform's frequencies span too many decades for a single pole, so
`many_poles.py` takes several, and estimates its error from the change as it grows.
"""

from collections.abc import Sequence

import numpy as np

from cablefx.linalg.matrix import Matrix
from cablefx.linalg.orthonormal import OrthonormalSet
from cablefx.linalg.solver import LinearSolver
from cablefx.reduction.projection import MASS, Projection
from cablefx.support.arrays import Array


class KrylovSpace:
    """The vectors, the poles' solvers and the projected system. All ranks call it together.

    The distributed vectors form the *frame*, which is orthonormal in one pole's matrix. The
    basis V lies in its span.

    Args:
        matrices: The A_i.
        loads: The b_j, on this rank's unknowns.
        fixed: This rank's unknowns at which every vector is zero.
        capacity: The most vectors in the frame.

    Attributes:
        galerkin: Vᵀ b_j and Vᵀ A_i V.
    """

    def __init__(
        self,
        matrices: Sequence[Matrix],
        loads: Sequence[Array] | Array,
        fixed: Array,
        capacity: int,
    ) -> None:
        self._comm = matrices[MASS].petsc.comm.tompi4py()
        self._matrices = matrices
        self._fixed = fixed
        self._capacity = capacity
        self._solvers: dict[int, LinearSolver] = {}
        # It has no room until a pole gives it an inner product.
        self._frame = OrthonormalSet(self._comm, matrices[MASS], 0)
        self.galerkin = Projection(np.zeros((0, len(loads))), np.zeros((len(matrices), 0, 0)))

    @property
    def size(self) -> int:
        """The number of basis vectors."""
        return self.galerkin.size

    @property
    def solvers(self) -> list[LinearSolver]:
        """The linear solver of each pole so far."""
        return list(self._solvers.values())

    @property
    def _is_full(self) -> bool:
        return self._frame.size == self._capacity

    def _start_frame(self, pole: int) -> None:
        """Begin an empty frame that is orthonormal in the matrix of this `pole`."""
        self._frame = OrthonormalSet(self._comm, self._solvers[pole].matrix, self._capacity)

    def _orthogonalise(self, solution: Array, known: Array | None = None) -> Array:
        """Add to the frame what it lacks of a pole's `solution`, and return its coordinates.

        Args:
            known: Its exact coordinates on the frame so far, if the solve was rough.
        """
        solution[self._fixed] = 0
        return self._frame.express(solution, known)

    def close(self) -> None:
        """Free the solvers. The space cannot grow after this, but can still be solved on."""
        for solver in self._solvers.values():
            solver.destroy()
