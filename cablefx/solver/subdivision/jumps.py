"""The jump in the data that comes closest before an output. Steps must be shorter than that."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from cablefx.assembly.system import System
from cablefx.fem.data.time_grid import TimeGrid
from cablefx.fractional.breaks import ON_THE_GRID
from cablefx.support.arrays import Array
from cablefx.support.parallel import largest

# Data are compared this far to either side of a break, and a thousand times further, in steps.
_BESIDE = 1e-7
_FURTHER = 1e3
# Across a kink the first change is a thousandth of the second, and across a jump nearly all of it.
_JUMP_SHARE = 0.1
# Only so many of the closest breaks are looked at, since each may cost four assemblies.
_MOST_BREAKS = 50


@dataclass(frozen=True, order=True)
class Jump:
    """A jump in the data of `key`, which comes the time `wait` before the time `output`."""

    wait: float
    output: float
    key: str


def nearest_jump(system: System, grid: TimeGrid, times: Array) -> Jump:
    """Find the jump in any data that comes closest before one of the output `times`.

    The start counts as one. The outputs are among the steps of the `grid`.
    """
    size = partial(largest, system.space.comm)
    first_jump = partial(_first_jump, size=size, grid=grid, times=times)
    jumps = [Jump(grid.tau, grid.tau, "model.initial")]
    for signal in dict.fromkeys(load.signal for load in system.loads):
        breaks = signal.breaks(grid.end, grid.steps)
        jumps += first_jump(signal.key, breaks, lambda t, s=signal: np.array(s.at(t)))  # type: ignore[misc]
    for load in system.varying:
        jumps += first_jump(load.key, load.data.breaks(grid.end, grid.steps), load.at)
    return min(jumps)


def _first_jump(
    key: str,
    breaks: Array,
    at: Callable[[float], Array],
    size: Callable[[Array], float],
    grid: TimeGrid,
    times: Array,
) -> list[Jump]:
    """Return the jump among `breaks` that is closest before an output. Kinks do not count."""
    breaks = breaks[(breaks > 0) & (breaks < grid.end)]
    outputs = times[times.searchsorted(breaks)]
    waits = outputs - breaks
    candidates = np.flatnonzero(waits > ON_THE_GRID * grid.tau)
    for index in candidates[np.argsort(waits[candidates])][:_MOST_BREAKS]:
        t = float(breaks[index])
        near, far = (
            size(at(t + reach) - at(max(t - reach, t / 2)))
            for reach in (_BESIDE * grid.tau, _BESIDE * _FURTHER * grid.tau)
        )
        if near > _JUMP_SHARE * far:
            return [Jump(float(waits[index]), float(outputs[index]), key)]
    return []
