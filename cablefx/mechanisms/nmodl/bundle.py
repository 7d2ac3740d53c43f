"""Mechanisms that lie on the same patches with the same memory, and so share their operations."""

import math
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from operator import or_

import numpy as np

from cablefx.mechanisms.nmodl.movers import Mover, movers_of
from cablefx.nmodl.algebra import derivative, plus
from cablefx.nmodl.initial import stacked
from cablefx.nmodl.program import Program, evaluated
from cablefx.nmodl.translation import Translation
from cablefx.support.arrays import Array
from cablefx.support.errors import RunError

# In mV. A formula that is 0/0 at one voltage is evaluated this far from it.
NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class Inserted:
    """A file's mechanism on the cell.

    Attributes:
        labels, patches: Its regions, and the indices of this rank's patches in them.
        values: Each of its own variables before INITIAL, as a number or an array on `patches`.
        memory: As in the case.
    """

    translation: Translation
    labels: tuple[int, ...]
    patches: Array
    values: dict[str, Array]
    memory: str


class Bundle:
    """Some `members` during a run.

    Args:
        rows: The unknown of each of their patches.
        values: All variables at t = 0, each a number or an array on those patches.
        changing: The names of the ions' variables that change in time.
        currents: Those among them that are currents. A state that they drive is a *pool's*.

    Attributes:
        dynamics: The members' together.
        constants: The values of all that never changes.
        names, states: The states' names, and their values as (state, patch).
        ion_currents: The names of the ions' currents that it adds to and that some file reads.
        has_pump: Whether one of those depends on a pool's own state.
    """

    def __init__(
        self,
        members: Sequence[Inserted],
        rows: Array,
        values: Mapping[str, Array],
        changing: Sequence[str],
        currents: Set[str],
    ) -> None:
        self.members = members
        self.patches = members[0].patches
        self.rows = rows
        self.dynamics = dynamics = reduce(or_, (each.translation.dynamics for each in members))
        varying = {"v", "t", *changing, *dynamics.states}
        self.constants = constants = {k: v for k, v in values.items() if k not in varying}

        movers = list(movers_of(dynamics, constants, currents))
        self._of_gates = [mover for mover in movers if currents.isdisjoint(mover.inputs)]
        self._of_pools = [mover for mover in movers if mover not in self._of_gates]
        movers = self._of_gates + self._of_pools
        moving = [name for mover in movers for name in mover.names]
        self.names = list(dict.fromkeys([*moving, *dynamics.states]))
        self.states = stacked([values[name] for name in self.names], len(rows))
        ends = np.cumsum([0, *(len(mover.names) for mover in movers)])
        self._before = self.states.copy()  # At the start of the step.
        self._parts = {
            m: self._before[a:b] for m, (a, b) in zip(movers, pairwise(ends), strict=True)
        }
        self._gate_count = ends[len(self._of_gates)]
        self._by_name = dict(zip(self.names, self.states, strict=True))
        self._before_by_name = dict(zip(self.names, self._before, strict=True))

        self.ion_currents = [name for name in dynamics.currents if name in changing]
        total = plus(*dynamics.currents.values())
        of_ions = [dynamics.currents[name] for name in self.ion_currents]
        self._currents = Program([total, derivative(total, "v"), *of_ions], constants)
        self._of_ions = Program(of_ions, constants)
        self._midway = {n: k for k, n in enumerate(self.names) if n in self._of_ions.inputs}
        self.has_pump = any(name in self._midway for m in self._of_pools for name in m.names)
        self._corrections = Program(list(dynamics.corrections.values()), constants)
        self._concentrations = Program(list(dynamics.concentrations.values()), constants)
        self._ions_of_gates, self._ions_of_pools, self._ions_of_settling = (
            [name for name in changing if any(name in each.inputs for each in some)]
            for some in (self._of_gates, self._of_pools, [self._corrections, self._concentrations])
        )
        self._ions_of_currents = [name for name in changing if name in self._currents.inputs]

    def values(
        self, u: Array, t: float, ions: Mapping[str, Array], names: Sequence[str]
    ) -> dict[str, Array]:
        """The states, v, t and the ions' variables with some `names`, on the bundle's patches."""
        values = {name: ions[name].take(self.patches) for name in names}
        values.update(self._by_name, v=u.take(self.rows), t=np.array(t))
        return values

    def move_gates(self, middle: Array, t: float, ions: Mapping[str, Array]) -> None:
        """Begin a step, from u, t and the ions' values in its middle: advance all but the pools."""
        self._before[:] = self.states
        if self._of_gates:
            self._move(self._of_gates, 0, self.values(middle, t, ions, self._ions_of_gates))

    def add_ion_currents(
        self, middle: Array, t: float, ions: Mapping[str, Array], totals: Mapping[str, Array]
    ) -> None:
        """Add its ions' currents in the middle of the step to their `totals` on all patches."""
        values = self.values(middle, t, ions, self._ions_of_currents)
        halfway = (self._before + self.states) * 0.5
        values.update((name, halfway[index]) for name, index in self._midway.items())
        for index, (name, value) in enumerate(
            zip(self.ion_currents, self._of_ions(values), strict=True)
        ):
            if not math.isfinite(np.add.reduce(value, axis=None)):
                nudged = self._of_ions(values | {"v": values["v"] + NUDGE})[index]
                value = np.where(np.isfinite(value), value, nudged)
            totals[name][self.patches] += value

    def move_pools(self, middle: Array, t: float, ions: Mapping[str, Array]) -> None:
        """Advance the pools from the start of the step, once `ions` has the currents."""
        if self._of_pools:
            values = self.values(middle, t, ions, self._ions_of_pools) | self._before_by_name
            self._move(self._of_pools, self._gate_count, values)

    def _move(self, movers: Sequence[Mover], first: int, values: dict[str, Array]) -> None:
        moved = np.concatenate([mover.moved(self._parts[mover], values) for mover in movers])
        if not math.isfinite(np.add.reduce(moved, axis=None)):
            exact, nudged = (
                np.concatenate([mover.mended(self._parts[mover], given) for mover in movers])
                for given in (values, values | {"v": values["v"] + NUDGE})
            )
            moved = np.where(np.isfinite(exact), exact, nudged)
            require_finite(dict(zip(self.names[first:], moved, strict=False)), values["v"])
        self.states[first : first + len(moved)] = moved

    def settle(self, u: Array, t: float, ions: Mapping[str, Array]) -> None:
        """Correct the states at a step's end, and write their concentrations into `ions`."""
        dynamics = self.dynamics
        if not (dynamics.corrections or dynamics.concentrations):
            return
        values = self.values(u, t, ions, self._ions_of_settling)
        if dynamics.corrections:
            corrected = stacked(self._corrections(values), len(self.rows))
            for name, value in zip(dynamics.corrections, corrected, strict=True):
                self._by_name[name][:] = value
        for name, value in zip(dynamics.concentrations, self._concentrations(values), strict=True):
            ions[name][self.patches] = value

    def currents(self, u: Array, t: float, ions: Mapping[str, Array]) -> list[Array]:
        """The whole outward density in mA/cm², its slope in v, and then the `ion_currents`."""
        return self._currents(self.values(u, t, ions, self._ions_of_currents))

    def mended_currents(self, u: Array, t: float, ions: Mapping[str, Array]) -> list[Array]:
        """The same, also where a formula is 0/0. What is still not finite stops the run."""
        pairs = zip(self.currents(u, t, ions), self.currents(u + NUDGE, t, ions), strict=True)
        found = [np.where(np.isfinite(value), value, nudged) for value, nudged in pairs]
        if not np.isfinite(np.sum(found[0] + found[1])):
            values = self.constants | self.values(u, t, ions, list(ions))
            for translation in (member.translation for member in self.members):
                total = plus(*translation.dynamics.currents.values())
                both = evaluated([plus(total, derivative(total, "v"))], values)
                require_finite({f"{translation.name}.current": both[0]}, values["v"])
        return found


def require_finite(values: Mapping[str, Array], voltages: Array) -> None:
    """Stop the run if one of some variables, each named "MECHANISM.variable", is not finite."""
    for name, value in values.items():
        if (is_bad := ~np.isfinite(value + 0 * voltages)).any():
            raise RunError(
                f"mechanisms.{name} is not finite at v = {voltages[is_bad][0]:.4g} mV. Check its "
                "parameters and that its ions' concentrations stay positive, or take shorter steps."
            )
