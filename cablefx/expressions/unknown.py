"""Expressions in the solution u: taken apart, filled in, and evaluated again and again."""

from collections.abc import Callable, Mapping
from functools import lru_cache, reduce

import numpy as np

from cablefx.expressions.limits import limit_at_zero, precise_values
from cablefx.expressions.operations import OPERATIONS
from cablefx.expressions.tree import ZERO, Node, add, apply, multiply
from cablefx.support.arrays import Array

# Whole powers up to this are multiplied out. NumPy's own is very slow for a negative base.
_HIGHEST_MULTIPLIED = 64
# Written as a product, a power of a sum separates. Higher ones would make too many terms.
_HIGHEST_SEPARATED = 5

type OfUnknown = Callable[[Array, float], Array]


def split_off_source(node: Node) -> tuple[Node, Node]:
    """Split a reaction into its terms with u and those without, also within a multiple of a sum.

    Other products stay whole, so that step(t - 1)*(1 - u) is exactly 0 at u = 1.
    """
    if "u" not in node.variables:
        return ZERO, node
    match node.op, node.args:
        case "+", terms:
            with_u, without = zip(*map(split_off_source, terms), strict=True)
            return add(*with_u), add(*without)
        case "*", (Node("number") as factor, inner):
            kept, source = split_off_source(inner)
            return multiply(factor, kept), multiply(factor, source)
        case "/", (inner, Node("number") as divisor):
            kept, source = split_off_source(inner)
            return apply("/", kept, divisor), apply("/", source, divisor)
    return node, ZERO


def substituted(node: Node, value: Node, variable: str = "u") -> Node:
    """`node` with an expression in place of a `variable`, in a form that separates where it can."""
    if variable not in node.variables:
        return node
    if not node.args:
        return value
    args = [substituted(arg, value, variable) for arg in node.args]
    if node.op in ("+", "*"):
        return (add if node.op == "+" else multiply)(*args)
    if args[0].op == "+" and (power := _whole_power(node)) and 0 < power <= _HIGHEST_SEPARATED:
        return multiply(*[args[0]] * power)
    return apply(node.op, *args)


def at_places(node: Node, places: Mapping[str, Array]) -> OfUnknown:
    """Compile `node` to a function of u and t at fixed `places`. Parts without u are cached.

    What is undefined comes back as NaN, but at u = 0 a limit from above serves, as for u*log(u).
    The result is never u itself, but may be read-only.
    """
    quick = _compiled(node, places)
    if "u" not in node.variables:
        return lambda u, t: np.broadcast_to(quick(u, t), u.shape)
    with_u_as_time = _renamed(node, {"u": "t", "t": "time"})

    @lru_cache(maxsize=1)
    def at_zero(rows: bytes, t: float) -> Array:
        there = {name: given[np.frombuffer(rows, int)] for name, given in places.items()}
        return limit_at_zero(with_u_as_time, {**there, "time": t})

    def values(u: Array, t: float) -> Array:
        with np.errstate(all="ignore"):
            result = quick(u, t)
            if result is u:
                result = u.copy()
            if not (undefined := np.isnan(result)).any():
                return result
            if node.has_switch:  # Only the whole tree knows where a factor is switched off.
                result = np.where(undefined, node.evaluate({**places, "u": u, "t": t}), result)
            if len(rows := np.flatnonzero(np.isnan(result) & (u == 0))):
                result[rows] = at_zero(rows.tobytes(), t if "t" in node.variables else 0.0)
        return result

    return values


def _renamed(node: Node, names: Mapping[str, str]) -> Node:
    if not node.variables:
        return node
    return Node(names.get(node.op, node.op), tuple(_renamed(arg, names) for arg in node.args))


def _compiled(node: Node, places: Mapping[str, Array]) -> OfUnknown:
    if "u" not in node.variables:
        return _without_u(node, places)
    if not node.args:
        return lambda u, t: u
    if power := _whole_power(node):
        base = _compiled(node.args[0], places)
        return lambda u, t: _multiplied_out(base(u, t), power)
    args = list(node.args)
    operation = OPERATIONS[node.op]
    if node.op not in ("+", "*"):
        operands = [_compiled(arg, places) for arg in args]
        return lambda u, t: operation(*(operand(u, t) for operand in operands))
    if len(others := [arg for arg in args if "u" not in arg.variables]) > 1:
        args = [Node(node.op, tuple(others)), *(arg for arg in args if "u" in arg.variables)]
    parts = [_compiled(arg, places) for arg in args]
    return lambda u, t: reduce(operation, (part(u, t) for part in parts))


def _without_u(node: Node, places: Mapping[str, Array]) -> OfUnknown:
    if "t" not in node.variables:
        fixed = node.evaluate(places)
        return lambda u, t: fixed
    used = {name: values for name, values in places.items() if name in node.variables}

    @lru_cache(maxsize=1)
    def at_time(t: float) -> Array:
        return precise_values(node, {**used, "t": np.array(t)}) if t else limit_at_zero(node, used)

    return lambda u, t: at_time(float(t))


def _whole_power(node: Node) -> int:
    """The exponent, if `node` is a small whole power; else 0."""
    if node.op != "**" or node.args[1].op != "number":
        return 0
    power = node.args[1].value
    return int(power) if power.is_integer() and abs(power) <= _HIGHEST_MULTIPLIED else 0


def _multiplied_out(base: Array, power: int) -> Array:
    if power < 0:
        return 1 / _multiplied_out(base, -power)
    if power == 1:
        return base
    result = np.square(_multiplied_out(base, power // 2))
    if power % 2:
        result *= base
    return result
