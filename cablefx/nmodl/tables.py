"""TABLE as in NEURON: straight between its points, and constant beyond its ends.

NEURON fills a table once, and afterwards does not run its block. So the block misses any change of
a variable outside DEPEND, and no longer sets a variable outside the table. A file whose result
rests on either does not compute what it says, and is refused.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from cablefx.expressions.tree import ONE, ZERO, Node, apply, number
from cablefx.nmodl.algebra import MINUS_ONE, minus, over, plus, times, variables_of
from cablefx.nmodl.declarations import heading_of
from cablefx.nmodl.source import Source, Syntax

if TYPE_CHECKING:
    from cablefx.nmodl.execution import Execution

# The start of the name of a term, worth 0, that marks what a table's block sets on the side.
_MARK = "untabulated "
_ARGUMENT = "the argument"


def tabulated(execution: "Execution", block: Syntax, table: Syntax, argument: Node) -> Node:
    """Call a FUNCTION or a PROCEDURE through its `table`."""
    with execution.inside(block):
        low, high = execution.value_of(table["from"]), execution.value_of(table["to"])
        count = number(execution.whole(table["with"], "WITH"))
        if count.value < 1:
            raise execution.refusal("WITH", "a TABLE needs an interval. Give WITH 1 or more.")
        names = _elements(execution, table["table_vars"])
        watched = _elements(execution, table["depend_vars"])
    before = execution.values

    def called_at(point: Node, values: dict[str, Node]) -> list[Node]:
        execution.values = dict(values)
        return [execution.call_plainly(block, [point]), *(execution.values[n] for n in names)]

    symbols = {key: Node(key) for key in before}
    inputs = variables_of(called_at(Node(_ARGUMENT), symbols))
    after = execution.values
    for name in sorted(inputs - {_ARGUMENT, *watched}):
        if after[name] is symbols[name]:
            execution.table_inputs.setdefault((block["name"], name), before[name])

    spacing = over(minus(high, low), count)
    place = apply("min", apply("max", over(minus(argument, low), spacing), ZERO), count)
    index = apply("min", apply("floor", place), plus(count, MINUS_ONE))
    ends = [called_at(plus(low, times(n, spacing)), before) for n in (index, plus(index, ONE))]
    called_at(argument, before)
    for name, tree in after.items():
        if _ARGUMENT in tree.variables:
            mark = Node(f"{_MARK}{block['name']} {name}")
            execution.values[name] = plus(execution.values[name], mark)
    share = minus(place, index)
    result, *others = (plus(a, times(share, minus(b, a))) for a, b in zip(*ends, strict=True))
    execution.values.update(zip(names, others, strict=True))
    return result


def _elements(execution: "Execution", names: Iterable[str]) -> list[str]:
    """The keys of some variables, with each element of an array."""
    lengths = execution.declared.lengths
    return [
        execution.key_of(f"{name}[{index}]" if name in lengths else name)
        for name in names
        for index in range(lengths.get(name, 1))
    ]


def marks_in(trees: Iterable[Node]) -> dict[str, Node]:
    """The marks in some trees, each with the 0 that removes it."""
    return {name: ZERO for name in variables_of(trees) if name.startswith(_MARK)}


def _heading(source: Source, name: str) -> str:
    blocks = (block for block in source.blocks if "parameters" in block)
    return next(heading_of(block) for block in blocks if block.get("name") == name)


def require_tabulated(source: Source, variables: Iterable[str]) -> None:
    """Refuse results with these `variables` if they use what a table's block sets on the side."""
    for mark in sorted(name for name in variables if name.startswith(_MARK)):
        block, name = mark.removeprefix(_MARK).split()
        reason = f"{block} sets {name}, which its TABLE leaves out, so NEURON would not update it."
        raise source.refusal("TABLE", f"{reason} Add it to the TABLE.", _heading(source, block))


def require_constant_inputs(source: Source, inputs: Iterable[tuple[str, str]]) -> None:
    """Refuse the tables among some pairs of a block's name and a variable that changes."""
    for block, name in sorted(inputs):
        reason = f"{block} uses {name}, which changes after NEURON has filled its TABLE."
        raise source.refusal(
            "TABLE", f"{reason} Add it to DEPEND, or remove the TABLE.", _heading(source, block)
        )
