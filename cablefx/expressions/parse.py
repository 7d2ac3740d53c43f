"""Text to an expression tree, through a whitelist of Python's syntax."""

import ast
import keyword
import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Mapping
from itertools import pairwise

from cablefx.expressions.tree import (
    ONE,
    UNARY,
    ZERO,
    Node,
    add,
    apply,
    is_zero,
    multiply,
    negate,
    number,
    truth,
)
from cablefx.support.errors import InputError, excerpt, suggestion

LONGEST = 10_000
DEEPEST = 50
MOST_OPERATIONS = 20_000

_BUILT_IN = {"pi": number(math.pi), "e": number(math.e), **{v: Node(v) for v in "xyzt"}}
_SPELLINGS = {"π": "pi", "γ": "gamma", "κ": "kappa", "μ": "mu", "Γ": "Gamma", "lambda": "λ"}
_SIGNS = str.maketrans(
    {"^": "**", "≤": "<=", "≥": ">=", "≠": "!=", "÷": "/", "∕": "/", "\u200b": ""}
    | dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("×·⋅∗", "*")
    | dict.fromkeys("\n\r\t", " ")
)


def _pulse(t: Node, start: Node, end: Node) -> Node:
    if not (start.variables or end.variables) and end.value < start.value:
        raise InputError(
            "pulse(t, start, end) ends before it starts. Give its end, not its length."
        )
    return multiply(apply("<=", start, t), apply("<", t, end))


def _mittag_leffler(z: Node, alpha: Node, beta: Node = ONE) -> Node:
    if (
        alpha.variables
        or beta.variables
        or not (0.01 <= alpha.value <= 10 and 0 < beta.value <= 20)
    ):
        raise InputError("mittag_leffler needs constants alpha in [0.01, 10] and beta in (0, 20].")
    return apply("mittag_leffler", z, alpha, beta)


def _folding(op: str) -> Callable[..., Node]:
    def fold(first: Node, second: Node, *rest: Node) -> Node:
        nodes = [first, second, *rest]
        while len(nodes) > 1:  # In pairs, to keep the tree shallow.
            pairs = [apply(op, a, b) for a, b in zip(nodes[::2], nodes[1::2], strict=False)]
            nodes = pairs + nodes[2 * len(pairs) :]
        return nodes[0]

    return fold


def _unary(op: str) -> Callable[[Node], Node]:
    return lambda x: apply(op, x)


_FUNCTIONS: dict[str, Callable[..., Node]] = {
    **{name: _unary(name) for name in UNARY},
    **{f"arc{name[1:]}": _unary(name) for name in "asin acos atan asinh acosh atanh".split()},
    **dict.fromkeys(["atan2", "arctan2"], lambda y, x: apply("atan2", y, x)),
    **dict.fromkeys(["min", "minimum"], _folding("min")),
    **dict.fromkeys(["max", "maximum"], _folding("max")),
    **dict.fromkeys(["pow", "power"], lambda x, y: apply("**", x, y)),
    "gamma": _unary("Gamma"),
    "ln": _unary("log"),
    "mod": lambda x, y: apply("mod", x, y),
    "where": lambda condition, x, y: apply("where", condition, x, y),
    "step": lambda t: apply("<=", ZERO, t),
    "pulse": lambda t, start, end: _pulse(t, start, end),
    "mittag_leffler": _mittag_leffler,
}
_COMPARISONS: dict[type, Callable[[Node, Node], Node]] = {
    ast.Lt: lambda a, b: apply("<", a, b),
    ast.LtE: lambda a, b: apply("<=", a, b),
    ast.Gt: lambda a, b: apply("<", b, a),
    ast.GtE: lambda a, b: apply("<=", b, a),
    ast.Eq: lambda a, b: apply("==", a, b),
    ast.NotEq: lambda a, b: is_zero(apply("==", a, b)),
}


def canonical_name(name: str) -> str:
    """The one spelling under which a name is looked up."""
    plain = unicodedata.normalize("NFKC", name)
    return _SPELLINGS.get(plain, plain)


def parameter_name(name: str) -> str:
    """The canonical form of a user's parameter name, which must be free and usable."""
    canonical = canonical_name(name)
    if not canonical.isidentifier() or keyword.iskeyword(canonical):
        raise InputError("this cannot be a name. Use letters, digits and _, a letter first.")
    if canonical in _BUILT_IN or canonical in ("gamma", "kappa", "mu", "exact", "manufactured"):
        raise InputError("this name already has a meaning in expressions. Choose another.")
    return canonical


def parse(text: str, names: Mapping[str, Node] | None = None, variables: str = "xyzt") -> Node:
    """Parse `text`, which may use `names` and depend on `variables`."""
    if len(text) > LONGEST:
        raise InputError(
            f"the expression has {len(text):,} characters, past the limit of {LONGEST:,}. "
            "Shorten it, or give a stimulus as a CSV file."
        )
    try:
        node = _Reader(_BUILT_IN | dict(names or {})).read(_syntax(text), 0)
        if barred := sorted(node.variables - set(variables)):
            allowed = f"depend only on {', '.join(variables)}" if variables else "be a constant"
            raise InputError(f"it depends on {', '.join(barred)}, but here it must {allowed}.")
    except InputError as error:
        raise InputError(f"in {excerpt(text)}: {error}") from None
    return node


def _syntax(text: str) -> ast.expr:
    source = re.sub("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", r"**(\g<0>)", text)
    source = unicodedata.normalize("NFKC", source).translate(_SIGNS).strip()
    source = re.sub(r"\blambda\b", "λ", source)
    if stray := re.search(r"[^\w\s.,()+\-*/%<>=!&|]", source):
        raise InputError(f"{stray[0]!r} is not allowed. Use numbers, names, ( ) and + - * / ^.")
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source, mode="eval").body
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    except (SyntaxError, ValueError) as error:
        if "too many nested" in str(error):
            raise _too_deep() from None
        if source.count("(") != source.count(")"):
            raise InputError("the parentheses do not match. Add the missing one.") from None
        raise InputError(
            "this is not a complete formula. Write every operator, as in 2*pi*x."
        ) from None


def _too_deep() -> InputError:
    return InputError(f"it is nested too deeply (the limit is {DEEPEST} levels). Simplify it.")


class _Reader:
    """Translates the allowed kinds of syntax, and refuses all others."""

    def __init__(self, names: Mapping[str, Node]) -> None:
        self.names = names

    def read(self, syntax: ast.expr, depth: int) -> Node:
        if depth > DEEPEST:
            raise _too_deep()
        node = self._translate(syntax, depth + 1)
        if node.size > MOST_OPERATIONS:
            raise InputError(f"it takes more than {MOST_OPERATIONS:,} operations. Simplify it.")
        if not all(math.isfinite(part.value) for part in (node, *node.args)):
            raise InputError("a constant in it is too large or undefined. Keep them below 1e308.")
        return node

    def _translate(self, syntax: ast.expr, depth: int) -> Node:
        match syntax:
            case ast.Constant(value=int(value) | float(value)) if not isinstance(value, bool):
                return number(value if abs(value) < 1e308 else math.inf)
            case ast.Name() | ast.Attribute():
                return self._look_up(_name(syntax))
            case ast.UnaryOp(op=ast.UAdd()):
                return self.read(syntax.operand, depth)
            case ast.UnaryOp(op=ast.USub()):
                return negate(self.read(syntax.operand, depth))
            case ast.UnaryOp(op=ast.Not()):
                return is_zero(self.read(syntax.operand, depth))
            case ast.BinOp(op=ast.Add() | ast.Sub() | ast.Mult()):
                return self._chain(syntax, depth)
            case ast.BinOp(op=ast.Div() | ast.Pow() | ast.Mod()):
                op = {ast.Div: "/", ast.Pow: "**", ast.Mod: "mod"}[type(syntax.op)]
                left, right = self.read(syntax.left, depth), self.read(syntax.right, depth)
                if op != "**" and right == ZERO:
                    raise InputError("it divides by zero. Correct the divisor.")
                return apply(op, left, right)
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
                if not (_is_condition(syntax.left) and _is_condition(syntax.right)):
                    raise InputError("& and | join comparisons in parentheses: (x > 0) & (x < 1).")
                both = isinstance(syntax.op, ast.BitAnd)
                return self._join([syntax.left, syntax.right], both, depth)
            case ast.BoolOp():
                return self._join(syntax.values, isinstance(syntax.op, ast.And), depth)
            case ast.Compare() if all(type(op) in _COMPARISONS for op in syntax.ops):
                sides = [self.read(side, depth) for side in (syntax.left, *syntax.comparators)]
                links = zip(syntax.ops, pairwise(sides), strict=True)
                return multiply(*(_COMPARISONS[type(op)](*pair) for op, pair in links))
            case ast.Call():
                return self._call(syntax, depth)
            case ast.Tuple():
                raise InputError("a comma stands outside a call. Write decimals with a point: 0.5.")
        raise InputError(
            "this kind of syntax is not allowed. Use numbers, names, + - * / ^, comparisons and "
            "functions such as sin(x) or where(x < 1, a, b)."
        )

    def _chain(self, syntax: ast.expr, depth: int) -> Node:
        """A long sum or product, which Python nests but a reader does not."""
        assert isinstance(syntax, ast.BinOp)
        product = isinstance(syntax.op, ast.Mult)
        links = ast.Mult if product else (ast.Add, ast.Sub)
        parts = []
        while isinstance(syntax, ast.BinOp) and isinstance(syntax.op, links):
            part = self.read(syntax.right, depth)
            parts.append(negate(part) if isinstance(syntax.op, ast.Sub) else part)
            syntax = syntax.left
        parts.append(self.read(syntax, depth))
        return (multiply if product else add)(*reversed(parts))

    def _join(self, conditions: list[ast.expr], both: bool, depth: int) -> Node:
        nodes = [self.read(condition, depth) for condition in conditions]
        return multiply(*map(truth, nodes)) if both else is_zero(multiply(*map(is_zero, nodes)))

    def _look_up(self, name: str) -> Node:
        if name in self.names:
            return self.names[name]
        if name == "mu":
            raise InputError("mu has no single formula here. Put its value under [parameters].")
        raise InputError(
            f"unknown name {excerpt(name)}. {suggestion(name, self.names)} "
            "Your own constants go under [parameters]."
        )

    def _call(self, syntax: ast.Call, depth: int) -> Node:
        name = _name(syntax.func)
        if name not in _FUNCTIONS:
            if name in self.names:
                raise InputError(f"{name} is not a function. Write a product as {name}*(...).")
            raise InputError(f"unknown function {excerpt(name)}. {suggestion(name, _FUNCTIONS)}")
        arguments = [self.read(argument, depth) for argument in syntax.args]
        keywords = {str(word.arg): self.read(word.value, depth) for word in syntax.keywords}
        try:
            return _FUNCTIONS[name](*arguments, **keywords)
        except TypeError:
            import inspect

            expected = ", ".join(inspect.signature(_FUNCTIONS[name]).parameters)
            raise InputError(f"wrong arguments for {name}. Write {name}({expected}).") from None


def _name(syntax: ast.expr) -> str:
    match syntax:
        case (
            ast.Name(id=name) | ast.Attribute(value=ast.Name(id="np" | "numpy" | "math"), attr=name)
        ):
            return canonical_name(name)
    raise InputError("only plain names and functions are allowed. Write a product as a*(b).")


def _is_condition(syntax: ast.expr) -> bool:
    if isinstance(syntax, ast.BinOp):
        return isinstance(syntax.op, ast.BitAnd | ast.BitOr)
    return isinstance(syntax, ast.Compare | ast.BoolOp)
