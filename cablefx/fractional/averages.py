"""Averages of a function of time against the hat functions of the time grid.

Time is measured in steps here: s = t/τ. The hat at step n rises over [n - 1, n] and falls over
[n, n + 1], and the function counts as zero before t = 0.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cablefx.fractional.rules import (
    GRADED_PANELS,
    MOST_UNSETTLED,
    NARROWEST,
    OfTime,
    gauss,
    lobatto,
    singular_part,
)
from cablefx.fractional.stretches import numbers, stretches
from cablefx.support.arrays import Array

# After this many halvings a panel is as narrow as the rounding of its ends.
_MOST_HALVINGS = 48
# A coarse grid is cut into at least this many panels, to notice a smooth pulse within a step.
_LEAST_PANELS = 8192
# A panel's ends are sampled this many roundings inside, to see its own side of a jump.
_INSET = 16

# Exact to degree 11, so its own error is far below its difference from the check, of degree 7.
_RULE = gauss(6)
_CHECK = lobatto(5)  # It includes the ends, so that no jump hides next to one.
# A panel has settled when the rules agree to this share of its own integral...
_RELATIVE = 1e-9
# ...or to this share of a typical one, so that rounding noise near a zero can settle too.
_ABSOLUTE = 1e-12
# A panel that never settles, and is in doubt by this share of a typical one, has no integral.
_DIVERGENT = 1e-4
# An irrational place within a step, where periodic data are unlikely to vanish each time.
_GOLDEN = 0.381966


@dataclass(frozen=True, eq=False)
class StepIntegrals:
    """A function's integrals over each step [n, n + 1], against the two hats that overlap there.

    Attributes:
        falling: Against the hat at n. NaN where the integral does not exist.
        rising: Against the hat at n + 1.
        doubt: How uncertain a singularity at t = 0 leaves `falling[0]`.
    """

    falling: Array
    rising: Array
    doubt: float = 0.0

    def averages(self) -> Array:
        """(1/τ) ∫ φ(t) hat_n(t) dt for each n."""
        result = self.falling.copy()
        result[1:] += self.rising[:-1]
        return result


def step_integrals(function: OfTime, step: float, count: int, breaks: Array) -> StepIntegrals:
    """Integrate `function` against the hat functions, over `count` steps of length `step`.

    Panels end at the times in `breaks`, shrink towards t = 0, and are halved until two rules agree.

    Args:
        function: Of an array of times.
        step: τ.
        count: The steps [t_n, t_(n+1)] are those with n < count.
        breaks: The times at which the function may jump or turn.
    """
    graded = 0.5 ** np.arange(1, GRADED_PANELS + 1)
    inner = breaks[(breaks > graded[-1] * step) & (breaks < count * step)] / step
    panels_per_step = 2 ** max(0, int(np.log2(_LEAST_PANELS / count)))

    def scaled(s: Array) -> Array:
        return function(s * step)

    halves = np.zeros((2, count))  # The falling and the rising half of each step.
    with np.errstate(all="ignore"):
        sizes = (np.abs(scaled(numbers(stretch) + _GOLDEN)) for stretch in stretches(count))
        peak = max(np.max(size, where=np.isfinite(size), initial=0.0) for size in sizes)
        for edges in _edges(count, panels_per_step, np.append(graded, inner)):
            ends = edges[edges > 0]  # `singular_part` has what lies below the graded panels.
            _add_panels(halves, scaled, ends[:-1], ends[1:], peak / panels_per_step)
        remainder, doubt = singular_part(scaled, halves[0, 0], _RULE)
    halves[0, 0] += remainder
    return StepIntegrals(halves[0], halves[1], doubt)


def staircase_integrals(function: OfTime, step: float, count: int, breaks: Array) -> StepIntegrals:
    """Integrate against the hat functions a `function` that is constant between its `breaks`."""
    halves = np.zeros((2, count))
    for edges in _edges(count, 1, breaks / step):
        middle = (edges[:-1] + edges[1:]) / 2
        index = np.floor(edges[:-1]).astype(int)
        integral = np.diff(edges) * function(middle * step)
        with np.errstate(all="ignore"):
            rising = integral * (middle - index)
            np.add.at(halves[0], index, integral - rising)
            np.add.at(halves[1], index, rising)
    return StepIntegrals(halves[0], halves[1])


def _edges(count: int, panels_per_step: int, inner: Array) -> Iterator[Array]:
    """The ends of equal panels over [0, count], cut at the points `inner`, a chunk at a time."""
    inner = np.sort(inner)
    for stretch in stretches(count * panels_per_step):
        regular = np.arange(stretch.start, stretch.stop + 1) / panels_per_step
        first, stop = np.searchsorted(inner, regular[[0, -1]])
        edges = np.union1d(regular, inner[first:stop])
        for chunk in stretches(len(edges) - 1):
            yield edges[chunk.start : chunk.stop + 1]


def _add_panels(halves: Array, function: OfTime, left: Array, right: Array, typical: float) -> None:
    """Add panels, each within one step, to the falling and the rising half of that step.

    Args:
        halves: As (falling or rising, step). It is changed in place.
        function: Of time in steps.
        left: The panels' starts, in steps.
        right: Their ends.
        typical: The size of a large panel's integral, for the absolute tolerances.
    """
    for halvings in range(_MOST_HALVINGS + 1):
        width = right - left
        inset = np.minimum(_INSET * np.spacing(right), width / 2)
        check_points = np.clip(left + width * _CHECK.points[:, None], left + inset, right - inset)
        check_values = function(check_points.ravel()).reshape(check_points.shape)
        points = left + width * _RULE.points[:, None]
        values = function(points.ravel()).reshape(points.shape)
        integral = width * (_RULE.weights @ values)
        doubt = np.abs(integral - width * (_CHECK.weights @ check_values))
        if not halvings:
            absolute = width * (_RULE.weights @ np.abs(values))
            typical = np.max(absolute, where=np.isfinite(absolute), initial=typical)

        allowed = _RELATIVE * np.abs(integral) + _ABSOLUTE * typical
        unsettled = ~(doubt <= allowed) & np.isfinite(integral)
        final = ~unsettled | (width < NARROWEST * np.spacing(right))
        if halvings == _MOST_HALVINGS or unsettled.sum() > MOST_UNSETTLED:
            final[:] = True
        diverges = final & unsettled & ~(doubt <= _DIVERGENT * typical)
        integral[diverges] = np.nan

        index = np.floor(left).astype(int)
        rising = width * (_RULE.weights @ (values * (points - index)))
        np.add.at(halves[0], index[final], (integral - rising)[final])
        np.add.at(halves[1], index[final], rising[final])
        if final.all():
            return
        left = left[~final]
        right = right[~final]
        middle = (left + right) / 2
        left = np.concatenate([left, middle])
        right = np.concatenate([middle, right])
