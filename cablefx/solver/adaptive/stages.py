"""One stage's equation, past + Σ_α weights[α] g_α(t, w) = 0, on Jacobians that are kept."""

import math
from dataclasses import dataclass

import numpy as np

from cablefx.linalg.choice import choose_method
from cablefx.linalg.solver import LinearSolver, Options
from cablefx.solver.adaptive.equation import Instant, IntegratedEquation
from cablefx.solver.nonlinear.newton import Newton, StepEquation, StepTooLongError
from cablefx.support.arrays import Array
from cablefx.support.diagnostics import Diagnostics
from cablefx.support.errors import RunError
from cablefx.support.lapack import dnrm2
from cablefx.support.parallel import largest
from cablefx.support.state import Saved, Stored, Vectors

# The reported run and its check each need a matrix, and take each other's when the step changes.
_KEPT = 2
# Steps are many, so the solver is chosen as for this many solves.
MANY_SOLVES = 1000
# An iterative solve only gives a correction, which is checked by its residual.
_SOLVE_ACCURACY = 1e-7
# An iteration whose corrections shrink more slowly than this needs a new Jacobian.
_SLOW = 0.3
_MOST_ITERATIONS = 8
# So many failures are met with a shorter step. If that is no cure, F has a kink or a root of u.
_SHORTER_STEPS_FIRST = 3
# By dimension, the repeated solves that cost about as much as a factorisation.
_SOLVES_PER_FACTORISATION = {1: 4, 2: 25, 3: 25}
# Corrections below this share of the solution are rounding.
_ROUNDING = 1e-14


@dataclass(eq=False)
class _Linearisation:
    """A solver for the Jacobian with these `weights`, at the solution `u` of the time `t`."""

    solver: LinearSolver
    weights: Array
    u: Array
    t: float
    repeats: int = 0


class StageSolver:
    """Solves the stages of all steps of an attempt. All ranks call it together."""

    def __init__(
        self, equation: IntegratedEquation, petsc: Options, diagnostics: Diagnostics
    ) -> None:
        system = equation.system
        self._equation = equation
        self._comm = system.space.comm
        self._fixed = system.fixed
        self._method = choose_method(system.space.layout, MANY_SOLVES, petsc)
        self._warn = diagnostics.warn
        self._patience = _SOLVES_PER_FACTORISATION[system.space.domain.dim]
        diagonal = system.mass.diagonal()
        self._shares = np.sqrt(diagonal / self._comm.allreduce(diagonal.sum()))
        # Those since the last accepted step; infinite once only the damped method has served.
        self._failures = 0.0
        self._kept: list[_Linearisation] = []  # The most recently used comes last.
        self._other_solves = 0

    def _norm(self, v: Array) -> float:
        """The Euclidean norm over all ranks, without overflow."""
        mine = float(dnrm2(v)) if len(v) else 0.0
        return mine if self._comm.size == 1 else math.hypot(*self._comm.allgather(mine))

    def _mean(self, v: Array) -> float:
        """About the root mean square of a field."""
        return self._norm(self._shares * v)

    def _linearisation(self, weights: Array, u: Array, t: float, *, renew: bool) -> _Linearisation:
        found = next((k for k in self._kept if np.array_equal(k.weights, weights)), None)
        if found or len(self._kept) == _KEPT:
            spare = found or self._kept[0]
            self._kept.remove(spare)
            if not found or renew or found.repeats > self._patience:
                matrix = self._equation.jacobian(weights, u, t)
                spare.solver.replace(matrix)
                matrix.petsc.destroy()
                spare = _Linearisation(spare.solver, weights, u, t)
        else:
            matrix = self._equation.jacobian(weights, u, t)
            solver = LinearSolver(matrix, self._method, _SOLVE_ACCURACY, self._warn)
            spare = _Linearisation(solver, weights, u, t)
        self._kept.append(spare)
        return spare

    def respond(self, load: Array) -> Array:
        """The inverse of the latest stage's matrix times a `load`, which is used up."""
        load[self._fixed] = 0
        response = self._kept[-1].solver.solve(load)
        response[self._fixed] = 0
        return response

    def solve(
        self,
        weights: Array,
        past: Array,
        instant: Instant,
        guess: Array,
        last: Array,
        accuracy: float,
    ) -> tuple[Array, Array]:
        """w and g at a stage, or else a `StepTooLongError`.

        Args:
            guess, last: w as extrapolated to the stage, and at the step's start.
            accuracy: The root mean square of the error that w may keep.
        """
        equation = self._equation
        u = instant.known + guess
        kept = self._linearisation(weights, u, instant.t, renew=False)
        if equation.is_linear and not kept.solver.is_iterative:
            w = self.respond(past + weights @ instant.loads)
            return w, equation.integrands(instant, w)
        found = self._iterated(weights, past, instant, guess, accuracy)
        if found is None and kept.u is not u:
            self._linearisation(weights, u, instant.t, renew=True)
            found = self._iterated(weights, past, instant, guess, accuracy)
        if found:
            return found
        self._failures += 1
        # Where F grows steeply, as near a blow-up, shorter steps remain the only cure.
        may_be_kinked = not largest(self._comm, last) or self._decays(
            instant.known + last, instant.t
        )
        if self._failures <= _SHORTER_STEPS_FIRST or not may_be_kinked:
            raise StepTooLongError("Newton's method for model.reaction does not converge")
        self._failures = 0
        found = self._by_damped_newton(weights, past, instant, guess, last, accuracy)
        self._failures = math.inf
        return found

    def _decays(self, u: Array, t: float) -> bool:
        """Whether the reaction's steepest slope is a falling one."""
        reaction = self._equation.system.reaction
        assert reaction is not None
        slopes = np.nan_to_num(np.broadcast_to(reaction.derivative(u, t), u.shape))
        return largest(self._comm, slopes.clip(0)) <= largest(self._comm, slopes.clip(max=0))

    def note_accepted_step(self) -> None:
        """Forget the failures that shorter steps have cured."""
        if self._failures < math.inf:
            self._failures = 0

    def _iterated(
        self, weights: Array, past: Array, instant: Instant, w: Array, accuracy: float
    ) -> tuple[Array, Array] | None:
        """Iterate on the latest Jacobian. None if that converges slowly or not at all."""
        residual = past + weights @ self._equation.integrands(instant, w)
        of_residuals = self._shares / self._equation.capacities(weights)
        of_residuals[self._fixed] = 0
        previous = math.inf
        for iteration in range(_MOST_ITERATIONS):
            try:
                correction = self.respond(residual)
            except RunError:
                if self._equation.is_linear:
                    raise
                return None
            self._kept[-1].repeats += bool(iteration)
            w = w + correction
            g = self._equation.integrands(instant, w)
            residual = past + weights @ g
            # Storage alone bounds the next correction, since diffusion only makes it smaller.
            bound = self._norm(residual * of_residuals)
            if bound <= accuracy:
                return w, g
            size = self._mean(correction)
            rate = size / previous
            is_converged = iteration and rate < _SLOW and size * rate / (1 - rate) <= accuracy
            if bound < math.inf and (is_converged or size <= _ROUNDING * self._mean(w)):
                return w, g
            if not (rate < _SLOW and bound < math.inf):
                return None
            previous = size
        return None

    def _by_damped_newton(
        self,
        weights: Array,
        past: Array,
        instant: Instant,
        guess: Array,
        last: Array,
        accuracy: float,
    ) -> tuple[Array, Array]:
        """The schemes' slower method, which also copes with a kink or a root of u in F."""
        equation = self._equation
        if not (reaction := equation.system.reaction):
            raise StepTooLongError("the equation of a step could not be solved")
        row = equation.row_of(reaction)
        solver = LinearSolver(
            equation.linear_part(weights), self._method, _SOLVE_ACCURACY, self._warn
        )
        size = largest(self._comm, instant.known + last) + largest(self._comm, last)
        newton = Newton(reaction, float(weights[row]), solver, self._fixed, accuracy / (size or 1))
        rhs = past + weights @ equation.integrands(instant, 0 * guess, with_reaction=False)
        diagonal = None
        if len(equation.system.mechanisms) > 1:
            diagonal = equation.conductances(weights, instant.known, instant.t)
        stage = StepEquation(instant.t, instant.known, rhs, diagonal)
        failure = None
        try:
            w = newton.solve(stage, guess, last)
            g = equation.integrands(instant, w)
            implied = newton.implied_load(stage, w) - reaction.current(instant.known + w, instant.t)
            implied[self._fixed] = 0
            g[row] += implied
        except StepTooLongError as error:  # It is raised on all ranks, so they may clean up.
            failure = error
        self._other_solves += solver.solves
        newton.close()
        solver.destroy()
        if failure:
            raise failure
        return w, g

    @property
    def solves(self) -> int:
        """The sparse solves so far."""
        return self._other_solves + sum(kept.solver.solves for kept in self._kept)

    @property
    def solver_name(self) -> str:
        """The method of the sparse solves, in PETSc's words."""
        return next((kept.solver.describe() for kept in self._kept), "none")

    def save(self) -> Stored:
        """Where each Jacobian was taken, so that a resumed run iterates exactly as this one."""
        facts = [[kept.weights.tolist(), kept.t, kept.repeats] for kept in self._kept]
        fields = Vectors(len(facts), [kept.u for kept in self._kept], np.arange(len(self._shares)))
        return Stored({"jacobians": facts, "is_kinked": self._failures > 0}, {"jacobians": fields})

    def restore(self, saved: Saved) -> None:
        """Make the Jacobians of a checkpoint again."""
        self._failures = math.inf if saved.facts["is_kinked"] else 0
        fields = saved.vectors("jacobians", np.arange(len(self._shares)))
        for (weights, t, repeats), u in zip(saved.facts["jacobians"], fields, strict=True):
            self._linearisation(np.array(weights), u, t, renew=True).repeats = repeats

    def close(self) -> None:
        """Free the solvers."""
        for kept in self._kept:
            kept.solver.destroy()
