"""The part of a hat average that comes from the future, so that no jump shows before its time.

The hat at t_n reaches to t_(n+1). For smooth data that is harmless: the past foretells the falling
half to O(τ²). Where the data turn abruptly in [t_n, t_(n+1)) it does not, and the surplus must be
taken out of the values that are reported at t_n.
"""

import numpy as np

from cablefx.fractional.averages import StepIntegrals
from cablefx.fractional.breaks import ON_THE_GRID, steps_with_breaks
from cablefx.fractional.rules import OfTime
from cablefx.fractional.stretches import Sparse, stretches
from cablefx.support.arrays import Array

# How far before t_n, in steps, the data are sampled: just before, a little before, and one step.
LAGS = np.array([2 * ON_THE_GRID, 1 / 16, 1 - ON_THE_GRID])
# A turn that no formula announced is abrupt if it is this many times those of the steps before...
_SUDDEN = 8.0
# ...and above this share of the data's peak, where rounding and far tails lie;
_FAINT = 1e-9
# or if it is this share of the peak, which smooth data reach only with six steps to a period.
_LARGE = 0.1
# The steps before that count, when asking whether a turn is sudden.
LOOK_BACK = 2
# A table with this many rows in a step is noise on the step's scale, and no one row foretells it.
_DENSE = 4
# A surplus within this share of the peak is the rounding of the integrals.
_ROUNDING = 16 * np.finfo(float).eps
# A time must lie this many roundings before t_n to stay before it when multiplied by τ.
_LEAST_LAG = 8


def tangent_half(samples: Array) -> Array:
    """The falling half of the data's tangent at t_n, from `samples` (lag, ...) at the `LAGS`.

    The slope is the gentler of two, and zero if they disagree, so an earlier jump gives none.
    For the tangent a + b s, the half is ∫ (a + b s)(1 - s) ds = a/2 + b/6, over [0, 1].
    """
    near = (samples[0] - samples[1]) / (LAGS[1] - LAGS[0])
    far = (samples[0] - samples[2]) / (LAGS[2] - LAGS[0])
    slope = np.where(np.abs(near) < np.abs(far), near, far)
    slope = np.where(np.sign(near) == np.sign(far), slope, 0.0)
    value = samples[0] + slope * LAGS[0]
    result: Array = value / 2 + slope / 6
    return result


def extrapolated_half(falling: Array, rising: Array) -> Array:
    """The next step's falling half, for the straight line that has this step's two halves.

    For a + b s they are a/2 + b/6 and a/2 + b/3, and the next falling half is a/2 + 2b/3.
    """
    result: Array = 3 * rising - 2 * falling
    return result


def is_abrupt(surplus: Array, earlier: Array, peak: float) -> Array:
    """Whether a step's `surplus` over its prediction is too large for smooth data."""
    result: Array = (surplus > _LARGE * peak) | (surplus > _SUDDEN * earlier + _FAINT * peak)
    return result


def foresight(function: OfTime, step: float, integrals: StepIntegrals, breaks: Array) -> Sparse:
    """Return the part of each step's hat average that comes from an abrupt turn after its time.

    Where the last falling half does not exist, the result there is minus its continuation.
    """
    count = len(integrals.falling)
    break_steps = steps_with_breaks(breaks, step, count)
    halves = (np.abs([integrals.falling[s], integrals.rising[s]]) for s in stretches(count))
    # A constant's halves are 1/2.
    peak = 2 * max(half.max(where=np.isfinite(half), initial=0) for half in halves)
    found = []
    for stretch in stretches(count):
        # Each stretch begins early, since a step is compared with those before.
        steps = np.arange(max(stretch.start - LOOK_BACK, 0), stretch.stop)
        turns = np.diff(np.searchsorted(break_steps, np.arange(steps[0] - 1, steps[-1] + 2)))
        surplus = _surplus(function, step, integrals, steps, follows_dense=turns[:-1] >= _DENSE)
        size = np.abs(surplus)
        earlier = np.maximum(np.roll(size, 1), np.roll(size, LOOK_BACK))
        if not stretch.start:
            # The first steps have no past to compare with, so the ones after their own echo serve.
            earlier[: LOOK_BACK + 1] = size[LOOK_BACK : 2 * LOOK_BACK + 1].max(initial=0)
        is_missing = ~np.isfinite(integrals.falling[steps])
        is_turn = (turns[1:] > 0) | is_abrupt(size, earlier, peak) | is_missing
        # At step 0 the initial value itself is reported.
        is_kept = is_turn & (size > _ROUNDING * peak) & (steps >= max(stretch.start, 1))
        found.append((steps[is_kept], surplus[is_kept]))
    return Sparse(*map(np.concatenate, zip(*found, strict=True)))


def _surplus(
    function: OfTime, step: float, integrals: StepIntegrals, steps: Array, follows_dense: Array
) -> Array:
    """Return the integrals against the hats' falling halves at `steps`, less their predictions."""
    expected = np.zeros(len(steps))
    expected[steps > 0] = _tangent_halves(function, step, steps[steps > 0].astype(float))
    dense = steps[follows_dense] - 1
    expected[follows_dense] = extrapolated_half(integrals.falling[dense], integrals.rising[dense])
    result: Array = np.nan_to_num(integrals.falling[steps], posinf=0, neginf=0) - expected
    return result


def _tangent_halves(function: OfTime, step: float, steps: Array) -> Array:
    """The falling half of the tangent from before t_n, for each n in `steps`."""
    samples = np.array([function((steps - lag) * step) for lag in LAGS])
    # In a very long run, the first lag is lost in the rounding of t.
    least_lags = _LEAST_LAG * np.spacing(steps)
    lost = LAGS[0] < least_lags
    samples[0, lost] = function((steps[lost] - least_lags[lost]) * step)
    return np.nan_to_num(tangent_half(samples))
