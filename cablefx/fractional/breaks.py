"""Where breaks, the times at which data jump or have a kink, lie on a grid of equal steps."""

import numpy as np

from cablefx.support.arrays import Array

# A break this close to a step's time, in steps, is meant to be on it: 0.3 is not quite 3 × 0.1.
ON_THE_GRID = 1e-9


def step_containing(times: Array, step: float) -> Array:
    """Return the n with t_n ≤ time < t_(n+1) for each time, where t_n = n × `step`."""
    return np.floor(times / step + ON_THE_GRID).astype(int)


def steps_with_breaks(breaks: Array, step: float, count: int) -> Array:
    """Return the step of each break after t = 0, sorted. Those far past `count` are dropped."""
    return np.sort(step_containing(breaks[(breaks > 0) & (breaks < 2 * count * step)], step))


def breaks_by_step(breaks: Array, step: float, count: int) -> Array:
    """Count the `breaks` in [t_n, t_(n+1)), for each n < count."""
    return np.bincount(steps_with_breaks(breaks, step, count), minlength=count)[:count]


def breaks_inside(breaks: Array, step: float, index: int) -> Array:
    """Return the `breaks` strictly inside step `index`, as shares of that step."""
    shares = breaks / step - index
    inside: Array = shares[(shares > ON_THE_GRID) & (shares < 1 - ON_THE_GRID)]
    return inside
