"""Runs a file's statements on trees in place of numbers. An `if` runs both its branches."""

import itertools
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial

from cablefx.expressions.tree import ONE, ZERO, Node, apply, is_zero, number
from cablefx.nmodl.algebra import MINUS_ONE, minus, over, plus, power, times, where
from cablefx.nmodl.declarations import Declarations, heading_of, unsupported
from cablefx.nmodl.source import Syntax
from cablefx.support.errors import InputError, suggestion

# Published files nest 4 calls and take 2,000 steps at the most.
_DEEPEST_CALL = 20
_MOST_STEPS = 200_000
# The value of a LOCAL that has not been set.
_UNSET = number(math.nan)
_C_COMMENT = re.compile(r"/\*.*?\*/|//[^\n]*", re.S)
_RETURN = re.compile(r"\s*return\s*(0|\(\s*0\s*\))?\s*;\s*")
_WITHOUT_EFFECT = ("UnitState", "LineComment", "BlockComment", "TableStatement", "ConductanceHint")

_OPERATORS: dict[str, Callable[[Node, Node], Node]] = {
    "+": plus,
    "-": minus,
    "*": times,
    "/": over,
    "^": power,
    **{op: partial(apply, op) for op in ("<", "<=", "==")},
    ">": lambda a, b: apply("<", b, a),
    ">=": lambda a, b: apply("<=", b, a),
    "!=": lambda a, b: is_zero(apply("==", a, b)),
    "&&": lambda a, b: is_zero(apply("max", is_zero(a), is_zero(b))),
    "||": lambda a, b: is_zero(times(is_zero(a), is_zero(b))),
}
_OF_ONE = "exp expm1 log log10 sqrt sin cos tan sinh cosh tanh asin acos atan erf erfc floor ceil"


def _remainder(a: Node, b: Node) -> Node:
    """C's fmod, which has the sign of `a`."""
    quotient = over(a, b)
    return minus(a, times(b, apply("sign", quotient), apply("floor", apply("abs", quotient))))


# C's functions, each with its number of arguments.
_FUNCTIONS: dict[str, tuple[int, Callable[..., Node]]] = {
    **{name: (1, partial(apply, name)) for name in _OF_ONE.split()},
    "fabs": (1, partial(apply, "abs")),
    "pow": (2, power),
    "fmod": (2, _remainder),
    "fmin": (2, partial(apply, "min")),
    "fmax": (2, partial(apply, "max")),
    "atan2": (2, partial(apply, "atan2")),
    "at_time": (1, lambda _: ZERO),  # It only tells NEURON's variable steps of a jump.
}


class Execution:
    """The values of a file's variables, as statements change them.

    Attributes:
        values: By name. A LOCAL has a key of its own, and a state's rate is under "name'".
        handlers: What runs each further kind of statement, in the block that is being run.
    """

    def __init__(self, declared: Declarations, values: Mapping[str, Node]) -> None:
        self.declared = declared
        self.values = dict(values)
        self.handlers: dict[str, Callable[[Syntax], None]] = {}
        self._scope: dict[str, str] = {}
        self._headings: list[str] = []
        self._branches = 0
        self._serial = itertools.count()
        self._steps = 0

    def refusal(self, word: str, reason: str) -> InputError:
        """An error at a `word` in the block that is being run."""
        heading = self._headings[-1] if self._headings else ""
        return self.declared.source.refusal(word.partition("[")[0], reason, heading)

    def require_no_branch(self, word: str) -> None:
        """Refuse a statement that cannot depend on a condition."""
        if self._branches:
            raise self.refusal(word, f"{word} inside an `if` is not supported. Move it outside.")

    @contextmanager
    def inside(self, block: Syntax) -> Iterator[None]:
        """Enter a named block, which does not see the LOCALs of its caller."""
        if len(self._headings) >= _DEEPEST_CALL:
            reason = f"calls are nested more than {_DEEPEST_CALL} deep. Remove the recursion."
            raise self.refusal(block["name"], reason)
        outer, self._scope = self._scope, {}
        self._headings.append(heading_of(block))
        yield
        self._headings.pop()
        self._scope = outer

    def run(self, block: Syntax) -> None:
        """Run a block that has no arguments."""
        with self.inside(block):
            self._statements(block["statement_block"], may_return=True)

    def local(self, name: str, value: Node) -> str:
        """Make a variable that lasts until the end of the present statements. Return its key."""
        key = self._scope[name] = f"{name}#{next(self._serial)}"
        self.values[key] = value
        return key

    def key_of(self, variable: Syntax | str) -> str:
        """The key in `values` of a variable, an array's element, or a state's rate."""
        if isinstance(variable, str):
            return self._known(variable)
        if variable["kind"] == "VarName" and not (variable["at"] or variable["index"]):
            return self.key_of(variable["name"])
        if variable["kind"] == "PrimeName" and variable["order"]["value"] == 1:
            return self._rate_of(variable["value"])
        if variable["kind"] != "IndexedName":
            raise self.refusal("", "only first derivatives and plain variables are supported.")
        name = variable["name"]
        if isinstance(name, str):
            return self._known(f"{name}[{self.whole(variable['length'], name)}]")
        return self._rate_of(f"{name['value']}[{self.whole(variable['length'], name['value'])}]")

    def _known(self, name: str) -> str:
        key = self._scope.get(name, name)
        if key in self.values:
            return key
        if name == "area":
            reason = (
                "a compartment's area has no meaning on finite elements. Use diam, or a number."
            )
        elif "[" in name:
            reason = f"there is no {name}. Declare the array, and keep its index inside it."
        else:
            reason = f"{name} is not declared. {suggestion(name, self.declared.values)}"
        raise self.refusal(name, reason)

    def _rate_of(self, name: str) -> str:
        if f"{name}'" not in self.values:
            reason = f"{name}' needs {name} under STATE, and a DERIVATIVE block. Move it there."
            raise self.refusal(name, reason)
        return f"{name}'"

    def whole(self, syntax: Syntax | str, word: str) -> int:
        """The value of an index or of a loop's end, which must not depend on the solution."""
        node = self.value_of(syntax)
        if node.variables or not math.isfinite(node.value):
            reason = f"an index or a bound at {word} is no fixed number. Give one, or use DEFINE."
            raise self.refusal(word, reason)
        return int(node.value)

    def value_of(self, syntax: Syntax | str) -> Node:
        """The tree of an expression."""
        self._count_a_step()
        if isinstance(syntax, str):
            return self.values[self._known(syntax)]
        match syntax["kind"]:
            case "Double" | "Float" | "Integer":
                return number(self.declared.number(syntax))
            case "DoubleUnit":
                return self.value_of(syntax["value"])
            case "VarName":
                key = self.key_of(syntax)
                return self.values[key]
            case "UnaryExpression":
                operand = self.value_of(syntax["expression"])
                return times(MINUS_ONE, operand) if syntax["op"] == "-" else is_zero(operand)
            case "BinaryExpression" if syntax["op"] in _OPERATORS:
                operands = self.value_of(syntax["lhs"]), self.value_of(syntax["rhs"])
                return _OPERATORS[syntax["op"]](*operands)
            case "FunctionCall":
                return self.call(syntax["name"], syntax["arguments"])
        raise unsupported(self.declared.source, syntax, self._headings[-1])

    def _count_a_step(self) -> None:
        self._steps += 1
        if self._steps > _MOST_STEPS:
            reason = f"its calls and loops take over {_MOST_STEPS:,} operations. Shorten them."
            raise self.refusal("", reason)

    def call(self, name: str, arguments: Sequence[Syntax]) -> Node:
        """Run a FUNCTION or a PROCEDURE, or apply one of C's functions."""
        block = self.declared.blocks.get(name)
        if block is None and name == "printf":
            return ZERO
        if block and block["kind"] in ("FunctionBlock", "ProcedureBlock"):
            count, function = len(block["parameters"]), partial(self._own_function, block)
        elif name in _FUNCTIONS:
            count, function = _FUNCTIONS[name]  # type: ignore[assignment]
        else:
            reason = f"the function {name} is not supported. Define it in the file, or do without."
            raise self.refusal(name, reason)
        if len(arguments) != count:
            raise self.refusal(name, f"{name} takes {count} argument(s). Give it that many.")
        return function(*map(self.value_of, arguments))

    def _own_function(self, block: Syntax, *arguments: Node) -> Node:
        statements = block["statement_block"]["statements"]
        table = next((each for each in statements if each["kind"] == "TableStatement"), None)
        if table and len(arguments) == 1:
            return self._tabulated(block, table, arguments[0])
        return self._called(block, arguments)

    def _called(self, block: Syntax, arguments: Sequence[Node]) -> Node:
        is_function = block["kind"] == "FunctionBlock"
        with self.inside(block):
            result = self.local(block["name"], _UNSET if is_function else ZERO)
            for parameter, value in zip(block["parameters"], arguments, strict=True):
                self.local(parameter["name"], value)
            self._statements(block["statement_block"], may_return=not is_function)
            own = {key: self.values.pop(key) for key in self._scope.values()}
        return own[result]

    def _tabulated(self, block: Syntax, table: Syntax, argument: Node) -> Node:
        """As NEURON's TABLE: straight between its points, and constant beyond its ends."""
        with self.inside(block):
            low, high = self.value_of(table["from"]), self.value_of(table["to"])
            count = number(self.whole(table["with"], "WITH"))
            lengths = self.declared.lengths
            names = [
                self._known(f"{name}[{index}]" if name in lengths else name)
                for name in table["table_vars"]
                for index in range(lengths.get(name, 1))
            ]
        spacing = over(minus(high, low), count)
        place = apply("min", apply("max", over(minus(argument, low), spacing), ZERO), count)
        index = apply("min", apply("floor", place), plus(count, MINUS_ONE))
        before = self.values
        ends = []
        for point in (index, plus(index, ONE)):
            self.values = dict(before)
            result = self._called(block, [plus(low, times(point, spacing))])
            ends.append([result, *(self.values[name] for name in names)])
        self.values = before
        self._called(block, [argument])  # For what it sets besides the table's variables.
        share = minus(place, index)
        result, *others = (plus(a, times(share, minus(b, a))) for a, b in zip(*ends, strict=True))
        self.values.update(zip(names, others, strict=True))
        return result

    def _statements(self, block: Syntax, *, may_return: bool = False) -> None:
        outer = dict(self._scope)
        statements = [each for each in block["statements"] if each["kind"] not in _WITHOUT_EFFECT]
        for statement in statements:
            if statement["kind"] == "Verbatim":
                self._verbatim(statement["statement"], may_return and statement is statements[-1])
            else:
                self._statement(statement)
        for key in set(self._scope.values()) - set(outer.values()):
            del self.values[key]
        self._scope = outer

    def _verbatim(self, text: str, may_return: bool) -> None:
        code = _C_COMMENT.sub("", text)
        if code.strip() and not (may_return and _RETURN.fullmatch(code)):
            raise self.refusal(
                "VERBATIM",
                "VERBATIM holds C code, which is never run. Only `return 0;` at the end of a "
                "procedure is supported: write the rest in NMODL.",
            )

    def _statement(self, syntax: Syntax) -> None:
        self._count_a_step()
        match syntax["kind"]:
            case kind if kind in self.handlers:
                self.handlers[kind](syntax)
            case "BinaryExpression" if syntax["op"] == "=":
                value = self.value_of(syntax["rhs"])
                self.values[self.key_of(syntax["lhs"])] = value
            case "DiffEqExpression" | "ProtectStatement":
                self._statement(syntax["expression"])
            case "FunctionCall":
                self.value_of(syntax)
            case "StatementBlock":
                self._statements(syntax)
            case "LocalListStatement":
                for entry in syntax["variables"]:
                    for name in self.declared.elements(entry["name"]):
                        self.local(name, _UNSET)
            case "IfStatement":
                self._branch([syntax, *syntax["elseifs"], *filter(None, [syntax["elses"]])])
            case "FromStatement":
                self._loop(syntax)
            case _:
                raise unsupported(self.declared.source, syntax, self._headings[-1])

    def _branch(self, cases: Sequence[Syntax]) -> None:
        """Run an `if` with its `else if` and `else`, and join what the branches have set."""
        if not cases:
            return
        first, *others = cases
        test = self.value_of(first["condition"]) if "condition" in first else ONE
        if not test.variables:
            return (
                self._statements(first["statement_block"]) if test.value else self._branch(others)
            )
        before = dict(self.values)
        self._branches += 1
        self._statements(first["statement_block"])
        if_true, self.values = self.values, before
        self._branch(others)
        self._branches -= 1
        self.values = {key: where(test, if_true[key], no) for key, no in self.values.items()}

    def _loop(self, syntax: Syntax) -> None:
        name = syntax["name"]
        first, last = (self.whole(syntax[end], name) for end in ("from", "to"))
        stride = self.whole(syntax["increment"], name) if syntax["increment"] else 1
        if stride < 1:
            raise self.refusal("BY", "a loop's stride must be positive. Count upwards.")
        for index in range(first, last + 1, stride):
            self._count_a_step()
            with self.counting(name, index):
                self._statements(syntax["statement_block"])

    @contextmanager
    def counting(self, name: str, index: int) -> Iterator[None]:
        """Give a loop's counter a value for the statements of one turn."""
        outer = dict(self._scope)
        key = self.local(name, number(index))
        yield
        del self.values[key]
        self._scope = outer
