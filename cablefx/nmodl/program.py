"""Trees as one list of NumPy operations, for those that are evaluated at every time step."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from cablefx.expressions.operations import OPERATIONS, Operation, Values
from cablefx.expressions.tree import Node
from cablefx.nmodl.algebra import is_number, ordered
from cablefx.support.arrays import Array

# These are C's, so a comparison with NaN is false. They are also quicker than the general ones.
_QUICK: dict[str, Operation] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "**": np.power,
    "where": np.where,
    "<": lambda a, b: np.less(a, b) * 1.0,
    "<=": lambda a, b: np.less_equal(a, b) * 1.0,
    "==": lambda a, b: np.equal(a, b) * 1.0,
}


class Program:
    """Evaluates some `trees`. Equal branches are worked out once, and constant ones in advance.

    Args:
        constants: The values of the variables that never change.

    Attributes:
        inputs: The names of the other variables that the trees use.
    """

    @np.errstate(all="ignore")
    def __init__(self, trees: Sequence[Node], constants: Values) -> None:
        self._slots: list[Any] = []  # None for a value that changes.
        self._steps: list[tuple[Operation, int, tuple[int, ...]]] = []
        self._inputs: dict[str, int] = {}
        by_content: dict[Hashable, int] = {}
        of_node: dict[int, int] = {}
        for node in ordered(trees):
            op, args = _as_difference(node)
            sources = tuple(of_node[id(arg)] for arg in args)
            slot = of_node[id(node)] = by_content.setdefault(
                (op, node.value, sources), len(self._slots)
            )
            if slot == len(self._slots):
                self._slots.append(self._added(op, node.value, sources, constants))
        self._outputs = [of_node[id(tree)] for tree in trees]
        self._drop_unused_steps()
        self.inputs = tuple(self._inputs)

    def _added(self, op: str, value: float, sources: tuple[int, ...], constants: Values) -> Any:
        """Provide for the next slot, and return its value if that is constant."""
        if op == "number":
            return np.array(value)
        if not sources and op in constants:
            return np.asarray(constants[op], dtype=float)
        if not sources:
            self._inputs[op] = len(self._slots)
            return None
        operation = _QUICK.get(op) or OPERATIONS[op]
        known = [self._slots[source] for source in sources]
        if not any(each is None for each in known):
            return np.asarray(operation(*known))
        self._steps.append((operation, len(self._slots), sources))
        return None

    def _drop_unused_steps(self) -> None:
        needed = set(self._outputs)
        for _, target, sources in reversed(self._steps):
            if target in needed:
                needed.update(sources)
        self._steps = [step for step in self._steps if step[1] in needed]

    def __call__(self, values: Mapping[str, Any]) -> list[Array]:
        """The value of each tree. It may be an input itself, so it must not be changed in place."""
        slots = self._slots.copy()
        for name, slot in self._inputs.items():
            slots[slot] = values[name]
        for operation, target, sources in self._steps:
            if len(sources) == 2:  # Most are, and this way is the quicker.
                slots[target] = operation(slots[sources[0]], slots[sources[1]])
            else:
                slots[target] = operation(*[slots[source] for source in sources])
        return [slots[output] for output in self._outputs]


def _as_difference(node: Node) -> tuple[str, tuple[Node, ...]]:
    """A node's operation and arguments, with a + (-1) b as a - b."""
    if node.op == "+" and (last := node.args[1]).op == "*" and is_number(last.args[0], -1):
        return "-", (node.args[0], last.args[1])
    return node.op, node.args


@np.errstate(all="ignore")
def evaluated(trees: Sequence[Node], values: Values) -> list[Array]:
    """The values of some trees, where they are needed only once."""
    return Program(trees, values)({})
