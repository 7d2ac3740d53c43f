"""One step with a reaction: (S + diag(d)) w = b + factor × M F(known + w), by Newton's method.

The Jacobian is kept from step to step for as long as the corrections shrink quickly.
"""

import math
from dataclasses import dataclass

import numpy as np

from cablefx.linalg.matrix import combine
from cablefx.linalg.solver import LinearSolver
from cablefx.mechanisms.reaction.reaction import Reaction
from cablefx.solver.nonlinear.steep import solve_along_graph
from cablefx.support.arrays import Array
from cablefx.support.errors import RunError
from cablefx.support.parallel import anywhere, largest, summed
from cablefx.support.scaling import unit_of

# A Jacobian is renewed when a correction is more than this share of the one before...
_SLOW = 0.25
# ...or once the solves beyond the usual number in each step have cost about a factorisation.
_USUAL_SOLVES = 3
_SOLVES_PER_FACTORISATION = 60
_MOST_ITERATIONS = 200
# A correction is halved if it leaves the reaction's domain, or turns the residual round with more
# than this share of its size, as beside a kink or a root of u.
_OVERSHOOT = 0.5
_MOST_HALVINGS = 30
# A correction this many times smaller than S alone would make it is not trusted to tell the error.
_STEEP = 100
# Corrections that stop shrinking below these shares of the solution are rounding: the first
# always, and the second if the Jacobian is of this step.
ROUNDING = (1e-11, 1e-7)
# An iterative solve need not be more accurate than the kept Jacobian is.
_INNER_ACCURACY = 1e-4
SHORTER_STEPS = "The solution may blow up there; if it should not, take shorter steps."
_TOO_FAST = f"model.reaction grows faster than the step can follow. {SHORTER_STEPS}"
# A move of more than this share of w is not smooth, and may end at another root of a stiff
# reaction. It is no guess; and as a step, it is checked at these shares of its way.
_SMALL_MOVE = 0.1
_ON_THE_WAY = (0.25, 0.5, 0.75)
# Data that push u out of the domain of F may do so by this share of its size.
_OUTSIDE = 1e-3


class StepTooLongError(RunError):
    """The nonlinear equation of a step was not solved."""


class _NoRootError(StepTooLongError):
    """The usual iteration found no root on the solution's side of the poles."""


@dataclass(frozen=True, eq=False)
class StepEquation:
    """The parts of one step's equation. `diagonal` is d, if there are channels."""

    t: float
    known: Array
    rhs: Array
    diagonal: Array | None


class Newton:
    """Takes over a `solver` for S. `accuracy` is relative to the largest value of u."""

    def __init__(
        self, reaction: Reaction, factor: float, solver: LinearSolver, fixed: Array, accuracy: float
    ) -> None:
        self._reaction = reaction
        self._factor = factor
        self._solver = solver
        self._comm = solver.comm
        self._fixed = fixed
        self._accuracy = accuracy
        self._linear_part = combine([(1.0, solver.matrix)])
        self._diagonal = self._linear_part.diagonal()
        self._diagonal[fixed] = 1
        self._extra_solves = 0
        self._is_steep = False  # Whether a step has needed `solve_along_graph`.

    def solve(self, equation: StepEquation, guess: Array, last: Array) -> Array:
        """From an extrapolated `guess` of w; or from the `last` w, if the guess does not serve.

        No node passes a pole of F on its way from `last`.
        """
        w = self._along_graph(equation, last) if self._is_steep else None
        if w is None:
            try:
                w = self._iterate(equation, guess, last)
            except _NoRootError:
                if self._is_steep or (w := self._along_graph(equation, last)) is None:
                    raise
                self._is_steep = True
        self._require_domain(equation, w)
        return w

    def require_no_pole(self, before: Array, after: Array, t: float) -> None:
        """Refuse a step from one u to another that passes a pole of F."""
        if (pole := self._reaction.pole_between(before, after, t)) is not None:
            raise _NoRootError(
                f"the step passes the pole of model.reaction at u = {pole:.6g}. The solution may "
                "end there; if it should not, the step is too long, so take shorter steps."
            )

    def _require_domain(self, equation: StepEquation, w: Array) -> None:
        """Only the scheme's own overshoot may leave the domain of F, and not the data's push."""
        u = equation.known + w
        low, high = self._reaction.bounds
        edges = self._reaction.edges_passed(u, equation.t)
        if not anywhere(
            self._comm, (is_pushed := np.where(u < edges, low < edges, high > edges)).any()
        ):
            return
        scale = largest(self._comm, u) + largest(self._comm, w)
        is_pushed &= abs(u - edges) > _OUTSIDE * scale
        if (edge := self._reaction.any_of(np.where(is_pushed, edges, np.nan))) is not None:
            raise StepTooLongError(
                f"model.reaction is not defined beyond u = {edge:.6g}, which the solution passes. "
                "Correct its formula or the data; if they are right, take shorter steps."
            )

    def _along_graph(self, equation: StepEquation, last: Array) -> Array | None:
        """The root by the slower method that a root of u or a pole needs, if it finds one."""
        reaction = self._reaction
        if reaction.cells:
            return None
        linear = combine([(1.0, self._linear_part)])
        if equation.diagonal is not None:
            linear.set_diagonal(linear.diagonal() + equation.diagonal)
        start = equation.known + last
        scale = largest(self._comm, start) + largest(self._comm, last)

        def residual(u: Array, values: Array) -> Array:
            left = self._factor * (reaction.mass @ values) + equation.rhs
            left -= linear @ (u - equation.known)
            left[self._fixed] = 0
            return left

        def is_done(size: float, previous: float) -> bool:
            return size <= self._accuracy * scale or previous / 2 <= size <= ROUNDING[1] * scale

        u = solve_along_graph(
            reaction, self._factor, linear, residual, start, equation.t, self._fixed, is_done
        )
        linear.petsc.destroy()
        if u is None:
            return None
        if largest(self._comm, u - start) > _SMALL_MOVE * largest(self._comm, last):
            self.require_one_branch(equation, last, u - start)
        result: Array = u - equation.known
        return result

    def _iterate(self, equation: StepEquation, guess: Array, last: Array) -> Array:
        move = guess - last
        small_move = _SMALL_MOVE * largest(self._comm, last)
        if largest(self._comm, move) > small_move:
            move[:] = 0
        w, residual = self._admissible(equation, last, move)
        scale = largest(self._comm, equation.known + w) + largest(self._comm, w)
        is_fresh = False
        was_renewed = False
        if self._extra_solves > _SOLVES_PER_FACTORISATION or equation.diagonal is not None:
            self._renew(equation, w)
            is_fresh = was_renewed = True
        previous = math.inf
        for iteration in range(_MOST_ITERATIONS):
            correction = self._correction(residual)
            size = largest(self._comm, correction)
            ratio = size / previous if size < math.inf else math.inf
            self._extra_solves += iteration >= _USUAL_SOLVES
            left = size * ratio / (1 - ratio) if 0 < ratio < _SLOW else size
            is_rounding = ratio >= _SLOW and size <= ROUNDING[was_renewed] * scale
            if left <= self._accuracy * scale or is_rounding:
                w = w + correction
                if (onward := self._way_on(equation, w, residual, size, scale)) is not None:
                    w, residual = self._admissible(equation, w, onward)
                    self._renew(equation, w)
                    is_fresh = was_renewed = True
                    previous = math.inf
                    continue
                self.require_no_pole(equation.known + last, equation.known + w, equation.t)
                if was_renewed:
                    self._require_stable(w - last, scale)
                if largest(self._comm, w - last) > max(small_move, ROUNDING[1] * scale):
                    self.require_one_branch(equation, last, w - last)
                return w
            if ratio < _SLOW:
                # A kept Jacobian that leads too far is renewed, and not damped.
                before = residual if was_renewed else None
                w, residual = self._admissible(equation, w, correction, before)
                scale = scale or size
                previous = size
                is_fresh = False
                continue
            if is_fresh:
                break
            if ratio >= 1 and not was_renewed:
                w, residual = self._admissible(equation, last, 0 * last)
            self._renew(equation, w)
            is_fresh = was_renewed = True
            previous = math.inf
        raise _NoRootError(f"Newton's method for model.reaction did not converge. {SHORTER_STEPS}")

    def implied_load(self, equation: StepEquation, w: Array) -> Array:
        """The M F with which `w` solves the equation exactly, and which a history must hold.

        F itself would multiply the last error of w by its slope.
        """
        load = self._linear_part @ w - equation.rhs
        if equation.diagonal is not None:
            load += equation.diagonal * w
        load[self._fixed] = 0
        result: Array = load / self._factor
        return result

    def _residual(self, equation: StepEquation, w: Array) -> Array:
        residual = self._reaction.current(equation.known + w, equation.t)
        residual *= self._factor
        residual += equation.rhs
        residual -= self._linear_part @ w
        if equation.diagonal is not None:
            residual -= equation.diagonal * w
        residual[self._fixed] = 0
        return residual

    def _admissible(
        self, equation: StepEquation, w: Array, move: Array, before: Array | None = None
    ) -> tuple[Array, Array]:
        """As much of the `move` as keeps the reaction finite, and the residual there.

        Given the residual `before` it, the move also does not go far past the root.
        """
        unit = 1.0 if before is None else unit_of(self._comm, move)
        direction = move / unit
        push = 0.0 if before is None else self._comm.allreduce(direction @ before)
        for share in (*(0.5 ** np.arange(_MOST_HALVINGS)), 0.0):
            moved = w + share * move
            residual = self._residual(equation, moved)
            total, left = summed(self._comm, np.array([residual.sum(), direction @ residual]))
            if np.isfinite(total) and not (push > 0 and left < -_OVERSHOOT * push):
                return moved, residual
        size = largest(self._comm, equation.known + w)
        raise StepTooLongError(
            f"model.reaction is not finite, where |u| is up to {size:.3g}. Correct its formula. "
            f"{SHORTER_STEPS}"
        )

    def _way_on(
        self, equation: StepEquation, w: Array, residual: Array, size: float, scale: float
    ) -> Array | None:
        """A move from w, if a correction of this `size` was small only for too steep a Jacobian.

        Near a root, a very short move along the residual turns that residual round.
        """
        nearby = ROUNDING[1] * scale
        if largest(self._comm, residual / self._diagonal) <= _STEEP * size + nearby:
            return None
        direction = self._residual(equation, w) / self._diagonal
        if not (length := largest(self._comm, direction)) > nearby:
            return None
        direction /= length
        beyond = self._residual(equation, w + nearby * direction)
        return nearby * direction if self._comm.allreduce(direction @ beyond) > 0 else None

    def _correction(self, residual: Array) -> Array:
        try:
            correction, _ = self._solver.solve_roughly(residual, _INNER_ACCURACY)
        except RunError:
            raise _NoRootError(
                f"the Jacobian of model.reaction could not be solved with. {SHORTER_STEPS}"
            ) from None
        correction[self._fixed] = 0
        return correction

    def _renew(self, equation: StepEquation, w: Array) -> None:
        slopes = self._reaction.jacobian(equation.known + w, equation.t, self._fixed)
        jacobian = combine([(1.0, self._linear_part), (-self._factor, slopes)], self._fixed)
        if equation.diagonal is not None:
            jacobian.set_diagonal(jacobian.diagonal() + equation.diagonal)
        self._solver.replace(jacobian)
        for matrix in (slopes, jacobian):
            matrix.petsc.destroy()
        self._extra_solves = 0

    def _require_stable(self, change: Array, scale: float) -> None:
        """A root at which the Jacobian is negative is one of the scheme, and not of the problem."""
        if largest(self._comm, change) <= ROUNDING[1] * scale:
            return
        direction = change / unit_of(self._comm, change)
        if not self._comm.allreduce(direction @ (self._solver.matrix @ direction)) > 0:
            raise StepTooLongError(_TOO_FAST)

    def require_one_branch(self, equation: StepEquation, last: Array, change: Array) -> None:
        """Where the Jacobian is negative on the way, the step has several roots.

        The one that was found may then be another stable state than the solution tends to.
        """
        direction = change / unit_of(self._comm, change)
        for share in _ON_THE_WAY:
            u = equation.known + last + share * change
            slopes = np.nan_to_num(self._reaction.derivative(u, equation.t), posinf=0, neginf=0)
            rising = direction * (slopes > 0)
            scaled = rising * np.sqrt(np.maximum(slopes, 0))
            damping = rising @ (self._linear_part @ rising)
            if equation.diagonal is not None:
                damping += rising @ (equation.diagonal * rising)
            growth = self._factor * scaled @ (self._reaction.mass @ scaled)
            if self._comm.allreduce(growth - damping) > 0:
                raise StepTooLongError(_TOO_FAST)

    def close(self) -> None:
        """Free the copy of the step's matrix that Newton's method holds."""
        self._linear_part.petsc.destroy()
