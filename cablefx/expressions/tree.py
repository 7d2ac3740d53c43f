"""Expression trees and their values. Nothing here runs or emits a user's text."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, reduce

import numpy as np

from cablefx.expressions.operations import COMPARISONS, OPERATIONS, STAIRCASES, SWITCHES, Values
from cablefx.support.arrays import Array

# A constant remembers a formula of at most this many operations, so that chains of parameters
# cannot grow without bound.
LARGEST_ORIGIN = 100


@dataclass(frozen=True)
class Node:
    """An operation on `args`; or a "number" with its `value`; or a variable, such as x or t.

    A number's `origin` is the formula that it was rounded from. The limit of
    (sqrt(2 + t) - sqrt(2))/t needs more digits of sqrt(2) than `value` holds.
    """

    op: str
    args: tuple["Node", ...] = ()
    value: float = 0.0
    origin: "Node | None" = field(default=None, compare=False, repr=False)

    @cached_property
    def variables(self) -> frozenset[str]:
        """The names of the variables that the expression depends on."""
        if not self.args:
            return frozenset() if self.op == "number" else frozenset([self.op])
        return frozenset().union(*(arg.variables for arg in self.args))

    @cached_property
    def size(self) -> int:
        """The number of operations that one evaluation takes."""
        return 1 + sum(arg.size for arg in self.args)

    def walk(self) -> Iterator["Node"]:
        """Yield every node of the expression, inner ones first."""
        for arg in self.args:
            yield from arg.walk()
        yield self

    @cached_property
    def has_switch(self) -> bool:
        """Whether a comparison, `where`, `max` or the like occurs in the expression."""
        return self.op in SWITCHES or any(arg.has_switch for arg in self.args)

    def evaluate(self, values: Values) -> Array:
        """The value for numbers or arrays of x, y, z, t. Undefined values come back as NaN.

        A factor that is switched off makes its product 0, whatever the other factors are.
        """
        with np.errstate(all="ignore"):
            result = self._plain(values)
            if self.has_switch and np.isnan(result).any():
                result, _ = self.switched(values)
        return result

    def _plain(self, values: Values) -> Array:
        if not self.args:
            leaf = self.value if self.op == "number" else values[self.op]
            return np.asarray(leaf, dtype=float)[()]
        operands = (arg._plain(values) for arg in self.args)
        if self.op in ("+", "*"):  # One operand at a time, so that a long sum needs little memory.
            return reduce(OPERATIONS[self.op], operands)
        return OPERATIONS[self.op](*operands)

    def switched(self, values: Values) -> tuple[Array, Array]:
        """Return the value, and a mask of where it is held: constant nearby, not passing through.

        A held zero is off. So max(0, t - 1)/sqrt(t - 1) is 0 before t = 1, while min(t, 1)/t at
        t = 0 stays undefined, and is left to its limit.
        """
        if not self.has_switch:
            return self._plain(values), np.asarray(not self.variables)
        operands, held = zip(*(arg.switched(values) for arg in self.args), strict=True)
        result = OPERATIONS[self.op](*operands)
        if self.op in STAIRCASES:
            return result, np.asarray(True)
        if self.op == "where":
            return result, np.where(operands[0], held[1], held[2])
        all_held = reduce(np.logical_and, held)
        if self.op in ("min", "max"):
            chosen_held = (held[0] & (result == operands[0])) | (held[1] & (result == operands[1]))
            # At t = 0 only the right side counts, and a tie does not tell which branch that is.
            undecided = (operands[0] == operands[1]) & (values.get("t", 1.0) == 0)
            return result, all_held | (chosen_held & ~undecided)
        if self.op == "+":
            return result, all_held | _terms_cancel(self.args, values)
        if self.op in ("*", "/"):
            factors = range(len(operands) if self.op == "*" else 1)
            off = reduce(np.logical_or, (held[i] & (operands[i] == 0) for i in factors))
            return np.where(off, 0.0, result), all_held | off
        return result, all_held


def _terms_cancel(terms: tuple[Node, ...], values: Values) -> Array:
    """Mark where like terms are switched against each other, as in x - x*step(t)."""
    coefficients: dict[tuple[Node, ...], Array] = {}
    for term in terms:
        factors = term.args if term.op == "*" else (term,)
        varying = tuple(f for f in factors if f.variables and f.op not in STAIRCASES)
        coefficient = math.prod(f._plain(values) for f in factors if f not in varying)
        coefficients[varying] = np.add(coefficients.get(varying, 0.0), coefficient)
    return reduce(np.logical_and, (total == 0 for total in coefficients.values()))


def number(value: float) -> Node:
    """Make the tree of a constant."""
    return Node("number", value=float(value))


ZERO = number(0)
ONE = number(1)
TIME = Node("t")
# On a neuron, these vary in space beside x, y and z.
ON_A_NEURON = {name: Node(name) for name in ("distance", "radius")}


def _folded(op: str, numbers: list[Node], value: float) -> Node:
    """The constant `value`, which is what `op` makes of `numbers`."""
    if op in ("+", "*") and len(numbers) <= 1:
        return numbers[0] if numbers else number(value)
    origin = Node(op, tuple(part.origin or part for part in numbers))
    if op in SWITCHES or op == "mod" or origin.size > LARGEST_ORIGIN:
        return number(value)  # More digits must not move a constant across a jump.
    return Node("number", value=float(value), origin=origin)


def apply(op: str, *args: Node) -> Node:
    """Make the tree of an operation, which is worked out at once if its arguments are numbers."""
    node = Node(op, args)
    return node if node.variables else _folded(op, list(args), float(node.evaluate({})))


def _split_numbers(op: str, args: tuple[Node, ...]) -> tuple[list[Node], list[Node]]:
    """The numbers among the operands of a sum or product, and the other operands."""
    flat = [part for arg in args for part in (arg.args if arg.op == op else (arg,))]
    numbers = [part for part in flat if not part.variables]
    rest = [part for part in flat if part.variables]
    return numbers, rest


def add(*terms: Node) -> Node:
    """Make the tree of a sum, flat and with at most one number."""
    numbers, rest = _split_numbers("+", terms)
    constant = sum(part.value for part in numbers)
    if constant != 0 or not rest:
        rest.append(_folded("+", numbers, constant))
    return rest[0] if len(rest) == 1 else Node("+", tuple(rest))


def multiply(*factors: Node) -> Node:
    """Make the tree of a product, flat and with at most one number, which comes first."""
    numbers, rest = _split_numbers("*", factors)
    constant = math.prod(part.value for part in numbers)
    if constant == 0:
        return ZERO
    if constant != 1 or not rest:
        rest.insert(0, _folded("*", numbers, constant))
    return rest[0] if len(rest) == 1 else Node("*", tuple(rest))


def negate(node: Node) -> Node:
    """Make the tree of minus `node`."""
    return multiply(number(-1), node)


def truth(node: Node) -> Node:
    """1 where `node` is not zero, as a product of comparisons."""
    factors = node.args if node.op == "*" else (node,)
    return node if all(factor.op in COMPARISONS for factor in factors) else is_zero(is_zero(node))


def is_zero(node: Node) -> Node:
    """1 where `node` is zero and 0 elsewhere: logical negation."""
    return apply("==", node, ZERO)
