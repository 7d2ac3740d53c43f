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
# Where ∂F/∂u times a stage's weight exceeds this, the estimate is damped and may miss a wrong well.
_STIFF = 2.0
# Such a step may pass an unstable equilibrium only if it moves u by less than this share.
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
    weight = trial.weights.own[equation.row_of(reaction)]
    slopes = np.broadcast_to(reaction.derivative(after, t), after.shape)
    slopes = weight * np.nan_to_num(slopes, posinf=0, neginf=0)
    relative = slopes * reaction.mass.diagonal() / equation.capacities(trial.weights.own)
    is_leap = largest(comm, relative) > _STIFF and move > _SMALL_MOVE * largest(
        comm, after - equation.system.rest
    )
    if is_leap and (zero := reaction.equilibrium_between(before, after, t)) is not None:
        return f"the solution jumps over the equilibrium u = {zero:.6g} of model.reaction"
    if move and _grows_too_fast(
        equation, stages, reaction, trial.weights.own, slopes, relative.clip(0)
    ):
        return "model.reaction grows faster than any step can follow"
    return None


def _grows_too_fast(
    equation: IntegratedEquation,
    stages: StageSolver,
    reaction: Reaction,
    weights: Array,
    slopes: Array,
    rising: Array,
) -> bool:
    """Whether the step would damp an unstable mode, however small that still is.

    Args:
        weights: Those of a stage's own g, by order.
        slopes, rising: ∂F/∂u times its weight; and the positive part of that over the capacity.
    """
    system = equation.system
    comm = system.space.comm
    limit = _FASTEST_GROWTH ** equation.orders[equation.row_of(reaction)]
    rising[system.fixed] = 0
    if (steepest := largest(comm, rising)) <= limit:
        return False
    # Diffusion and the leak may hold it. The fastest mode is positive, and lies where F rises.
    mode = stages.respond(system.mass @ (rising / steepest))
    growth = comm.allreduce((slopes * mode) @ (reaction.mass @ mode))
    stored = equation.stored(weights, mode)
    return bool(growth - (equation.energy(weights, mode) - stored) > limit * stored)
