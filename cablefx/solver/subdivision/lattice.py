"""Equal steps that land on every output, which subdivision then divides further."""

import math
from fractions import Fraction

import numpy as np

from cablefx.fem.data.time_grid import TimeGrid
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError

# The first attempt alone takes fourteen times as many.
_MOST_STEPS = 100_000
# An output that misses a step by this share of its time is on it but for rounding.
_SAME_TIME = 1e-12


def lattice_of(outputs: TimeGrid) -> tuple[TimeGrid, Array]:
    """The fewest equal steps that land on all `outputs`, and the step of each output."""
    if outputs.listed is None:
        return outputs, np.arange(outputs.steps + 1)
    steps = 1
    for t in outputs.listed:
        share = Fraction(t / outputs.end).limit_denominator(_MOST_STEPS)
        steps = math.lcm(steps, share.denominator)
        if steps > _MOST_STEPS or abs(share * outputs.end - t) > _SAME_TIME * t:
            raise InputError(
                "time.outputs: gates and synapses are followed on equal steps, and no "
                f"{_MOST_STEPS:,} or fewer land on t = {t:.12g} and the other outputs. List "
                "multiples of one step, such as [0.1, 0.3, 1, 3, 10], or use time.steps."
            )
    return TimeGrid(outputs.end, steps), np.rint(outputs.times / outputs.end * steps).astype(int)
