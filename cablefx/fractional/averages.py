"""Averages of functions of time against the hat functions of the time grid."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

from cablefx.support.arrays import Array

_GRADED_PANELS = 100
_MOST_HALVINGS = 48
_LEAST_PANELS = 8192
_MOST_PANELS = 400_000
_CHUNK = 8192


def _lobatto(count: int) -> tuple[Array, Array]:
    """A rule on [0, 1] that includes the ends, so that no jump hides next to one."""
    polynomial = legendre.Legendre.basis(count - 1)
    nodes = np.concatenate([[-1], polynomial.deriv().roots().real, [1]])
    return (nodes + 1) / 2, 1 / (count * (count - 1) * polynomial(nodes) ** 2)


def _gauss(count: int) -> tuple[Array, Array]:
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


_CHECK, _RULE = _lobatto(5), _gauss(6)
_LOW, _HIGH = _gauss(2), _gauss(3)


def hat_averages(
    function: Callable[[Array], Array], step: float, count: int, breaks: Array
) -> Array:
    """Return (1/τ) ∫ φ(t) hat_n(t) dt for n < count, with φ = 0 before t = 0.

    Panels end at `breaks`, shrink towards t = 0, and are halved until two rules agree. An average
    that does not exist comes back as NaN.
    """
    graded = 0.5 ** np.arange(1, _GRADED_PANELS + 1)
    inner = breaks[(breaks > graded[-1] * step) & (breaks < count * step)] / step
    # A coarse grid is sampled finely all the same, to notice a smooth pulse within a step.
    parts = 2 ** max(0, int(np.log2(_LEAST_PANELS / count)))
    edges = np.unique(np.concatenate([graded, np.arange(1.0, parts * count + 1) / parts, inner]))

    def scaled(s: Array) -> Array:
        return function(s * step)

    averages = np.zeros(count + 1)
    with np.errstate(all="ignore"):
        sizes = np.abs(scaled(np.arange(count) + 0.381966))
        typical = np.max(sizes, where=np.isfinite(sizes), initial=0.0) / parts
        for first in range(0, len(edges) - 1, _CHUNK):
            chunk = edges[first : first + _CHUNK + 1]
            _add_panels(averages, scaled, chunk[:-1], chunk[1:], typical)
        last, previous = (
            edge * _RULE[1] @ scaled(edge * (1 + _RULE[0])) for edge in graded[[-1, -2]]
        )
        averages[0] += _geometric_remainder(np.array(last), np.array(previous))
    return averages[:count]


def _add_panels(
    averages: Array, function: Callable[[Array], Array], left: Array, right: Array, typical: float
) -> None:
    """Integrate over panels that each lie within one step, in units of the step.

    Accuracy is relative to a `typical` integral, so that rounding noise near zero can settle.
    """
    for halvings in range(_MOST_HALVINGS + 1):
        width = right - left
        # The ends are sampled just inside, to see the panel's own side of a jump.
        inset = np.minimum(16 * np.spacing(right), width / 2)
        ends = np.clip(left + width * _CHECK[0][:, None], left + inset, right - inset)
        points = left + width * _RULE[0][:, None]
        values = function(points.ravel()).reshape(points.shape)
        integral = width * (_RULE[1] @ values)
        doubt = np.abs(integral - width * (_CHECK[1] @ function(ends.ravel()).reshape(ends.shape)))
        if not halvings:
            mass = width * (_RULE[1] @ np.abs(values))
            typical = np.max(mass, where=np.isfinite(mass), initial=typical)
        allowed = 1e-9 * np.abs(integral) + 1e-12 * typical
        unsettled = ~(doubt <= allowed) & np.isfinite(integral)
        if halvings == _MOST_HALVINGS or unsettled.sum() > _MOST_PANELS:
            final = np.ones_like(unsettled)
        else:
            final = ~unsettled | (width < 256 * np.spacing(right))
        integral[final & unsettled & ~(doubt <= 1e-4 * typical)] = np.nan
        index = np.floor(left).astype(int)
        rising = width * (_RULE[1] @ (values * (points - index)))
        np.add.at(averages, index[final], (integral - rising)[final])
        np.add.at(averages, index[final] + 1, rising[final])
        if final.all():
            return
        left, right = left[~final], right[~final]
        middle = (left + right) / 2
        left, right = np.concatenate([left, middle]), np.concatenate([middle, right])


def _geometric_remainder(last: Array, previous: Array) -> Array:
    """The integral below the finest graded panel, exact for a power of t."""
    with np.errstate(all="ignore"):
        ratio = last / previous
        remainder = np.where(ratio < 1 - 1e-9, last * ratio / (1 - ratio), np.nan)
    return np.where((ratio > 0.55) | ~np.isfinite(last), remainder, 0.0)


def step_moments(
    function: Callable[[float], Array],
    step: float,
    index: int,
    breaks: Array,
    magnitude: Callable[[Array], float],
) -> Array:
    """One step's two contributions to the hat averages of a vector-valued function.

    Row 0 belongs to the average at the step's beginning, row 1 to that at its end. Each value
    costs an assembly, so the rules are short. `magnitude` must agree on all ranks.
    """

    def apply(rule: tuple[Array, Array], left: float, right: float) -> Array:
        points = left + (right - left) * rule[0]
        values = np.array([function((index + s) * step) for s in points])
        result: Array = ((right - left) * rule[1] * np.array([1 - points, points])) @ values
        return result

    def adapt(left: float, right: float, halvings: int, size: float) -> Array:
        fine = apply(_HIGH, left, right)
        size = max(size, magnitude(fine))
        if not halvings or not magnitude((fine - apply(_LOW, left, right)).sum(0)) > 1e-5 * size:
            return fine
        middle = (left + right) / 2
        return adapt(left, middle, halvings - 1, size) + adapt(middle, right, halvings - 1, size)

    inner = breaks / step - index
    inner = inner[(inner > 1e-9) & (inner < 1 - 1e-9)]
    edges = np.concatenate([[0], inner, [1]])
    parts = [adapt(a, b, 5, 0.0) for a, b in pairwise(edges) if index or a]
    total: Array = sum(parts, start=np.zeros(1))
    if index == 0:
        previous = last = np.zeros(1)
        for right in edges[1] * 0.5 ** np.arange(40):
            previous, last = last, apply(_RULE, right / 2, right)
            total = total + last
        # Entries that pass through zero have no meaningful ratio of their own.
        size, earlier = magnitude(last), magnitude(previous)
        if size:
            total = total + last / size * _geometric_remainder(np.array(size), np.array(earlier))
    return total
