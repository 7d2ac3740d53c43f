"""Steps on a few basis vectors: dense matrices, the same on every rank, and no sparse solve."""

import math

import numpy as np
from numpy.lib.stride_tricks import as_strided

from cablefx.linalg import coupled
from cablefx.linalg.matrix import require_symmetric
from cablefx.reduction.basis import Basis
from cablefx.solver.engines.step_space import StepSpace
from cablefx.solver.pencil import Pencil
from cablefx.solver.stepping.history import History, HistoryShape
from cablefx.solver.stepping.kernels import Kernels
from cablefx.solver.view import Span
from cablefx.support.arrays import Array
from cablefx.support.parallel import Comm, summed
from cablefx.support.state import Facts, Saved, Stored, Vectors

# Up to each size of the basis, the steps to take at once. A block costs Python's time once, and
# (size × steps)² operations, which these keep to a few million.
_STRIDES = {40: 32, 120: 16, math.inf: 8}


def stride_for(width: int) -> int:
    """The steps to take at once on a basis of `width` vectors."""
    return next(stride for widest, stride in _STRIDES.items() if width <= widest)


def saved_basis(saved: Saved, unknowns: int) -> Basis:
    """The basis that `ReducedSpace.save` stored, on this rank's `unknowns`."""
    vectors = list(saved.vectors("basis", np.arange(unknowns)))
    size = len(vectors)
    projected = None
    if size and saved.facts.get("projected"):
        projected = np.reshape(list(saved.vectors("projected")), (-1, size, size))
    return Basis(np.reshape(vectors, (size, unknowns)), saved.facts["estimate"], None, projected)


class ReducedSpace(Span, StepSpace):
    """The Galerkin projection of a pencil onto a basis. `kernels` are those of the terms."""

    batch = 4096  # About 10 ms.

    def __init__(self, comm: Comm, basis: Basis, pencil: Pencil, kernels: Kernels) -> None:
        super().__init__(comm, basis.vectors)
        require_symmetric(pencil.matrices, "a reduced basis")
        self._basis = basis
        width = len(basis.vectors)
        self.history_shape = HistoryShape("history", width)
        self.mix = pencil.mix
        self.stride = stride_for(width)

        self._matrices = self._projected(pencil) if basis.projected is None else basis.projected
        responses = self._responses_by_lag(pencil.mix @ kernels.weights(self.stride))
        self._inverse = responses[0]
        self._responses = responses[::-1].reshape(self.stride * width, width)
        # Row n of the windows holds the right-hand sides of the `stride` steps up to step n.
        self._padded = np.zeros((2 * self.stride - 1, width))
        shape = (self.stride, self.stride * width)
        self._windows = as_strided(self._padded, shape, self._padded.strides)

    def _projected(self, pencil: Pencil) -> Array:
        """Vᵀ A_i V, as (i, row, column)."""
        vectors = self._basis.vectors
        lower = np.zeros((len(pencil.matrices), len(vectors), len(vectors)))
        for matrix, products in zip(pencil.matrices, lower, strict=True):
            for row, vector in enumerate(vectors):
                products[row, : row + 1] = vectors[: row + 1] @ (matrix @ vector)
        return summed(self._comm, lower + np.tril(lower, -1).swapaxes(1, 2))

    def _responses_by_lag(self, weights: Array) -> Array:
        """What a unit right-hand side causes at each lag, found by taking the steps one by one."""
        width = self.history_shape.width
        responses = np.zeros((self.stride, width, width))
        responses[0] = np.linalg.inv(np.tensordot(weights[:, 0], self._matrices, 1))
        for lag in range(1, weights.shape[1]):
            past = np.tensordot(weights[:, lag:0:-1], responses[:lag], 1)
            responses[lag] = -self._apply(past) @ responses[0]
        return responses

    def _apply(self, vectors: Array) -> Array:
        """The sum of the projected matrices' products, Σ_i A_i vectors[i]."""
        result: Array = (vectors @ self._matrices).sum(axis=0)
        return result

    def restrict(self, loads: Array) -> Array:
        """Project loads onto the basis."""
        return summed(self._comm, loads @ self._basis.vectors.T)

    def solve(self, loads: Array, past: Array) -> Array:
        """Each step is the sum of the responses to the right-hand sides so far: one product."""
        rhs = loads - self._apply(past)
        self._padded[self.stride - 1 :][: len(rhs)] = rhs
        result: Array = self._windows[: len(rhs)].copy() @ self._responses
        return result

    def solve_coupled(self, coupling: Array, loads: Array) -> Array:
        """Solve the coupled first steps as one dense system."""
        return coupled.solve_dense(coupling, self._matrices, loads)

    def respond(self, loads: Array) -> Array:
        """The response of one step to each load, by one dense product."""
        result: Array = loads @ self._inverse
        return result

    def are_finite(self, w: Array) -> Array:
        """Whether the coordinates are finite. Every rank has them all, so none communicates."""
        result: Array = np.isfinite(w.sum(axis=1))
        return result

    @property
    def linear_solves(self) -> int:
        """Zero: growing the basis took them all."""
        return 0

    def vectors_held(self, history: History) -> int:
        """How many vectors on all unknowns are in memory: the size of the basis."""
        return self.history_shape.width

    def summary(self, history: History) -> Facts:
        """The basis's size, and the bound on the error that it leaves."""
        return {"basis_size": self.history_shape.width, "error_estimate": self._basis.estimate}

    def save(self) -> Stored:
        """The basis, since the stored coordinates mean nothing in another."""
        vectors = self._basis.vectors
        stored = Vectors(len(vectors), vectors, np.arange(vectors.shape[1]))
        facts = {"estimate": self._basis.estimate, "projected": True}
        projected = Vectors(len(self._matrices), self._matrices.reshape(len(self._matrices), -1))
        return Stored(facts, {"basis": stored, "projected": projected})

    def close(self) -> None:
        """Free nothing, since a reduced space has no PETSc objects."""
