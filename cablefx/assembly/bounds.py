"""The range of u that a problem's data allow, by the maximum principle."""

import numpy as np

from cablefx.assembly.system import System
from cablefx.model.roles import Role
from cablefx.support.parallel import anywhere, largest

_SAMPLES = 257  # Of each signal.
_ROUNDING = 1e-10


@np.errstate(all="ignore")
def data_bounds(system: System, end: float) -> tuple[float, float]:
    """The least and the greatest u without the reaction. A source makes its side endless."""
    comm = system.space.comm
    if system.varying or len(system.mechanisms) > 1:
        return -np.inf, np.inf
    times = np.linspace(0, end, _SAMPLES)[1:]
    held = system.initial[system.fixed] + system.rest
    lowest, highest = held.copy(), held.copy()
    for lift in system.lifts:
        values = lift.signal.values(times)
        changes = np.outer([values.min(), values.max()], lift.vector[system.fixed])
        lowest += changes.min(axis=0)
        highest += changes.max(axis=0)
    levels = [system.settled, lowest, highest]
    ones = np.ones(system.space.owned)
    # A leak or a Robin condition draws u to rest.
    for term in (term for term in system.terms if term.role is not Role.STORAGE):
        drawn = np.delete(term @ ones, system.fixed)
        if largest(comm, drawn) > _ROUNDING * largest(comm, term.diagonal()):
            levels.append(np.array([system.rest]))
    low = min(comm.allgather(np.concatenate(levels).min(initial=np.inf)))
    high = max(comm.allgather(np.concatenate(levels).max(initial=-np.inf)))
    if not system.is_symmetric:  # A drift piles u up and thins it out, but keeps its sign.
        low, high = (0 if low >= 0 else -np.inf), (0 if high <= 0 else np.inf)

    of_known_values = {"model.initial", *(lift.signal.key for lift in system.lifts)}
    for given in system.contributions:
        if given.signal.key not in of_known_values:
            values = given.signal.values(np.union1d(times, given.signal.landmarks(end).times))
            loads = np.outer([values.min(), values.max()], given.values)
            noise = _ROUNDING * largest(comm, loads)
            low = -np.inf if anywhere(comm, (loads < -noise).any()) else low
            high = np.inf if anywhere(comm, (loads > noise).any()) else high
    return float(low), float(high)
