"""Whether a time grid can follow a function: not if it swings, or peaks, within the steps."""

import numpy as np

from cablefx.fractional.rules import OfTime
from cablefx.support.arrays import Array

# A swing is judged over this many steps...
_WINDOW = 8
# ...in which data that cross their range this often have fewer than four steps to a period.
_CROSSINGS = 4.5
# Swings below this share of the whole range are noise on a trace, and raise no alarm.
_FAINT = 0.1
# A peak that leaves the values which a scheme sees by this share of the whole range is missed.
_MISSED = 0.25
# A variation below this share of the values themselves may be their rounding.
_ROUNDING = 1e-9
# Enough to see a swing with a period of one step.
_SAMPLES_PER_STEP = 4
# Sampling ends here, so that the check stays cheap beside a run of very many steps.
_MOST_SAMPLES = 2_000_000
# The golden ratio's fractional part, whose multiples spread evenly and never repeat.
_GOLDEN = 0.6180339887


def sample_count(steps: int) -> int:
    """Return at how many times the data of a run of `steps` steps are probed."""
    return min(_SAMPLES_PER_STEP * steps, _MOST_SAMPLES)


def probing_times(end: float, steps: int, breaks: Array, least: int) -> Array:
    """Choose irregular times at which to probe data: several to a step, and at least `least`.

    One lies between any two `breaks`.
    """
    count = max(_SAMPLES_PER_STEP * steps, least)
    index = np.arange(min(count, _MOST_SAMPLES))
    # Irregular, because a regular grid can fall on the same phase of a wave each time.
    offsets = (index * index * _GOLDEN + 0.5) % 1
    times = (index + offsets) * end / count
    between = (breaks[:-1] + breaks[1:])[:_MOST_SAMPLES] / 2
    return np.union1d(times, between[(between > 0) & (between < times[-1])])


def crowded_decades(outputs: Array) -> list[float]:
    """Those of T/10, T/100, ... before which the `outputs` are over twice as dense as up to T.

    The outputs ascend from above 0 to T. Equal steps have no such time.
    """
    end = float(outputs[-1])
    horizons = end / 10.0 ** np.arange(1, np.log10(end / outputs[0]))
    is_crowded = outputs.searchsorted(horizons) / horizons > 2 * len(outputs) / end
    return list(map(float, horizons[is_crowded]))


def can_swing(jumps: Array) -> bool:
    """Whether a function that is constant between its `jumps` has enough of them for a swing."""
    return len(jumps) > _CROSSINGS


def first_swing(times: Array, values: Array, step: float) -> float | None:
    """The first time at which `values` swing faster than the steps can follow.

    That is the start of a window in which they travel their own range more than `_CROSSINGS` times.
    """
    windows = times // (_WINDOW * step)
    starts = np.flatnonzero(np.diff(windows, prepend=-1))
    ranges = np.maximum.reduceat(values, starts) - np.minimum.reduceat(values, starts)
    whole_range = np.ptp(values)
    moves = np.abs(np.diff(values, prepend=values[0]))
    moves[starts] = 0

    # Beside a jump, faint moves are left out: many of them would add up to a swing.
    levels = np.round(values / (_FAINT * whole_range or 1))
    is_large = np.abs(np.diff(levels, prepend=0)) > 1
    all_travel = np.add.reduceat(moves, starts)
    large_travel = np.add.reduceat(moves * is_large, starts)
    is_smooth = np.maximum.reduceat(moves, starts) < ranges / 2
    travel = np.where(is_smooth, all_travel, large_travel)

    noise = max(_FAINT * whole_range, _ROUNDING * np.abs(values).max())
    swings = (travel > _CROSSINGS * ranges) & (ranges > noise)
    return float(times[starts[swings.argmax()]]) if swings.any() else None


def first_missed_peak(times: Array, values: Array, function: OfTime, seen: Array) -> float | None:
    """The first time at which `values` stand far outside those at the nearest times in `seen`."""
    inside = (times > seen[0]) & (times < seen[-1])
    at_seen = np.nan_to_num(function(seen), posinf=0, neginf=0)
    after = np.searchsorted(seen, times[inside])
    sides = np.array([at_seen[after - 1], at_seen[after]])
    above = values[inside] - sides.max(axis=0)
    below = sides.min(axis=0) - values[inside]
    excess = np.maximum(above, below)
    whole_range = np.ptp(np.append(values[inside], at_seen))
    missed = excess > max(_MISSED * whole_range, _ROUNDING * np.abs(at_seen).max())
    return float(times[inside][missed.argmax()]) if missed.any() else None
