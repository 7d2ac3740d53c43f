"""Given values of u, on boundaries or at clamps, lifted out of the unknown."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cablefx.fem.data import Data, Profile, require_finite
from cablefx.fem.system import Load, System, VaryingLoad
from cablefx.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Held:
    """`data` holds the unknowns in the mask `touched`, and `interpolate` evaluates there."""

    data: Data
    touched: Array
    interpolate: Callable[[Profile], Array]


def lift(system: System, holders: Sequence[Held]) -> Array:
    """Fix the held unknowns, record their change in time, and return their values at t = 0.

    Where holders meet, the later one has the unknown.
    """
    space = system.space
    taken, start = np.zeros(space.owned, dtype=bool), np.zeros(space.owned)
    for held in reversed(holders):
        data, rows = held.data, np.flatnonzero(held.touched & ~taken)
        taken |= held.touched
        start[rows] = require_finite(space.comm, data.key, held.interpolate(data)[rows])
        for signal, profile in data.terms:
            if not signal.is_constant:
                vector = np.zeros(space.owned)
                vector[rows] = require_finite(space.comm, data.key, held.interpolate(profile)[rows])
                system.lifts.append(Load(signal.change(), vector))
        if data.inseparable:
            system.varying.append(VaryingLoad(data, rows, held.interpolate, is_lift=True))
    system.fixed = np.flatnonzero(taken)
    return start
