"""The scheme's growth of a Krylov space, with exact residuals (docs/error-bound.md, step 5)."""

import numpy as np

from cablefx.linalg.solver import LinearSolver
from cablefx.reduction.convolution import Convolution
from cablefx.reduction.projection import MASS, STIFFNESS, Projection
from cablefx.reduction.space import KrylovSpace
from cablefx.support.arrays import Array
from cablefx.support.parallel import summed


class SpaceFullError(Exception):
    """The space has no room for another vector."""


class OnePoleSpace(KrylovSpace):
    """A Krylov space of one pole B, whose frame is split into accepted and pending directions.

    The accepted directions are the basis. The frame spans B⁻¹ b_j for each load, and B⁻¹ A_i q for
    each accepted q, up to the errors of those solves. So it holds B⁻¹ times any residual of a
    solution on the basis, whose norm then costs no solve. Only the frame is distributed: all else
    is coordinates in it, padded with zeros to `capacity`.

    Attributes:
        load_errors: The B-norm of the error in each B⁻¹ b_j.
        image_errors: The B-norm of the error in each B⁻¹ A_i q, as (i, accepted q).

    Args:
        run: Gives the A_i, the b_j and the fixed unknowns.
        units: The unit by which each load is divided.
        shift: The s_i of B = Σ_i s_i A_i. The stiffness matrix must have s_i = 1.
        solver: Solves with B.
        capacity: The most vectors in the frame.
        accuracy: What the solves for the loads may be content with, as in `accept`.
    """

    def __init__(
        self,
        run: Convolution,
        units: Array,
        shift: Array,
        solver: LinearSolver,
        capacity: int,
        accuracy: float = 0.0,
    ) -> None:
        super().__init__(run.matrices, run.loads, run.fixed, capacity)
        self.shift = shift
        self._loads = run.loads
        self._solvers[0] = solver
        self._start_frame(0)
        # Both as (coordinate, direction).
        self._accepted = np.zeros((capacity, 0))
        self._pending = np.zeros((capacity, 0))
        # B⁻¹ A_i q as (i, coordinate, accepted q). Those of the stiffness matrix stay zero.
        self._images = np.zeros((len(run.matrices), capacity, 0))
        self.image_errors = np.zeros((len(run.matrices), 0))
        self._units = units
        absorbed = [
            self._absorb(load / unit, accuracy) for load, unit in zip(run.loads, units, strict=True)
        ]
        # B⁻¹ b_j as (coordinate, j).
        self._solved_loads = np.column_stack([coordinates for coordinates, _ in absorbed])
        self.load_errors = np.array([error for _, error in absorbed])

    def _absorb(self, vector: Array, accuracy: float) -> tuple[Array, float]:
        """The coordinates of B⁻¹ `vector`, and its error. What the frame lacked becomes pending.

        The coordinates on the frame so far are products with `vector`, which no solve can spoil.
        """
        size_before = self._frame.size
        if self._is_full:
            raise SpaceFullError
        rhs = vector.copy()
        rhs[self._fixed] = 0
        solution, error = self._solvers[0].solve_roughly(rhs, accuracy)
        coordinates = self._orthogonalise(solution, summed(self._comm, self._frame.vectors @ rhs))
        added = np.eye(self._capacity, self._frame.size - size_before, -size_before)
        self._pending = np.hstack([self._pending, added])
        return coordinates, error

    def accept(self, directions: Array, accuracy: float) -> Array:
        """Move the span of `directions`, as (pending direction, column), into the basis.

        Args:
            accuracy: What the solves may be content with, relative to their solutions.

        Returns:
            The next directions of the Krylov sequence, in the same form: the pending part of
            B⁻¹ M q for each newly accepted q, but no more columns than there are pending.
        """
        rotation = np.linalg.qr(directions, mode="complete").Q
        new, self._pending = np.hsplit(self._pending @ rotation, [directions.shape[1]])
        images = np.zeros((len(self._images), *new.shape))
        errors = np.zeros((len(self._images), new.shape[1]))
        vectors = new[: self._frame.size].T @ self._frame.vectors
        for column, vector in enumerate(vectors):
            for i, matrix in enumerate(self._matrices):
                if i != STIFFNESS:  # That image follows from the others: see `_with_stiffness`.
                    images[i, :, column], errors[i, column] = self._absorb(
                        matrix @ vector, accuracy
                    )
        pairs = zip(self._loads, self._units, strict=True)
        products = np.transpose([vectors @ load / unit for load, unit in pairs])
        self._accepted = np.hstack([self._accepted, new])
        # An image has exact coordinates on the directions that were accepted up to its own, so the
        # solves' errors do not enter the projection.
        used = self._frame.size
        overlap = np.eye(self._accepted.shape[1], new.shape[1], -self.size)
        columns = self._with_stiffness(self._accepted[:used].T @ images[:, :used], overlap)
        self.galerkin = self.galerkin.bordered(summed(self._comm, products), columns)
        self._images = np.concatenate([self._images, images], axis=2)
        self.image_errors = np.hstack([self.image_errors, errors])
        successors: Array = self._pending.T @ images[MASS]
        return successors[:, : self._pending.shape[1]]

    def remainder(self) -> Projection:
        """The run on the basis, tested against the pending directions."""
        used = self._frame.size
        tests = self._pending[:used].T
        matrices = self._with_stiffness(tests @ self._images[:, :used], 0.0)
        return Projection(tests @ self._solved_loads[:used], matrices)

    def _with_stiffness(self, matrices: Array, overlap: Array | float) -> Array:
        """K is B less the other s_i A_i, which saves a solve a vector. Wᵀ B V is `overlap`."""
        matrices[STIFFNESS] = overlap - np.tensordot(self.shift, matrices, 1)
        return matrices

    def combine(self, combinations: Array, *, is_last_use: bool) -> Array:
        """The `combinations` (basis vector, column) of the basis, as (column, own unknown).

        On the last use of the space they take the frame's memory.
        """
        coordinates = (self._accepted[: self._frame.size] @ combinations).T
        if is_last_use:
            return self._frame.overwritten_by(coordinates)
        return coordinates @ self._frame.vectors
