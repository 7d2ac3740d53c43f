"""The blocks that SOLVE names: DERIVATIVE, KINETIC, LINEAR and NONLINEAR."""

from dataclasses import dataclass, field

from cablefx.expressions.tree import ONE, ZERO, Node, number
from cablefx.nmodl.algebra import is_number, minus, over, plus, power, substituted, times
from cablefx.nmodl.execution import Execution
from cablefx.nmodl.source import Syntax


@dataclass(eq=False)
class Equations:
    """What one such block says of the states, in terms of their present values.

    Attributes:
        rates: The derivative in time of each state that has one.
        conserved: The states that CONSERVE gives from the others. No rate depends on them.
        residuals: What the equations of LINEAR or NONLINEAR make 0.
    """

    rates: dict[str, Node] = field(default_factory=dict)
    conserved: dict[str, Node] = field(default_factory=dict)
    residuals: list[Node] = field(default_factory=list)


class _Reader:
    """Runs the statements that only these blocks have."""

    def __init__(self, execution: Execution) -> None:
        self._execution = execution
        self.volumes: dict[str, Node] = {}
        self.totals: list[tuple[dict[str, float], Node]] = []
        self.residuals: list[Node] = []

    def _side(self, syntax: Syntax | None) -> dict[str, float]:
        """The variables of a sum such as 2 A + B, each with its coefficient."""
        if syntax is None:
            return {}
        if syntax["kind"] == "BinaryExpression":
            side = self._side(syntax["lhs"])
            for name, count in self._side(syntax["rhs"]).items():
                side[name] = side.get(name, 0) + count
            return side
        count = self._execution.declared.number(syntax["value"]) if syntax["value"] else 1
        return {self._execution.key_of(syntax["name"]): count}

    def _add(self, side: dict[str, float], flux: Node, sign: int) -> None:
        values = self._execution.values
        for name, count in side.items():
            if (rate := f"{name}'") in values:  # A reactant that is no state stays as it is.
                values[rate] = plus(values[rate], times(number(sign * count), flux))

    def reaction(self, syntax: Syntax) -> None:
        execution = self._execution
        left, right = self._side(syntax["reaction1"]), self._side(syntax["reaction2"])
        if syntax["op"] == "<<":
            self._add(left, execution.value_of(syntax["expression1"]), 1)
            return
        fluxes = []
        for side, constant in ((left, syntax["expression1"]), (right, syntax["expression2"])):
            rate = execution.value_of(constant) if constant else ZERO
            amounts = (power(execution.values[name], number(n)) for name, n in side.items())
            fluxes.append(times(rate, *amounts))
        execution.values.update(zip(("f_flux", "b_flux"), fluxes, strict=True))
        net = minus(*fluxes)
        self._add(left, net, -1)
        self._add(right, net, 1)

    def compartment(self, syntax: Syntax) -> None:
        execution = self._execution
        execution.require_no_branch("COMPARTMENT")
        for name in syntax["species"]:
            if name not in execution.declared.lengths:
                self.volumes[name] = execution.value_of(syntax["volume"])
            for index in range(execution.declared.lengths.get(name, 0)):
                with execution.counting(syntax["index_name"] or "", index):
                    self.volumes[f"{name}[{index}]"] = execution.value_of(syntax["volume"])

    def conserve(self, syntax: Syntax) -> None:
        self._execution.require_no_branch("CONSERVE")
        self.totals.append((self._side(syntax["react"]), self._execution.value_of(syntax["expr"])))

    def equation(self, syntax: Syntax) -> None:
        self._execution.require_no_branch("~")
        self.residuals.append(minus(*(self._execution.value_of(syntax[s]) for s in ("lhs", "rhs"))))


def equations_of(execution: Execution, block: Syntax) -> Equations:
    """Run a block of equations. Its other statements change the `execution`'s values."""
    reader = _Reader(execution)
    states = execution.declared.states
    symbols = {name: execution.values[name] for name in states}
    working = dict.fromkeys([*(f"{name}'" for name in states), "f_flux", "b_flux"], ZERO)
    execution.values |= working
    outer = execution.handlers
    execution.handlers = {
        "ReactionStatement": reader.reaction,
        "Compartment": reader.compartment,
        "Conserve": reader.conserve,
        "LinEquation": reader.equation,
        "NonLinEquation": reader.equation,
    }
    execution.run(block)
    execution.handlers = outer
    found = {key: execution.values.pop(key) for key in working}
    rates = {
        name: over(rate, reader.volumes.get(name, ONE))
        for name in states
        if not is_number(rate := found[f"{name}'"], 0)
    }

    conserved: dict[str, Node] = {}
    for side, total in reader.totals:
        # As in NEURON, the law stands in for the equation of its last state that still has one.
        name = next((n for n in reversed(side) if n in rates), None)
        if name is None:
            with execution.inside(block):
                raise execution.refusal(
                    "CONSERVE", "CONSERVE names no state that reacts. Remove it."
                )
        weights = {n: times(number(count), reader.volumes.get(n, ONE)) for n, count in side.items()}
        others = (times(weights[n], execution.values[n]) for n in side if n != name)
        law = substituted({name: over(minus(total, plus(*others)), weights[name])}, conserved)
        del rates[name]
        rates = substituted(rates, {symbols[name].op: law[name]})
        conserved = substituted(conserved, {symbols[name].op: law[name]}) | law
    return Equations(rates, conserved, reader.residuals)
