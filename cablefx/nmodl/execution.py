"""Runs a file's statements on trees in place of numbers. An `if` runs both its branches."""

import itertools
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial

from cablefx.expressions.tree import ONE, ZERO, Node, apply, is_zero, number
from cablefx.nmodl.algebra import MINUS_ONE, minus, over, plus, power, times, where
from cablefx.nmodl.declarations import Declarations, c_code, heading_of, unsupported
from cablefx.nmodl.source import Syntax
from cablefx.nmodl.tables import tabulated
from cablefx.support.errors import InputError, suggestion

# Published files nest 4 calls and take 2,000 steps at the most.
_DEEPEST_CALL = 20
_MOST_STEPS = 200_000
# The value of a LOCAL that has not been set.
_UNSET = number(math.nan)
_RETURN = re.compile(r"\s*return\s*(0\.?0?|\(\s*0\s*\))?\s*;\s*")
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


def _truth(test: Node) -> Node:
    """1 where a test is not 0, and else 0."""
    return is_zero(is_zero(test))


@dataclass(frozen=True)
class _Call:
    """A running FUNCTION or PROCEDURE, with the test and the values of each of its `returns`."""

    outer_tests: int
    returns: list[tuple[Node, dict[str, Node]]] = field(default_factory=list)


class Execution:
    """The values of a file's variables, as statements change them.

    Attributes:
        values: By name. A LOCAL has a key of its own, and a state's rate is under "name'".
        handlers: What runs each further kind of statement, in the block that is being run.
        table_inputs: By a block with a TABLE and a variable outside its DEPEND, the value it saw.
    """

    def __init__(self, declared: Declarations, values: Mapping[str, Node]) -> None:
        self.declared = declared
        self.values = dict(values)
        self.handlers: dict[str, Callable[[Syntax], None]] = {}
        self.table_inputs: dict[tuple[str, str], Node] = {}
        self._scope: dict[str, str] = {}
        self._headings: list[str] = []
        self._tests: list[Node] = []  # Those that lead to the present statement.
        self._call: _Call | None = None
        self._serial = itertools.count()
        self._steps = 0

    def refusal(self, word: str, reason: str) -> InputError:
        """An error at a `word` in the block that is being run."""
        heading = self._headings[-1] if self._headings else ""
        return self.declared.source.refusal(word.partition("[")[0], reason, heading)

    def require_no_branch(self, word: str) -> None:
        """Refuse a statement that cannot depend on a condition."""
        if self._tests:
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
            self._statements(block["statement_block"], may_end=True)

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
            case "BinaryExpression" if syntax["op"] in ("&&", "||"):
                return self._logical(syntax)
            case "BinaryExpression" if syntax["op"] in _OPERATORS:
                operands = self.value_of(syntax["lhs"]), self.value_of(syntax["rhs"])
                return _OPERATORS[syntax["op"]](*operands)
            case "FunctionCall":
                return self.call(syntax["name"], syntax["arguments"])
        raise unsupported(self.declared.source, syntax, self._headings[-1])

    def _logical(self, syntax: Syntax) -> Node:
        """As in C, what the right side of && or || sets counts only where that side is needed."""
        operands = [self.value_of(syntax["lhs"])]
        is_needed = operands[0] if syntax["op"] == "&&" else is_zero(operands[0])
        if not (is_needed.variables or is_needed.value):
            return _truth(operands[0])
        self._either(is_needed, lambda: operands.append(self.value_of(syntax["rhs"])), lambda: None)
        return _OPERATORS[syntax["op"]](*operands)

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
            return tabulated(self, block, table, arguments[0])
        return self.call_plainly(block, arguments)

    def call_plainly(self, block: Syntax, arguments: Sequence[Node]) -> Node:
        """Run the statements of a FUNCTION or a PROCEDURE, without its TABLE."""
        with self.inside(block):
            result = self.local(block["name"], _UNSET if block["kind"] == "FunctionBlock" else ZERO)
            for parameter, value in zip(block["parameters"], arguments, strict=True):
                self.local(parameter["name"], value)
            outer, self._call = self._call, _Call(len(self._tests))
            self._statements(block["statement_block"])
            for test, values in reversed(self._call.returns):
                self._join(test, values | {result: ZERO})
            self._call = outer
            own = {key: self.values.pop(key) for key in self._scope.values()}
        return own[result]

    def _statements(self, block: Syntax, *, may_end: bool = False) -> None:
        outer = dict(self._scope)
        statements = [each for each in block["statements"] if each["kind"] not in _WITHOUT_EFFECT]
        for statement in statements:
            if statement["kind"] == "Verbatim":
                self._verbatim(statement["statement"], may_end and statement is statements[-1])
            else:
                self._statement(statement)
        for key in set(self._scope.values()) - set(outer.values()):
            del self.values[key]
        self._scope = outer

    def _verbatim(self, text: str, is_at_end: bool) -> None:
        if not (code := c_code(text)):
            return
        if not (_RETURN.fullmatch(code) and (self._call or is_at_end)):
            raise unsupported(self.declared.source, {"kind": "Verbatim"}, self._headings[-1])
        if self._call:
            is_reached = times(*map(_truth, self._tests[self._call.outer_tests :]))
            self._call.returns.append((is_reached, dict(self.values)))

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
            case "WhileStatement":
                self._while(syntax)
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
        self._either(
            test, partial(self._statements, first["statement_block"]), partial(self._branch, others)
        )

    def _either(self, test: Node, yes: Callable[[], object], no: Callable[[], object]) -> None:
        """Run both of two alternatives from the present values, and join what they have set."""
        before = dict(self.values)
        self._tests.append(test)
        yes()
        if_true, self.values = self.values, before
        self._tests[-1] = is_zero(test)
        no()
        self._tests.pop()
        self._join(test, if_true)

    def _join(self, test: Node, if_true: Mapping[str, Node]) -> None:
        self.values = {key: where(test, if_true[key], no) for key, no in self.values.items()}

    def _while(self, syntax: Syntax) -> None:
        while not (test := self.value_of(syntax["condition"])).variables:
            if not test.value:
                return
            self._statements(syntax["statement_block"])
        reason = "the turns of WHILE must be fixed by numbers alone. Use FROM, or DEFINE."
        raise self.refusal("WHILE", reason)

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
