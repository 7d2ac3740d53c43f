"""Steps whose error estimate looks small, but that may have left the solution's branch."""

import numpy as np

from cablefx.mechanisms.reaction.reaction import Reaction
from cablefx.solver.adaptive.equation import IntegratedEquation
from cablefx.solver.adaptive.integrator import Trial
from cablefx.solver.adaptive.stages import StageSolver
from cablefx.support.arrays import Array
from cablefx.support.parallel import largest

# A growing mode is followed while its rate times half a step stays below 1. A stage of a quarter
# of that half then gives it this weight, to the power of the reaction's order.
_FASTEST_GROWTH = 0.25
# A step may pass an unstable equilibrium only if it moves u by less than this share of its size.
_SMALL_MOVE = 0.02


def objection(
    equation: IntegratedEquation, stages: StageSolver, before: Array, trial: Trial
) -> str | None:
    """Why a step from the solution `before` is too long for the system's reaction, if it is."""
    if not (reaction := equation.system.reaction):
        return None
    comm = equation.system.space.comm
    t = trial.last.t
    after = trial.last.known + trial.w[-1]
    if (pole := reaction.pole_between(before, after, t)) is not None:
        return f"the solution runs into a pole of model.reaction at u = {pole:.6g}"
    move = largest(comm, after - before)
    is_large = move > _SMALL_MOVE * largest(comm, after - equation.system.rest)
    if is_large and (zero := reaction.equilibrium_between(before, after, t)) is not None:
        return f"the solution jumps over the equilibrium u = {zero:.6g} of model.reaction"
    if move and _grows_too_fast(equation, stages, reaction, after, trial):
        return "model.reaction grows faster than any step can follow"
    return None


def _grows_too_fast(
    equation: IntegratedEquation, stages: StageSolver, reaction: Reaction, u: Array, trial: Trial
) -> bool:
    """Whether the step would damp an unstable mode, however small that still is."""
    system = equation.system
    comm = system.space.comm
    weights = trial.weights.own
    row = equation.row_of(reaction)
    limit = _FASTEST_GROWTH ** equation.orders[row]
    slopes = np.broadcast_to(reaction.derivative(u, trial.last.t), u.shape)
    slopes = weights[row] * np.nan_to_num(slopes, posinf=0, neginf=0)
    rising = slopes.clip(0) * reaction.mass.diagonal() / system.mass.diagonal()
    rising[system.fixed] = 0
    if (steepest := largest(comm, rising)) <= limit:
        return False
    # Diffusion and the leak may hold it. The fastest mode is positive, and lies where F rises.
    mode = stages.respond(system.mass @ (rising / steepest))
    growth = comm.allreduce((slopes * mode) @ (reaction.mass @ mode))
    stored = system.mass.norm(mode) ** 2
    return bool(growth - (equation.energy(weights, mode) - stored) > limit * stored)
