"""Values at and near t = 0, where formulas such as (1 - exp(-t))/t are 0/0 or lose their digits.

Floats do the work on whole arrays. Only the points at which they cannot be trusted are worked out
again, one at a time, with more digits. The limit of a reaction at u = 0 is found here too, with u
in the place of t. `voltage.py` says why rates in v need another method.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial

import numpy as np

from cablefx.expressions.bessel import BESSEL
from cablefx.expressions.operations import Values
from cablefx.expressions.rounding import value_and_error
from cablefx.expressions.tree import Node
from cablefx.support.arrays import Array

# A float is trusted up to this relative error, or this absolute one, which only underflow makes.
TRUSTED = 1e-11
NEGLIGIBLE = 1e-250
# A limit is read from the values at t = 10^-k, for three equally spaced k. Floats can hold t^3 at
# the near times. The far ones are for powers as slow as t^0.01.
NEAR = (30, 60, 90)
FAR = (300, 600, 900)
# Values that fall by this factor from each time to the next tend to 0.
VANISHING = 1e-2
# Changes that keep this much of their size add up to infinity, as those of log(t) do.
DIVERGING = 0.99
# After this many undefined points in a row the data will be refused, so the rest are left alone.
MOST_UNDEFINED = 50
# These turn a small absolute error into a large one, where their argument vanishes.
_AMPLIFYING = frozenset({"/", "**", "sqrt", "log", "log2", "log10", "Gamma", "gammainc", *BESSEL})


def limit_at_zero(node: Node, values: Values | None = None) -> Array:
    """Evaluate `node` at t = 0, or take its limit from the right where it is 0/0 or the like.

    Args:
        node: The expression.
        values: Numbers or arrays for those of x, y and z that it uses. A t is ignored.

    Returns:
        An array in the shape that those broadcast to, with NaN or ±inf where there is no finite
        limit. Without x, y and z it has no axes, and `float` takes it.
    """
    space = {name: (values or {})[name] for name in sorted(node.variables - {"t"})}
    limits = np.array(node.evaluate({**space, "t": 0.0}))
    unknown = ~np.isfinite(limits)
    if "t" not in node.variables or not unknown.any():
        return limits

    points = _select(space, unknown)
    samples = np.empty((len(NEAR), unknown.sum()))
    for row, k in zip(samples, NEAR, strict=True):
        value, error = value_and_error(node, {**points, "t": 10.0**-k})
        row[:] = np.where(_is_trusted(value, error), value, np.nan)
    found = _trend(samples)
    unclear = np.isnan(found)
    if unclear.any():
        found[unclear] = _pointwise(partial(_slow_limit, node), _select(points, unclear))
    limits[unknown] = found
    return limits


def precise_values(node: Node, values: Values) -> Array:
    """Like `node.evaluate(values)`, but right also where terms cancel at a small positive t."""
    plain = node.evaluate(values)
    if "t" not in node.variables or (not _amplifies(node) and not np.isnan(plain).any()):
        return plain
    value, error = value_and_error(node, values)
    positive = np.asarray(values["t"]) > 0
    trusted = _is_trusted(value, error)
    result = np.where(positive & trusted, value, plain)
    # A quotient whose divisor overflows is 0 to all purposes, though its error is not a number.
    doubtful = positive & ~trusted & ~((plain == 0) & ~np.isfinite(error))
    if doubtful.any():
        points = _select({name: values[name] for name in sorted(node.variables)}, doubtful)
        repaired = _pointwise(partial(_slow_value, node), points)
        result[doubtful] = np.where(np.isnan(repaired), result[doubtful], repaired)
    return result


def at_times(node: Node, times: Array) -> Array:
    """Evaluate an expression in t alone at `times`, also where it cancels at tiny positive t."""
    return np.broadcast_to(precise_values(node, {"t": times}), times.shape)


@lru_cache(maxsize=256)
def _amplifies(node: Node) -> bool:
    """Whether `node` may divide by something that vanishes at t = 0, or take its root or log."""
    for part in node.walk():
        if part.op not in _AMPLIFYING:
            continue
        last = part.args[-1]
        if part.op == "**" and last.op == "number" and last.value >= 1:
            continue
        argument = part.args[0] if part.op == "**" else last
        if "t" not in argument.variables:
            continue
        if argument.variables != {"t"} or not 0 < abs(argument.evaluate({"t": 0.0})) < np.inf:
            return True
    return False


def _is_trusted(value: Array, error: Array) -> Array:
    return np.isfinite(value) & (error <= TRUSTED * np.abs(value) + NEGLIGIBLE)


def _select(values: Values, mask: Array) -> dict[str, Array]:
    return {name: np.broadcast_to(value, mask.shape)[mask] for name, value in values.items()}


def _pointwise(function: Callable[[dict[str, float]], float], points: Mapping[str, Array]) -> Array:
    """Call `function` once for each distinct point."""
    if not points:
        return np.array([function({})])
    rows, inverse = np.unique(np.column_stack(list(points.values())), axis=0, return_inverse=True)
    results = np.full(len(rows), np.nan)
    undefined = 0
    for i, row in enumerate(rows.tolist()):
        results[i] = function(dict(zip(points, row, strict=True)))
        undefined = 0 if np.isfinite(results[i]) else undefined + 1
        if undefined == MOST_UNDEFINED:
            break
    return results[inverse.ravel()]


def _slow_value(node: Node, point: dict[str, float]) -> float:
    from cablefx.expressions.digits import value_with_digits  # mpmath is slow to import.

    return value_with_digits(node, point, repr(point["t"]))


def _slow_limit(node: Node, point: dict[str, float]) -> float:
    from cablefx.expressions.digits import value_with_digits

    for exponents in (NEAR, FAR):
        samples = np.array([value_with_digits(node, point, f"1e-{k}") for k in exponents])
        if not np.isfinite(samples[-1]):
            return float(samples[-1])
        limit = float(_trend(samples))
        if not np.isnan(limit):
            return limit
    # L + c t^p is a geometric sequence about L at these times, so Aitken's rule finds L.
    early, late = np.diff(samples)
    if not abs(late) < VANISHING * abs(early):
        return np.nan
    return float(samples[-1] + late * (late / (early - late)))


def _trend(samples: Array) -> Array:
    """Where values at three ever smaller times, of shape (3, ...), lead. NaN if it is unclear."""
    first, second, third = np.abs(samples)
    with np.errstate(all="ignore"):
        early, late = np.diff(samples, axis=0)
        settled = np.abs(late) <= TRUSTED * third
        vanishing = (second <= VANISHING * first) & (third <= VANISHING * second)
        diverging = late / early >= DIVERGING
        return np.select([settled, vanishing, diverging], [samples[2], 0.0, late * np.inf], np.nan)
