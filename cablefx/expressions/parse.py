"""Text to an expression tree, through a whitelist of Python's syntax."""

import ast
import keyword
import math
import unicodedata
from collections.abc import Callable, Collection, Mapping
from itertools import pairwise

from cablefx.expressions.functions import FUNCTIONS
from cablefx.expressions.syntax import DEEPEST, syntax_of, too_deep
from cablefx.expressions.tree import (
    ON_A_NEURON,
    ONE,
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
MOST_OPERATIONS = 20_000
# Each division deepens the tree. Past this many in one product, each divides one factor only.
MOST_NESTED_DIVISIONS = 4

_BUILT_IN = {
    "pi": Node("number", value=math.pi, origin=Node("acos", (number(-1),))),
    "e": Node("number", value=math.e, origin=Node("exp", (ONE,))),
    **{v: Node(v) for v in "xyzt"},
}
_SPELLINGS = {"π": "pi", "γ": "gamma", "κ": "kappa", "μ": "mu", "Γ": "Gamma", "lambda": "λ"}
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


def parse(
    text: str, names: Mapping[str, Node] | None = None, variables: Collection[str] = "xyzt"
) -> Node:
    """Parse `text`, which may use `names` and depend on `variables`.

    Wherever x is allowed, so are a neuron's variables, if they are among the names.
    """
    permitted = {*variables, *(ON_A_NEURON if "x" in variables else ())}
    if len(text) > LONGEST:
        raise InputError(
            f"the expression has {len(text):,} characters, past the limit of {LONGEST:,}. "
            "Shorten it, or give a stimulus as a CSV file."
        )
    try:
        node = _Reader(_BUILT_IN | dict(names or {})).read(syntax_of(text), 0)
        if barred := sorted(node.variables - permitted):
            allowed = f"depend only on {', '.join(variables)}" if variables else "be a constant"
            raise InputError(f"it depends on {', '.join(barred)}, but here it must {allowed}.")
    except InputError as error:
        raise InputError(f"in {excerpt(text)}: {error}") from None
    return node


def _divisor(node: Node) -> Node:
    if node == ZERO:
        raise InputError("it divides by zero. Correct the divisor.")
    return node


def _product(links: list[tuple[bool, Node]]) -> Node:
    """The product of operands from left to right, dividing by those that are marked."""
    factors: list[Node] = []
    divisions = 0
    for divides, operand in links:
        if not divides:
            factors.append(operand)
        elif divisions < MOST_NESTED_DIVISIONS:
            factors = [apply("/", multiply(*factors), _divisor(operand))]
            divisions += bool(factors[0].variables)
        elif factors[-1].op != "/":
            factors[-1] = apply("/", factors[-1], _divisor(operand))
        else:
            factors.append(apply("/", ONE, _divisor(operand)))
    return multiply(*factors)


class _Reader:
    """Translates Python's syntax tree into an expression tree, and refuses what is not allowed."""

    def __init__(self, names: Mapping[str, Node]) -> None:
        self.names = names

    def read(self, syntax: ast.expr, depth: int) -> Node:
        if depth > DEEPEST:
            raise too_deep()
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
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                links = self._chain(syntax, (ast.Add, ast.Sub), depth)
                return add(*(negate(term) if inverse else term for inverse, term in links))
            case ast.BinOp(op=ast.Mult() | ast.Div()):
                return _product(self._chain(syntax, (ast.Mult, ast.Div), depth))
            case ast.BinOp(op=ast.Pow()):
                return apply("**", self.read(syntax.left, depth), self.read(syntax.right, depth))
            case ast.BinOp(op=ast.Mod()):
                dividend = self.read(syntax.left, depth)
                return apply("mod", dividend, _divisor(self.read(syntax.right, depth)))
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
                if not (_is_condition(syntax.left) and _is_condition(syntax.right)):
                    raise InputError("& and | join comparisons in parentheses: (x > 0) & (x < 1).")
                both = isinstance(syntax.op, ast.BitAnd)
                return self._join([syntax.left, syntax.right], both, depth)
            case ast.BoolOp():
                return self._join(syntax.values, isinstance(syntax.op, ast.And), depth)
            case ast.Compare() if all(type(op) in _COMPARISONS for op in syntax.ops):
                sides = [self.read(side, depth) for side in (syntax.left, *syntax.comparators)]
                tests = zip(syntax.ops, pairwise(sides), strict=True)
                return multiply(*(_COMPARISONS[type(op)](*pair) for op, pair in tests))
            case ast.Call():
                return self._call(syntax, depth)
            case ast.Tuple():
                raise InputError("a comma stands outside a call. Write decimals with a point: 0.5.")
        raise InputError(
            "this kind of syntax is not allowed. Use numbers, names, + - * / ^, comparisons and "
            "functions such as sin(x) or where(x < 1, a, b)."
        )

    def _chain(
        self, syntax: ast.expr, operators: tuple[type, type], depth: int
    ) -> list[tuple[bool, Node]]:
        """The operands of a flat sum or product, which Python nests but a reader does not.

        Each comes with whether it is subtracted or divided by.
        """
        links = []
        while isinstance(syntax, ast.BinOp) and isinstance(syntax.op, operators):
            inverse = isinstance(syntax.op, ast.Sub | ast.Div)
            links.append((inverse, self.read(syntax.right, depth)))
            syntax = syntax.left
        links.append((False, self.read(syntax, depth)))
        return links[::-1]

    def _join(self, conditions: list[ast.expr], both: bool, depth: int) -> Node:
        nodes = [self.read(condition, depth) for condition in conditions]
        return multiply(*map(truth, nodes)) if both else is_zero(multiply(*map(is_zero, nodes)))

    def _look_up(self, name: str) -> Node:
        if name in self.names:
            return self.names[name]
        if name in ("gamma", "kappa", "mu"):
            raise InputError(
                f"{name} has no single formula here. Put its value under [parameters]."
            )
        raise InputError(
            f"unknown name {excerpt(name)}. {suggestion(name, self.names)} "
            "Your own constants go under [parameters]."
        )

    def _call(self, syntax: ast.Call, depth: int) -> Node:
        name = _name(syntax.func)
        if name not in FUNCTIONS:
            if name in self.names:
                raise InputError(f"{name} is not a function. Write a product as {name}*(...).")
            raise InputError(f"unknown function {excerpt(name)}. {suggestion(name, FUNCTIONS)}")
        arguments = [self.read(argument, depth) for argument in syntax.args]
        keywords = {str(word.arg): self.read(word.value, depth) for word in syntax.keywords}
        try:
            return FUNCTIONS[name](*arguments, **keywords)
        except TypeError:
            import inspect

            expected = ", ".join(inspect.signature(FUNCTIONS[name]).parameters)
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
