"""A .mod file as trees: how its states change, and which currents and concentrations it gives.

In these trees a file's own variables are called "NAME.variable", after the mechanism's name in the
case. The others are v, t, dt, celsius, diam and the ions' variables, such as cai, eca and ica.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

from cablefx.expressions.tree import ZERO, Node
from cablefx.nmodl.algebra import is_linear, ordered, plus, substituted, variables_of
from cablefx.nmodl.declarations import BUILT_IN, Declarations, ion_variables
from cablefx.nmodl.equations import equations_of
from cablefx.nmodl.execution import Execution
from cablefx.nmodl.initial import Initial, initial_of, solved_block
from cablefx.nmodl.source import Source, Syntax
from cablefx.nmodl.tables import marks_in, require_constant_inputs, require_tabulated
from cablefx.support.errors import InputError

# The key among `currents` of those that belong to no ion.
NONSPECIFIC = "nonspecific"
# A step solves a dense system of this size at each place.
_MOST_STATES = 200


@dataclass(frozen=True, eq=False)
class Dynamics:
    """What one or more mechanisms do at one place.

    Attributes:
        states: All variables that carry their value from one step to the next.
        rates: The derivative in time, for the states of DERIVATIVE and KINETIC.
        updates: The value after a step of dt, for the states that a solved PROCEDURE sets.
        corrections: The value that CONSERVE or an assignment gives a state after each step.
        currents: Outward, in mA/cm², under "ica" and the like, or under `NONSPECIFIC`.
        concentrations: In mM, under "cai" and the like.
    """

    states: tuple[str, ...]
    rates: dict[str, Node]
    updates: dict[str, Node]
    corrections: dict[str, Node]
    currents: dict[str, Node]
    concentrations: dict[str, Node]

    def _tables(self) -> tuple[dict[str, Node], ...]:
        return self.rates, self.updates, self.corrections, self.currents, self.concentrations

    @property
    def variables(self) -> set[str]:
        """The names of all that the trees depend on."""
        return variables_of(tree for table in self._tables() for tree in table.values())

    def __or__(self, other: "Dynamics") -> "Dynamics":
        tables = [
            ours | theirs for ours, theirs in zip(self._tables(), other._tables(), strict=True)
        ]
        shared = self.currents.keys() & other.currents.keys()
        tables[3] |= {
            name: plus(self.currents[name], other.currents[name]) for name in sorted(shared)
        }
        return Dynamics((*self.states, *other.states), *tables)


@dataclass(frozen=True, eq=False)
class Translation:
    """One file under its `name` in a case.

    Attributes:
        parameters: The file's names of the variables that a case may set.
        assigned: What the file computes at each step, by its own names, from the states.
    """

    name: str
    declared: Declarations
    parameters: tuple[str, ...]
    initial: Initial
    dynamics: Dynamics
    assigned: dict[str, Node]

    @property
    def variables(self) -> set[str]:
        """The names of all that its start, its states and its currents depend on."""
        needed = self.dynamics.variables | set(self.dynamics.states)
        at_start = {name: tree for name, tree in self.initial.values.items() if name in needed}
        return needed | Initial(self.initial.solves, at_start).variables


@lru_cache(maxsize=200)
def translate(name: str, source: Source) -> Translation:
    """Translate a parsed file, or refuse it with the line of what cannot run."""
    try:
        return _Translator(name, Declarations(source)).translation()
    except RecursionError:
        raise InputError(f"{source.path}: it is nested too deeply. Simplify it.") from None


class _Translator:
    """Runs one time step symbolically: the blocks that BREAKPOINT solves, and then its lines."""

    def __init__(self, name: str, declared: Declarations) -> None:
        self._name = name
        self._declared = declared
        self._own = {variable: f"{name}.{variable}" for variable in declared.values}
        self._symbols = {variable: Node(outside) for variable, outside in self._own.items()}
        names = [ion_variables(ion) for ion in declared.ions]
        self._ion_currents = {current for *_, current in names}
        self._concentrations = {each for inside, outside, *_ in names for each in (inside, outside)}
        # A file that writes an ion's current sees the sum of all such currents in its other blocks.
        given = {*BUILT_IN, *declared.read} - (declared.written & self._concentrations)
        self._given = {variable: Node(variable) for variable in sorted(given)}
        self._states = list(declared.states)
        self._rates: dict[str, Node] = {}
        self._updates: dict[str, Node] = {}
        self._corrections: dict[str, Node] = {}
        self._execution = Execution(declared, self._symbols | self._given)

    def translation(self) -> Translation:
        declared = self._declared
        start = Execution(declared, self._before_initial())
        initial = initial_of(start, self._own)
        final = self._run_a_step()
        require_constant_inputs(declared.source, self._stale_inputs(start, final))
        is_set = {
            variable
            for variable, symbol in self._symbols.items()
            if final[variable] is not symbol or initial.values[symbol.op] is not symbol
        }
        currents = {i: final[i] for i in sorted(declared.written & self._ion_currents)}
        if declared.nonspecific:
            currents[NONSPECIFIC] = plus(*(final[name] for name in declared.nonspecific))
        concentrations = {c: final[c] for c in sorted(declared.written & self._concentrations)}
        computed = self._computed(final, [*currents.values(), *concentrations.values()])

        def outside(table: Mapping[str, Node]) -> dict[str, Node]:
            return {self._own[name]: tree for name, tree in substituted(table, computed).items()}

        dynamics = Dynamics(
            tuple(self._own[name] for name in self._states),
            *map(outside, (self._rates, self._updates, self._corrections)),
            *(substituted(table, computed) for table in (currents, concentrations)),
        )
        self._check(dynamics)
        parameters = (*declared.parameters, *(n for n in declared.assigned if n not in is_set))
        parameters = tuple(name for name in parameters if name not in declared.written)
        assigned = {n: computed[own] for n, own in self._own.items() if own in computed}
        whole = Translation(self._name, declared, parameters, initial, dynamics, assigned)
        require_tabulated(declared.source, whole.variables)
        marks = marks_in([*initial.values.values(), *assigned.values()])
        initial = Initial(initial.solves, substituted(initial.values, marks))
        return replace(whole, initial=initial, assigned=substituted(assigned, marks))

    def _stale_inputs(
        self, start: Execution, final: Mapping[str, Node]
    ) -> Iterator[tuple[str, str]]:
        """Each block with a TABLE, and variable outside its DEPEND, that changes after a call."""
        moving = {"v", "t", *self._declared.read, *(self._own[name] for name in self._states)}
        for block, name in {**start.table_inputs, **self._execution.table_inputs}:
            seen = start.table_inputs.get((block, name), start.values.get(name))
            is_set_later = seen is self._symbols.get(name) and seen is not start.values.get(name)
            if is_set_later or final.get(name, ZERO).variables & moving:
                yield block, name

    def _before_initial(self) -> dict[str, Node]:
        """A state x starts at the parameter x0, if any, and a concentration at the ion's."""
        declared = self._declared
        values = (
            self._symbols
            | self._given
            | dict.fromkeys(self._given.keys() & self._ion_currents, ZERO)
        )
        for name in declared.states:
            start = name.partition("[")[0] + "0"
            values[name] = self._symbols[start if start in declared.parameters else name]
        return values | {name: Node(name) for name in declared.written & self._concentrations}

    def _run_a_step(self) -> dict[str, Node]:
        """Return what the file's variables are after a step, in terms of their values before it."""
        execution = self._execution
        if not (block := self._declared.blocks.get("BREAKPOINT")):
            return execution.values
        statements = block["statement_block"]["statements"]
        solves = [statement for statement in statements if statement["kind"] == "SolveBlock"]
        with execution.inside(block):
            for statement in solves:
                self._solve(solved_block(execution, statement), statement)
                execution.values |= self._given
        own_lines = [statement for statement in statements if statement["kind"] != "SolveBlock"]
        execution.handlers = {"SolveBlock": lambda _: execution.require_no_branch("SOLVE")}
        execution.run(block | {"statement_block": {"statements": own_lines}})
        for name in self._states:
            if (value := execution.values[name]) is not self._symbols[name]:
                self._corrections[name] = value
        return execution.values

    def _solve(self, block: Syntax, statement: Syntax) -> None:
        execution = self._execution
        if block["kind"] == "ProcedureBlock":
            before = dict(execution.values)
            execution.call(block["name"], [])
            self._take_updates(before)
        elif block["kind"] in ("DerivativeBlock", "KineticBlock") and not statement["steadystate"]:
            equations = equations_of(execution, block)
            self._rates |= equations.rates
            execution.values |= equations.conserved
        else:
            reason = "BREAKPOINT can solve only a DERIVATIVE, a KINETIC or a PROCEDURE in time."
            raise execution.refusal("SOLVE", f"{reason} Move this SOLVE to INITIAL.")

    def _take_updates(self, before: Mapping[str, Node]) -> None:
        """A solved PROCEDURE steps its states itself. So it does whatever it sets from them."""
        values = self._execution.values
        changed = [name for name in self._symbols if values[name] is not before[name]]
        carried = {self._own[name] for name in (*self._states, *changed)}
        for name in changed:
            if name in self._states or values[name].variables & carried:
                self._updates[name] = values[name]
                values[name] = self._symbols[name]
                self._states += [name] * (name not in self._states)

    def _computed(self, final: Mapping[str, Node], results: Iterable[Node]) -> dict[str, Node]:
        """Each variable that a step sets, from the states alone.

        A block may use what another one has set in the step before. It gets the present value here,
        which is what NEURON's tends to for short steps. A variable that keeps its value unless some
        condition holds becomes a state.
        """
        pending = {
            symbol.op: final[name]
            for name, symbol in self._symbols.items()
            if name not in self._states and final[name] is not symbol
        }
        tables = (self._rates, self._updates, self._corrections)
        needed = variables_of([*results, *(tree for table in tables for tree in table.values())])
        while more := variables_of(pending[name] for name in needed & pending.keys()) - needed:
            needed |= more
        for name, own in self._own.items():
            if own in needed and own in pending and _only_keeps(pending[own], own):
                self._states.append(name)
                self._corrections[name] = pending.pop(own)

        computed: dict[str, Node] = {}
        while ready := {n: t for n, t in pending.items() if t.variables.isdisjoint(pending)}:
            computed |= substituted(ready, computed)
            pending = {name: tree for name, tree in pending.items() if name not in ready}
        for name, own in self._own.items():
            if own in needed and own in pending:
                raise self._repeated(name, "Make it a STATE with a derivative.")
        return computed

    def _check(self, dynamics: Dynamics) -> None:
        source = self._declared.source
        if len(dynamics.states) > _MOST_STATES:
            reason = (
                f"{len(dynamics.states)} states are past the limit of {_MOST_STATES}. Use fewer."
            )
            raise source.refusal("STATE", reason)
        for name in sorted(variables_of(dynamics.currents.values()) & self._ion_currents):
            reason = f"a current is computed from the ion's current {name}. Set it from the states."
            raise source.refusal(name, reason, "BREAKPOINT")
        for name in sorted(self._rates.keys() & self._updates.keys()):
            raise source.refusal(name, f"two solved blocks both step {name}. Keep one.", "STATE")
        if "dt" in variables_of(dynamics.corrections.values()):
            reason = "BREAKPOINT steps a state by dt. Move that to a PROCEDURE, and SOLVE it."
            raise source.refusal("dt", reason, "BREAKPOINT")
        for name in self._corrections:
            tree = dynamics.corrections[own := self._own[name]]
            if own in tree.variables and is_linear([tree], [own]) and not _only_keeps(tree, own):
                raise self._repeated(name, "Give it a derivative, or set it in a solved PROCEDURE.")

    def _repeated(self, name: str, cure: str) -> InputError:
        reason = "depends on its own earlier value, so on how often NEURON evaluates the file."
        return self._declared.source.refusal(name, f"{name} {reason} {cure}", "BREAKPOINT")


def _only_keeps(tree: Node, name: str) -> bool:
    """Whether a tree uses a variable, and only as what some branches of `if` leave unchanged.

    The test of a single `if` may use it too, as in `if (last != celsius) { last = celsius }`.
    """
    if tree.op == "where" and [arg.op for arg in tree.args[1:] if name in arg.variables] == [name]:
        return True
    users = [node for node in ordered([tree]) if node.args and name in node.variables]
    return bool(users) and all(n.op == "where" and name not in n.args[0].variables for n in users)
