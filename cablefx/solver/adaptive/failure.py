"""The true cause, where no step can continue a run."""

from cablefx.assembly.system import System
from cablefx.support.arrays import Array
from cablefx.support.errors import RunError
from cablefx.support.parallel import largest

# A pole this near ahead, relative to the size of u, is what stops the solution.
_NEARBY = 0.05


def failure(
    system: System, t: float, u: Array, change: Array, mean: float, reason: str
) -> RunError:
    """The error for a solution `u` that ends at `t`.

    Args:
        change: That of u over the last few steps.
        mean: The largest root mean square of u at the outputs.
        reason: Why the last step was rejected.
    """
    comm = system.space.comm
    size = largest(comm, u - system.rest)
    if reaction := system.reaction:
        if cause := reaction.undershoot(u, t):
            return RunError(f"t = {t:.6g}: {cause}")
        ahead = u + _NEARBY * size * change / (largest(comm, change) or 1)
        if (pole := reaction.pole_between(u, ahead, t)) is not None:
            return RunError(
                f"the solution ends at t = {t:.6g}, where it runs into a pole of model.reaction at "
                f"u = {pole:.6g}. The outputs before that are kept. Set time.end below it."
            )
        if size > max(largest(comm, u - change - system.rest), 2 * mean):
            return RunError(
                f"the solution blows up at t = {t:.6g}, where |u| has reached {size:.3g}. The "
                "outputs before that are kept. Set time.end below it, or check model.reaction."
            )
    cause = reason.split(". ")[0].rstrip(".")
    return RunError(f"t = {t:.6g}: {cause}, and shorter steps do not help. Check the data there.")
