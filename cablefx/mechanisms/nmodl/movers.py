"""How states advance over one step, with all else held at its value in the step's middle.

Each way is of second order, and exact for a state whose rate is linear in it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Set

import numpy as np

from cablefx.expressions.operations import Values
from cablefx.expressions.tree import ZERO, Node, apply
from cablefx.nmodl.algebra import (
    derivative,
    is_linear,
    minus,
    over,
    plus,
    substituted,
    times,
    where,
)
from cablefx.nmodl.initial import solved, stacked
from cablefx.nmodl.program import Program
from cablefx.nmodl.translation import Dynamics
from cablefx.support.arrays import Array

# A table reaches this far to either side of 0 mV. Beyond, the formulas are evaluated.
_REACH = 150.0
# Entries for each mV. Straight lines between them miss a rate that grows e-fold in 5 mV by 5e-6.
_PER_MILLIVOLT = 32
# A scheme's entries are whole matrices, and its rates change more gently.
_PER_MILLIVOLT_OF_SCHEMES = 8
_LARGEST_TABULATED_SCHEME = 30
# Entries lie this many mV off round voltages, at which formulas are often 0/0.
_OFF_ROUND = 1.37e-4
# Where a straight line misses by more than this share, as at a jump, the formulas are evaluated.
_WORST_MISS = 1e-3
# The diagonal with which the Rosenbrock method of two stages damps the fastest rates entirely.
_DIAGONAL = 1 - 0.5**0.5
_DT = Node("dt")


class Mover(ABC):
    """Advances the states `names`, which must be neighbours in the array of states.

    Attributes:
        inputs: The names of the values that it needs.
    """

    names: list[str]
    inputs: tuple[str, ...]

    @abstractmethod
    def moved(self, states: Array, values: Mapping[str, Array]) -> Array:
        """Its `states` after the step, as (state, patch). NaN asks for `mended`."""

    def mended(self, states: Array, values: Mapping[str, Array]) -> Array:
        """The same by a slower way, if it has one that serves more voltages."""
        return self.moved(states, values)


class _Table:
    """A function of the voltage, whose values have the shape (..., voltage)."""

    def __init__(self, function: Callable[[Array], Array], density: int) -> None:
        self._function = function
        self._density = np.array(float(density))  # NumPy converts a Python number anew each time.
        count = int(2 * _REACH * density)
        samples = function(np.arange(2 * count + 1) / (2 * density) - _REACH + _OFF_ROUND)
        left, middle, right = samples[..., :-1:2], samples[..., 1::2], samples[..., 2::2]
        # The first axis holds the terms of one state's change, which are judged together.
        misses = np.abs((left + right) / 2 - middle).max(axis=0)
        is_good = misses <= _WORST_MISS * np.abs(middle).max(axis=0)
        lines = np.where(is_good, [left, right - left], np.nan)
        # Voltages beyond the ends are clipped onto entries that are not numbers.
        self._lines = np.pad(lines, [(0, 0)] * (lines.ndim - 1) + [(1, 1)], constant_values=np.nan)
        self._origin = np.array(1 + (_REACH - _OFF_ROUND) * density)

    def __call__(self, voltages: Array) -> Array:
        positions = voltages * self._density
        positions += self._origin
        floors = np.floor(positions)
        lines = self._lines.take(floors.astype(np.intp), axis=-1, mode="clip")
        values, slopes = lines[0], lines[1]
        positions -= floors
        slopes *= positions
        values += slopes
        return values

    def mended(self, voltages: Array) -> Array:
        """The values, also where the table has none."""
        values = self(voltages)
        is_missing = np.isnan(values).reshape(-1, len(voltages)).any(axis=0)
        values[..., is_missing] = self._function(voltages[is_missing])
        return values


class _ByTable(Mover):
    """States whose change over a step is linear in them, with factors that depend on v alone."""

    inputs = ("v",)
    _table: _Table

    def moved(self, states: Array, values: Mapping[str, Array]) -> Array:
        return self._applied(self._table(values["v"]), states)

    def mended(self, states: Array, values: Mapping[str, Array]) -> Array:
        return self._applied(self._table.mended(values["v"]), states)

    @abstractmethod
    def _applied(self, factors: Array, states: Array) -> Array:
        """The states after a step, from the table's values."""


class _TabulatedGates(_ByTable):
    """States that each change by a + b x."""

    def __init__(self, changes: Mapping[str, Node], constants: Values) -> None:
        self.names = list(changes)
        offsets = substituted(changes, dict.fromkeys(changes, ZERO)).values()
        factors = (derivative(change, name) for name, change in changes.items())
        program = Program([*offsets, *factors], constants)

        def coefficients(v: Array) -> Array:
            return stacked(program({"v": v}), len(v)).reshape(2, len(changes), len(v))

        self._table = _Table(coefficients, _PER_MILLIVOLT)

    def _applied(self, factors: Array, states: Array) -> Array:
        result: Array = factors[1] * states
        result += factors[0]
        result += states
        return result


class _TabulatedScheme(_ByTable):
    """States with x' = A x + c, which the exponential of that matrix advances exactly."""

    def __init__(self, rates: Mapping[str, Node], constants: Values) -> None:
        from scipy.linalg import expm

        self.names = list(rates)
        size = len(rates)
        offsets = substituted(rates, dict.fromkeys(rates, ZERO))
        rows = ([*(derivative(rates[x], y) for y in rates), offsets[x]] for x in rates)
        program = Program([times(_DT, entry) for row in rows for entry in row], constants)

        def changes(v: Array) -> Array:
            matrices = np.zeros((len(v), size + 1, size + 1))
            matrices[:, :size] = stacked(program({"v": v}), len(v)).T.reshape(-1, size, size + 1)
            is_finite = np.isfinite(matrices).all(axis=(1, 2))
            matrices[is_finite] = expm(matrices[is_finite]) - np.eye(size + 1)
            return matrices[:, :size].T

        self._table = _Table(changes, _PER_MILLIVOLT_OF_SCHEMES)

    def _applied(self, factors: Array, states: Array) -> Array:
        result: Array = states + factors[-1] + np.einsum("jip,jp->ip", factors[:-1], states)
        return result


class _ByFormulas(Mover):
    """States that each have a formula for their change."""

    def __init__(self, changes: Mapping[str, Node], constants: Values) -> None:
        self.names = list(changes)
        self._program = Program([plus(Node(x), change) for x, change in changes.items()], constants)
        self.inputs = self._program.inputs

    def moved(self, states: Array, values: Mapping[str, Array]) -> Array:
        return stacked(self._program(values), states.shape[1])


class _ByRosenbrock(Mover):
    """States whose rates depend on each other in any way."""

    def __init__(self, rates: Mapping[str, Node], constants: Values) -> None:
        self.names = list(rates)
        steps = [times(_DT, rate) for rate in rates.values()]
        self._steps = Program(steps, constants)
        self._slopes = Program([derivative(step, x) for step in steps for x in rates], constants)
        self.inputs = self._steps.inputs

    def moved(self, states: Array, values: Mapping[str, Array]) -> Array:
        size, count = states.shape
        slopes = stacked(self._slopes(values), count).T.reshape(count, size, size)
        matrices = np.eye(size) - _DIAGONAL * slopes
        first = solved(matrices, stacked(self._steps(values), count))
        ahead = {**values, **dict(zip(self.names, states + first, strict=True))}
        second = solved(matrices, stacked(self._steps(ahead), count) - 2 * first)
        result: Array = states + 1.5 * first + 0.5 * second
        return result


def movers_of(dynamics: Dynamics, constants: Values, currents: Set[str]) -> Iterator[Mover]:
    """The cheapest way for each state. Those that the ions' `currents` drive are kept apart."""
    uniform = {name for name, value in constants.items() if not np.ndim(value)} | {"v"}

    def fits_a_table(trees: Mapping[str, Node]) -> bool:
        used = {name for tree in trees.values() for name in tree.variables}
        return used <= uniform | trees.keys() and is_linear(trees.values(), trees)

    changes = {name: minus(update, Node(name)) for name, update in dynamics.updates.items()}
    for names in _coupled(dynamics.rates):
        rates = {name: dynamics.rates[name] for name in names}
        if len(names) == 1:
            changes[names[0]] = _exponential_change(names[0], rates[names[0]])
        elif fits_a_table(rates) and len(names) <= _LARGEST_TABULATED_SCHEME:
            yield _TabulatedScheme(rates, constants)
        else:
            yield _ByRosenbrock(rates, constants)
    gates = {name: change for name, change in changes.items() if fits_a_table({name: change})}
    if gates:
        yield _TabulatedGates(gates, constants)
    driven = {name: change for name, change in changes.items() if change.variables & currents}
    others = {name: changes[name] for name in changes if name not in gates | driven}
    yield from (_ByFormulas(some, constants) for some in (others, driven) if some)


def _exponential_change(name: str, rate: Node) -> Node:
    """The change of x over a step, by the exact solution of its rate's tangent."""
    slope = derivative(rate, name)
    duration = over(apply("expm1", times(_DT, slope)), slope)
    return times(rate, where(slope, duration, _DT))


def _coupled(rates: Mapping[str, Node]) -> list[list[str]]:
    """The states in groups, such that no rate depends on a state of another group."""
    groups: list[set[str]] = []
    for name, rate in rates.items():
        joined = {name, *(rate.variables & rates.keys())}
        touched = [group for group in groups if group & joined]
        groups = [*(group for group in groups if group not in touched), joined.union(*touched)]
    return [[name for name in rates if name in group] for group in groups]
