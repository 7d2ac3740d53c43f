"""Symbolic derivatives by any variable, by SymPy. Trees cross over as objects, never as text."""

from collections.abc import Callable, Sequence
from functools import partial

import sympy

from cablefx.expressions.bessel import BESSEL, NEIGHBOURS
from cablefx.expressions.operations import UNARY
from cablefx.expressions.switches import is_smooth
from cablefx.expressions.tree import Node, add, apply, multiply, number
from cablefx.support.errors import InputError

# Whole numbers up to this stay exact, so that x^2 differentiates to 2*x and not to 2.0*x^1.0.
LARGEST_EXACT = 64


class NotDifferentiableError(InputError):
    """The expression has no derivative that can be written. Callers add the cure."""


def _with_slope(name: str, slope: Callable[..., sympy.Expr]) -> sympy.FunctionClass:
    """Make a SymPy function of (constant, x), of which only the derivative by x is known.

    Its own Bessel functions would not do: it turns J_ν(1 - x) into a product of complex factors.
    """
    members = {"fdiff": lambda self, _: slope(*self.args), "_eval_evalf": lambda *_: None}
    return type(name, (sympy.Function,), members)


def _bessel_slope(op: str, order: sympy.Expr, x: sympy.Expr) -> sympy.Expr:
    below, above = NEIGHBOURS[op]
    return below * _TO_SYMPY[op](order - 1, x) + above * _TO_SYMPY[op](order + 1, x)


def _gammainc_slope(a: sympy.Expr, x: sympy.Expr) -> sympy.Expr:
    return x ** (a - 1) * sympy.exp(-x) / sympy.gamma(a)


_EXPREL: sympy.FunctionClass = _with_slope("exprel_derivative", lambda n, x: _EXPREL(n + 1, x))
_TO_SYMPY: dict[str, Callable[..., sympy.Expr]] = {
    **{name: getattr(sympy, name) for name in (*UNARY, "atan2") if hasattr(sympy, name)},
    **{op: _with_slope(op, partial(_bessel_slope, op)) for op in BESSEL},
    "+": sympy.Add,
    "*": sympy.Mul,
    "**": sympy.Pow,
    "/": lambda a, b: a / b,
    "log10": lambda a: sympy.log(a, 10),
    "log2": lambda a: sympy.log(a, 2),
    "log1p": lambda a: sympy.log(1 + a),
    "expm1": lambda a: sympy.exp(a) - 1,
    "gammainc": _with_slope("gammainc", _gammainc_slope),
    "exprel": lambda a: _EXPREL(0, a),
    "exprel_derivative": _EXPREL,
}


def derivative(node: Node, variable: str) -> Node:
    """∂ node / ∂ variable. Parts without that variable may hold any function, and may jump."""
    held: dict[Node, sympy.Symbol] = {}

    def crossed(part: Node) -> sympy.Expr:
        if part.variables and variable not in part.variables:
            return held.setdefault(part, sympy.Dummy(real=True))
        if part.args and not is_smooth(Node(part.op, (Node(variable),) * len(part.args))):
            raise _has_kinks()
        return _to_sympy(part, crossed)

    slope = crossed(node).diff(_symbol(variable))
    return _from_sympy(slope, {symbol: part for part, symbol in held.items()})


def diffusion(
    diffusivity: Node | Sequence[Sequence[Node]], u: Node, dim: int, drift: Sequence[Node] = ()
) -> Node:
    """div(a grad u - b u) along the first `dim` axes, for a scalar a or the rows of a tensor."""
    if isinstance(diffusivity, Node):
        entries = {(i, i): diffusivity for i in range(dim)}
    else:
        entries = {(i, j): diffusivity[i][j] for i in range(dim) for j in range(dim)}
    if not all(map(is_smooth, (u, *entries.values(), *drift))):
        raise _has_kinks()
    v = _whole(u)
    x = [_symbol(name) for name in "xyz"]
    terms = ((_whole(a) * v.diff(x[j])).diff(x[i]) for (i, j), a in entries.items())
    carried = (-(_whole(b) * v).diff(x[i]) for i, b in enumerate(drift))
    return _from_sympy(sympy.Add(*terms, *carried), {})


def _symbol(name: str) -> sympy.Symbol:
    return sympy.Symbol(name, real=True)


def _whole(node: Node) -> sympy.Expr:
    return _to_sympy(node, _whole)


def _to_sympy(node: Node, operand: Callable[[Node], sympy.Expr]) -> sympy.Expr:
    if node.op == "number":
        whole = node.value.is_integer() and abs(node.value) <= LARGEST_EXACT
        return sympy.Integer(int(node.value)) if whole else sympy.Float(node.value, 17)
    if not node.args:
        return _symbol(node.op)
    if node.op not in _TO_SYMPY:
        raise _not_differentiable(node.op)
    return _TO_SYMPY[node.op](*map(operand, node.args))


def _from_sympy(expression: sympy.Expr, held: dict[sympy.Symbol, Node]) -> Node:
    if expression.is_number and expression.is_real:
        return number(float(expression))
    if expression.is_Symbol:
        return held.get(expression) or Node(expression.name)
    args = [_from_sympy(arg, held) for arg in expression.args]
    if expression.is_Add or expression.is_Mul:
        return (add if expression.is_Add else multiply)(*args)
    name = "**" if expression.is_Pow else type(expression).__name__
    if name not in _TO_SYMPY:
        raise _not_differentiable(name)
    return apply(name, *args)


def _has_kinks() -> NotDifferentiableError:
    return NotDifferentiableError("a formula with jumps or kinks cannot be differentiated.")


def _not_differentiable(name: str) -> NotDifferentiableError:
    return NotDifferentiableError(f"{name} cannot be differentiated here.")
