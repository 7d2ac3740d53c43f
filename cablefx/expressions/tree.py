"""Expression trees and their values. Nothing here runs or emits a user's text."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from cablefx.support.arrays import Array


def _special(name: str) -> Callable[..., Any]:
    def call(*values: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(*values)

    return call


def _mittag_leffler(z: Any, alpha: float, beta: float) -> Any:
    from pymittagleffler import mittag_leffler

    flat = np.ravel(z).astype(complex)
    finite = np.isfinite(flat)
    values = np.full(flat.shape, np.nan)
    values[finite] = np.real(mittag_leffler(flat[finite], float(alpha), float(beta)))
    return values.reshape(np.shape(z))


def _truth(compare: Callable[..., Any]) -> Callable[..., Any]:
    # A comparison with NaN stays NaN, so that an undefined value cannot pass for "false".
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, compare(a, b))


_ELEMENTARY = "sin cos tan sinh cosh tanh asin acos atan asinh acosh atanh exp log log10 log2 sqrt"
COMPARISONS = {
    "<": _truth(np.less),
    "<=": _truth(np.less_equal),
    "==": _truth(np.equal),
}
UNARY: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _ELEMENTARY.split()},
    **{name: getattr(np, name) for name in ("expm1", "log1p", "abs", "sign", "floor", "ceil")},
    "erf": _special("erf"),
    "erfc": _special("erfc"),
    "Gamma": _special("gamma"),
}
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **UNARY,
    **COMPARISONS,
    "**": np.power,
    "/": np.divide,
    "mod": np.mod,
    "atan2": np.arctan2,
    "min": np.minimum,
    "max": np.maximum,
    "where": lambda test, yes, no: np.where(np.isnan(test), np.nan, np.where(test, yes, no)),
    "mittag_leffler": _mittag_leffler,
}


@dataclass(frozen=True)
class Node:
    """An operation on `args`; or a "number" with its `value`; or one of x, y, z, t."""

    op: str
    args: tuple["Node", ...] = ()
    value: float = 0.0

    @cached_property
    def variables(self) -> frozenset[str]:
        """Which of x, y, z and t the value depends on."""
        if not self.args:
            return frozenset() if self.op == "number" else frozenset(self.op)
        return frozenset().union(*(arg.variables for arg in self.args))

    @cached_property
    def size(self) -> int:
        """The operations that one evaluation takes."""
        return 1 + sum(arg.size for arg in self.args)

    def walk(self) -> Iterator["Node"]:
        """Every node, inner ones first."""
        for arg in self.args:
            yield from arg.walk()
        yield self

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        """The value for numbers or arrays of x, y, z, t. Undefined values come back as NaN."""
        with np.errstate(all="ignore"):
            return self._evaluate(values)

    def _evaluate(self, values: Mapping[str, Any]) -> Any:
        if not self.args:
            return np.float64(self.value) if self.op == "number" else values[self.op]
        if self.op == "+":
            return reduce(np.add, (arg._evaluate(values) for arg in self.args))
        operands = [arg._evaluate(values) for arg in self.args]
        if self.op != "*":
            return _OPERATIONS[self.op](*operands)
        result = reduce(np.multiply, operands)
        for arg, operand in zip(self.args, operands, strict=True):
            if arg.op in COMPARISONS:  # step(t - 1) * sqrt(t - 1) is 0 before t = 1.
                result = np.where(operand == 0, 0.0, result)
        return result

    def at_times(self, times: Array) -> Array:
        """The values of a function of t alone."""
        return np.broadcast_to(self.evaluate({"t": times}), times.shape)


def number(value: float) -> Node:
    """A constant."""
    return Node("number", value=float(value))


ZERO, ONE, TIME = number(0), number(1), Node("t")


def apply(op: str, *args: Node) -> Node:
    """An operation, worked out at once if its arguments are numbers."""
    node = Node(op, args)
    return node if node.variables else number(node.evaluate({}))


def _split_numbers(op: str, args: tuple[Node, ...]) -> tuple[list[float], list[Node]]:
    flat = [part for arg in args for part in (arg.args if arg.op == op else (arg,))]
    return [a.value for a in flat if not a.variables], [a for a in flat if a.variables]


def add(*terms: Node) -> Node:
    """A flat sum with at most one number."""
    numbers, rest = _split_numbers("+", terms)
    if sum(numbers) != 0 or not rest:
        rest.append(number(sum(numbers)))
    return rest[0] if len(rest) == 1 else Node("+", tuple(rest))


def multiply(*factors: Node) -> Node:
    """A flat product with at most one number, which comes first."""
    numbers, rest = _split_numbers("*", factors)
    constant = math.prod(numbers)
    if constant == 0:
        return ZERO
    if constant != 1 or not rest:
        rest.insert(0, number(constant))
    return rest[0] if len(rest) == 1 else Node("*", tuple(rest))


def negate(node: Node) -> Node:
    """Minus `node`."""
    return multiply(number(-1), node)


def truth(node: Node) -> Node:
    """1 where `node` is not zero, as a product of comparisons."""
    factors = node.args if node.op == "*" else (node,)
    return node if all(factor.op in COMPARISONS for factor in factors) else is_zero(is_zero(node))


def is_zero(node: Node) -> Node:
    """1 where `node` is zero and 0 elsewhere: logical negation."""
    return apply("==", node, ZERO)
