"""A file's INITIAL block, which sets its states and the constants that it computes once."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cablefx.expressions.operations import Values
from cablefx.expressions.tree import Node, number
from cablefx.nmodl.algebra import derivative, minus, over, substituted, variables_of
from cablefx.nmodl.equations import equations_of
from cablefx.nmodl.execution import Execution
from cablefx.nmodl.program import Program, evaluated
from cablefx.nmodl.source import Syntax
from cablefx.support.arrays import Array

# In ms. NEURON finds a steady state by one implicit step of this length.
_FOR_EVER = 1e9
_MOST_ITERATIONS = 100
_CONVERGED = 1e-10


@dataclass(frozen=True, eq=False)
class Solve:
    """Equations that make all `residuals` 0. `guesses` has each unknown by its name."""

    guesses: dict[str, Node]
    residuals: list[Node]

    @np.errstate(all="ignore")
    def solution(self, values: Values, count: int) -> dict[str, Array]:
        """The unknowns at `count` places, by Newton's method. They are NaN where that fails."""
        names = list(self.guesses)
        slopes = [derivative(residual, name) for residual in self.residuals for name in names]
        program = Program([*self.residuals, *slopes], values)
        x = stacked(evaluated(list(self.guesses.values()), values), count)
        is_open = np.ones(count, bool)
        for _ in range(_MOST_ITERATIONS):
            found = stacked(program(dict(zip(names, x, strict=True))), count)
            jacobians = found[len(names) :].T.reshape(count, len(names), len(names))
            change = solved(jacobians, found[: len(names)])
            x = x - np.where(is_open, change, 0)
            is_open &= np.abs(change).max(axis=0) > _CONVERGED * np.abs(x).max(axis=0)
            if not is_open.any():
                break
        return dict(zip(names, np.where(is_open, np.nan, x), strict=True))


def stacked(values: list[Array], count: int) -> Array:
    """Numbers and arrays of `count` places, as (value, place)."""
    rows = np.empty((len(values), count))
    for row, value in zip(rows, values, strict=True):
        row[:] = value
    return rows


def solved(matrices: Array, sides: Array) -> Array:
    """Solve systems of the shapes (place, row, column) and (row, place). NaN if one is singular."""
    try:
        return np.linalg.solve(matrices, sides.T[..., None])[..., 0].T
    except np.linalg.LinAlgError:
        return np.full_like(sides, np.nan)


@dataclass(frozen=True, eq=False)
class Initial:
    """The value of each of a file's variables after INITIAL, once the `solves` have been made."""

    solves: list[Solve]
    values: dict[str, Node]

    def evaluate(self, known: Values, count: int) -> dict[str, Array]:
        """The values at `count` places. One that is the same at all of them stays a number."""
        values = dict(known)
        for solve in self.solves:
            values |= solve.solution(values, count)
        return dict(zip(self.values, evaluated(list(self.values.values()), values), strict=True))

    @property
    def variables(self) -> set[str]:
        """The names of all that the values depend on."""
        trees = [tree for s in self.solves for tree in (*s.residuals, *s.guesses.values())]
        return variables_of([*trees, *self.values.values()])


def solved_block(execution: Execution, statement: Syntax) -> Syntax:
    """The block that a SOLVE statement names."""
    execution.require_no_branch("SOLVE")
    name = statement["block_name"]
    if name not in execution.declared.blocks:
        raise execution.refusal(name, f"SOLVE names {name}, and there is no such block. Add it.")
    return execution.declared.blocks[name]


def initial_of(execution: Execution, own: Mapping[str, str]) -> Initial:
    """Run INITIAL. `own` gives the name that each of the file's variables has outside it."""
    solves: list[Solve] = []

    def solve(statement: Syntax) -> None:
        block = solved_block(execution, statement)
        if block["kind"] == "ProcedureBlock":
            execution.call(block["name"], [])
        else:
            solves.append(_solve(execution, statement, block, len(solves)))

    execution.handlers = {"SolveBlock": solve}
    if block := execution.declared.blocks.get("INITIAL"):
        execution.run(block)
    return Initial(solves, {outside: execution.values[name] for name, outside in own.items()})


def _solve(execution: Execution, statement: Syntax, block: Syntax, serial: int) -> Solve:
    """Turn a block into equations, and let its states stand for their solution."""
    before = {name: execution.values[name] for name in execution.declared.states}
    unknowns = {name: Node(f"{name} of solve {serial}") for name in before}
    execution.values |= unknowns
    equations = equations_of(execution, block)
    if equations.rates and not statement["steadystate"]:
        reason = "in INITIAL, a block with rates needs STEADYSTATE. Write that in place of METHOD."
        raise execution.refusal("SOLVE", reason)
    residuals = equations.residuals + [
        minus(rate, over(minus(unknowns[name], before[name]), number(_FOR_EVER)))
        for name, rate in equations.rates.items()
    ]
    used = variables_of(equations.residuals)
    names = (
        list(equations.rates)
        or block.get("solvefor")
        or [n for n in before if unknowns[n].op in used]
    )
    if len(names) != len(residuals) or not set(names) <= set(before) or not names:
        reason = f"{block['name']} has {len(residuals)} equations for {len(names)} states. Mend it."
        raise execution.refusal(block["name"], reason)
    execution.values |= equations.conserved
    others = {unknowns[name].op: before[name] for name in before if name not in names}
    execution.values = substituted(execution.values, others)
    residuals = list(substituted(dict(enumerate(residuals)), others).values())
    return Solve({unknowns[name].op: before[name] for name in names}, residuals)
