"""The check that a step of fixed length has kept to the solution's branch."""

from collections.abc import Sequence

import numpy as np

from cablefx.mechanisms.reaction.reaction import Reaction
from cablefx.solver.nonlinear.newton import StepTooLongError
from cablefx.support.arrays import Array
from cablefx.support.parallel import anywhere, largest

# Over steps that change u by less than this share, the scheme follows the solution.
_RESOLVED = 0.05


@np.errstate(all="ignore")
def require_no_overshoot(
    reaction: Reaction, recent: Sequence[Array], u: Array, t: float, reach: Array
) -> None:
    """Refuse a step that passes an unstable zero of F on the momentum of too fast a reaction.

    Diffusion and data may carry u over such a zero. But if F itself has just driven the node
    towards it, by more than the whole way in one step, then the scheme has overshot.

    Args:
        recent: u at the latest steps, the newest last.
        reach: How far F = 1 moves each node in one step.
    """
    comm = reaction.comm
    if largest(comm, u - recent[0]) <= _RESOLVED * largest(comm, u):
        return
    pushes = [reach * reaction.value(earlier, t) for earlier in recent]
    is_fast = [
        push / (u - earlier) > _RESOLVED for push, earlier in zip(pushes, recent, strict=True)
    ]
    if not anywhere(comm, np.any(is_fast)):
        return
    zeros = reaction.unstable_zeros(recent[-1], u, t)
    is_thrown = [
        (push / (zeros - earlier) > 1) & (push * (u - zeros) > 0)
        for push, earlier in zip(pushes, recent, strict=True)
    ]
    if (zero := reaction.any_of(np.where(np.any(is_thrown, axis=0), zeros, np.nan))) is not None:
        raise StepTooLongError(
            f"the step is too long for model.reaction, and throws u over its equilibrium at "
            f"{zero:.6g}; take shorter steps, or set time.tolerance."
        )
