"""Steps on all the unknowns, with one sparse solve each."""

import numpy as np
from petsc4py import PETSc

from cablefx.linalg import coupled
from cablefx.linalg.matrix import Matrix
from cablefx.linalg.solver import LinearSolver
from cablefx.solver.engines.step_space import StepSpace
from cablefx.solver.pencil import Pencil
from cablefx.solver.stepping.history import History, HistoryShape
from cablefx.solver.stepping.kernels import Kernels
from cablefx.solver.view import Unknowns
from cablefx.support.arrays import Array
from cablefx.support.parallel import summed
from cablefx.support.state import Facts, Stored

# The polynomial through the last one to four steps, oldest first, at the next step.
_EXTRAPOLATION = ((1,), (-1, 2), (1, -3, 3), (-1, 4, -6, 4))
# GMRES is quick for this many coupled steps, and slow for more.
_FEW_COUPLED_STEPS = 2
_TELLING_LAGS = 8


class FullSpace(Unknowns, StepSpace):
    """The finite-element space, with a `solver` for the step's matrix S = Σ_i (ω_0 of D_i) A_i."""

    stride = 1
    batch = 1

    def __init__(
        self, pencil: Pencil, kernels: Kernels, fixed: Array, solver: LinearSolver
    ) -> None:
        super().__init__(solver.comm)
        width = int(solver.matrix.petsc.getLocalSize()[0])
        self.history_shape = HistoryShape("history", width, np.arange(width))
        self.mix = pencil.mix
        self._matrices = pencil.matrices
        # At γ = 1, K has no past. A formula that has one shows it in its first weights.
        has_past = (pencil.mix @ kernels.weights(_TELLING_LAGS)[:, 1:]).any(axis=1)
        has_past |= bool(kernels.starting.size)
        self._solved_terms = [i for i, a in enumerate(pencil.matrices) if a is solver.matrix]
        self._multiplied_terms = [
            i for i in np.flatnonzero(has_past) if i not in self._solved_terms
        ]
        self._fixed = fixed
        self.solver = solver
        self._latest: list[Array] = []

    def restrict(self, loads: Array) -> Array:
        """Return the loads unchanged, since this space has all unknowns."""
        return loads

    def right_hand_side(self, loads: Array, past: Array) -> Array:
        """load - Σ_i A_i past[i], but for an A_i that is S itself. This uses up `loads`."""
        rhs: Array = loads[0]
        for i in self._multiplied_terms:
            rhs -= self._matrices[i] @ past[i, 0]
        return rhs

    def solve(self, loads: Array, past: Array) -> Array:
        """One step: S w = load - Σ_i A_i past[i]. This uses up `loads`."""
        w = self.solved(self.right_hand_side(loads, past), self._guess())
        for i in self._solved_terms:  # S⁻¹ S needs no product.
            w -= past[i, 0]
        if self.solver.is_iterative:
            self._latest = [*self._latest, w][-len(_EXTRAPOLATION) :]
        return w[None]

    def _guess(self) -> Array | None:
        if not self._latest:
            return None
        weights = _EXTRAPOLATION[len(self._latest) - 1]
        return sum((a * w for a, w in zip(weights, self._latest, strict=True)), np.zeros(1))

    def solved(self, rhs: Array, guess: Array | None = None) -> Array:
        """S⁻¹ `rhs`, which is zero on the fixed unknowns."""
        rhs[self._fixed] = 0
        w = self.solver.solve(rhs, guess)
        w[self._fixed] = 0
        return w

    def solve_coupled(self, coupling: Array, loads: Array, *further: Matrix) -> Array:
        """By a factorisation, or GMRES around the ordinary step. `further` matrices come last."""
        matrices = (*self._matrices, *further)
        can_factorise = not self.solver.is_iterative and PETSc.Sys.hasExternalPackage("mumps")
        if len(loads) > _FEW_COUPLED_STEPS and can_factorise:
            w = coupled.solve_by_lu(coupling, matrices, self._fixed, loads)
        else:
            w = coupled.solve_by_gmres(coupling, matrices, self.solved, loads)
        w[:, self._fixed] = 0
        return w

    def respond(self, loads: Array) -> Array:
        """The response of one step to each row of `loads`, by one sparse solve each."""
        return np.array([self.solved(load.copy()) for load in loads])

    def are_finite(self, w: Array) -> Array:
        """A sum is finite only if all its terms are."""
        result: Array = np.isfinite(summed(self.solver.comm, w.sum(axis=1)))
        return result

    @property
    def solver_name(self) -> str:
        """The name of the linear solver now in use, which may have replaced multigrid."""
        return self.solver.describe()

    @property
    def linear_solves(self) -> int:
        """How many systems have been solved with the step's matrix."""
        return self.solver.solves

    def vectors_held(self, history: History) -> int:
        """How many vectors on all unknowns the history keeps in memory."""
        return history.held

    def summary(self, history: History) -> Facts:
        """The size of the history, for summary.json."""
        return {"history_vectors": history.held}

    def save(self) -> Stored:
        """Nothing: the case determines the space."""
        return Stored()

    def close(self) -> None:
        """Free the factorisation."""
        self.solver.destroy()
