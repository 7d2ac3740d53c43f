"""Building, rewriting and differentiating trees that share their branches.

A file's assignments reuse values freely, so its trees are only small if each shared branch counts
once. Nothing here therefore compares, flattens or recurses, as `expressions` does. Its derivatives
also need SymPy, which takes longer to import than a cell takes to run.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial

from cablefx.expressions.operations import STAIRCASES
from cablefx.expressions.tree import ONE, ZERO, Node, apply, number

MINUS_ONE = number(-1)
# Up to this whole exponent, products are quicker than a general power.
_HIGHEST_PRODUCT = 8


def is_number(node: Node, value: float) -> bool:
    """Whether a tree is a given number."""
    return node.op == "number" and node.value == value


def plus(*terms: Node) -> Node:
    """The sum, without its zeros."""
    total = ZERO
    for term in terms:
        if not is_number(term, 0):
            total = term if is_number(total, 0) else apply("+", total, term)
    return total


def times(*factors: Node) -> Node:
    """The product, without its ones."""
    product = ONE
    for factor in factors:
        if is_number(factor, 0):
            return ZERO
        if not is_number(factor, 1):
            product = factor if is_number(product, 1) else apply("*", product, factor)
    return product


def minus(first: Node, second: Node) -> Node:
    """The difference."""
    return plus(first, times(MINUS_ONE, second))


def over(top: Node, bottom: Node) -> Node:
    """The quotient."""
    return top if is_number(top, 0) or is_number(bottom, 1) else apply("/", top, bottom)


def power(base: Node, exponent: Node) -> Node:
    """The power, as a product if the exponent is a small whole number."""
    if exponent.op == "number" and exponent.value in range(_HIGHEST_PRODUCT + 1):
        return times(*[base] * int(exponent.value))
    return apply("**", base, exponent)


def where(test: Node, yes: Node, no: Node) -> Node:
    """`yes` where the test is not 0, and else `no`."""
    if yes is no or not test.variables:
        return yes if test.value else no
    return apply("where", test, yes, no)


def ordered(trees: Iterable[Node]) -> list[Node]:
    """Every node of some trees once, each after its arguments."""
    found: dict[int, Node] = {}
    pending = [(tree, False) for tree in trees]
    while pending:
        node, is_ready = pending.pop()
        if is_ready:
            found.setdefault(id(node), node)
        elif id(node) not in found:
            pending.append((node, True))
            pending += [(arg, False) for arg in node.args]
    return list(found.values())


def variables_of(trees: Iterable[Node]) -> set[str]:
    """The names of the variables in some trees."""
    return {name for tree in trees for name in tree.variables}


def substituted[K](trees: Mapping[K, Node], values: Mapping[str, Node]) -> dict[K, Node]:
    """Some trees with other trees in place of some variables."""
    builders: dict[str, Callable[..., Node]] = {"+": plus, "*": times, "/": over, "where": where}
    new: dict[int, Node] = {}
    for node in ordered(trees.values()):
        if node.variables.isdisjoint(values):
            new[id(node)] = node
        elif not node.args:
            new[id(node)] = values[node.op]
        else:
            args = [new[id(arg)] for arg in node.args]
            new[id(node)] = builders.get(node.op, partial(apply, node.op))(*args)
    return {key: new[id(tree)] for key, tree in trees.items()}


def derivative(tree: Node, name: str) -> Node:
    """The derivative by a variable. That of a jump counts as 0."""
    slopes: dict[int, Node] = {}
    for node in ordered([tree]) if name in tree.variables else ():
        if name in node.variables and node.op not in STAIRCASES:
            inner = [slopes.get(id(arg), ZERO) for arg in node.args]
            slopes[id(node)] = _slope(node, inner) if node.args else ONE
    return slopes.get(id(tree), ZERO)


def is_linear(trees: Iterable[Node], names: Iterable[str]) -> bool:
    """Whether some trees are each a sum of multiples of some variables, and a rest without them."""
    chosen = set(names)
    for node in ordered(trees):
        depends = [not chosen.isdisjoint(arg.variables) for arg in node.args]
        keeps_lines = {"+": True, "*": not all(depends), "/": not any(depends[1:])}
        if any(depends) and not keeps_lines.get(node.op, node.op == "where" and not depends[0]):
            return False
    return True


def _slope(node: Node, inner: list[Node]) -> Node:
    """The derivative of an operation, from the `inner` ones of its arguments."""
    x, y = node.args[0], node.args[-1]
    dx, dy = inner[0], inner[-1]
    match node.op:
        case "+":
            return plus(dx, dy)
        case "*":
            return plus(times(dx, y), times(x, dy))
        case "/":
            return over(minus(dx, times(node, dy)), y)
        case "**":
            of_base = times(dx, y, apply("**", x, plus(y, MINUS_ONE)))
            return plus(of_base, times(dy, node, apply("log", x)))
        case "where":
            return where(x, inner[1], dy)
        case "min" | "max":
            return where(apply("==", node, x), dx, dy)
        case "atan2":
            return over(minus(times(dx, y), times(x, dy)), plus(times(x, x), times(y, y)))
    return times(dx, _of_function(node, x))


def _of_function(value: Node, x: Node) -> Node:
    """The derivative of a function of one argument `x`."""
    square = times(x, x)
    arc = over(ONE, apply("sqrt", minus(ONE, square)))
    bell = times(number(2 / math.sqrt(math.pi)), apply("exp", times(MINUS_ONE, square)))
    slopes = {
        "exp": value,
        "expm1": plus(value, ONE),
        "log": over(ONE, x),
        "log10": over(number(1 / math.log(10)), x),
        "sqrt": over(number(0.5), value),
        "abs": apply("sign", x),
        "sin": apply("cos", x),
        "cos": times(MINUS_ONE, apply("sin", x)),
        "tan": plus(ONE, times(value, value)),
        "sinh": apply("cosh", x),
        "cosh": apply("sinh", x),
        "tanh": minus(ONE, times(value, value)),
        "asin": arc,
        "acos": times(MINUS_ONE, arc),
        "atan": over(ONE, plus(ONE, square)),
        "erf": bell,
        "erfc": times(MINUS_ONE, bell),
    }
    return slopes[value.op]
