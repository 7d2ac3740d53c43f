"""Given values of u, on boundaries or at clamps, lifted out of the unknown."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cablefx.fem.data.functions import Data, Profile, require_finite
from cablefx.fem.loads.load import Load, VaryingLoad
from cablefx.fem.space import Space
from cablefx.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Held:
    """`data` holds the unknowns in the mask `touched`, and `interpolate` evaluates there."""

    data: Data
    touched: Array
    interpolate: Callable[[Profile], Array]


@dataclass(frozen=True, eq=False)
class Lifting:
    """The `fixed` unknowns, their values `at_zero`, and how those change from then on."""

    fixed: Array
    at_zero: Array
    separable: tuple[Load, ...]
    varying: tuple[VaryingLoad, ...]


def lift(space: Space, holders: Sequence[Held]) -> Lifting:
    """Gather the given values. Where holders meet, the later one has the unknown."""
    is_taken = np.zeros(space.owned, dtype=bool)
    at_zero = np.zeros(space.owned)
    separable = []
    varying = []
    for held in reversed(holders):
        data = held.data
        rows = np.flatnonzero(held.touched & ~is_taken)
        is_taken |= held.touched
        at_zero[rows] = require_finite(space.comm, data.key, held.interpolate(data)[rows])
        for signal, profile in data.terms:
            if not signal.is_constant:
                vector = np.zeros(space.owned)
                vector[rows] = require_finite(space.comm, data.key, held.interpolate(profile)[rows])
                separable.append(Load(signal.change(), vector))
        if data.inseparable:
            varying.append(VaryingLoad(data, rows, held.interpolate, is_lift=True))
    return Lifting(np.flatnonzero(is_taken), at_zero, tuple(separable), tuple(varying))
