"""Mechanisms from .mod files at rest, and their response to small changes of v.

In a region, the ions' variables are replaced by their formulas. That leaves x' = F(x, v) for the
states of all its files together, and the currents I(x, v). At rest F = 0, and the admittance is

    Y(s) = I_v + I_x (s - F_x)⁻¹ F_v
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache, partial, reduce
from operator import or_

import numpy as np

from cablefx.expressions.tree import ZERO, Node, apply, number
from cablefx.mechanisms.nmodl.bundle import Bundle
from cablefx.mechanisms.nmodl.ions import Species
from cablefx.mechanisms.nmodl.patches import Patches, at_patches
from cablefx.mechanisms.steady import NUDGE, SteadyCurrent, slope_of
from cablefx.model.passive import US_PER_UM2
from cablefx.nmodl.algebra import (
    derivative,
    minus,
    over,
    plus,
    substituted,
    times,
    variables_of,
    where,
)
from cablefx.nmodl.declarations import ion_variables
from cablefx.nmodl.initial import solved, stacked
from cablefx.nmodl.program import Program, evaluated
from cablefx.nmodl.translation import Dynamics
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError

# In ms. A state that a file holds at a bound returns there within this time.
_INSTANT = number(1e-6)
# In ms: the first implicit step towards rest, and the last, which is one of Newton's method.
_FIRST_STEP = 1.0
_FOR_EVER = 1e12
_MOST_STEPS = 200
# After a change below this share of a state, or that of the largest one, only rounding is left.
_SETTLED = 1e-8
_NEGLIGIBLE = 1e-14
# A sum of rates that cancels to this share at all of these voltages in mV is conserved.
_CANCELLED = 1e-13
_VOLTAGES = (-63.71, -91.37, -23.19)
# Per ms. Slower growth takes hours.
_GROWTH = 1e-7
_CURE = "Run the case with a small sinusoidal current instead."


class RestingRegion:
    """All the mechanisms on some patches of one region.

    Args:
        parts: The dynamics of each of their bundles, with the term that its currents go through.
        ions: The formulas of the reversals that follow Nernst's equation.
        values: All variables after INITIAL, each a number or an array on the patches.
        rows, weights: The patches' unknowns, and what turns their densities into nA and µS.
    """

    def __init__(
        self,
        parts: Sequence[tuple[Dynamics, int | None]],
        ions: Mapping[str, Node],
        values: Mapping[str, Array],
        rows: Array,
        weights: Array,
    ) -> None:
        self.rows = rows
        self._weights = weights
        dynamics = reduce(or_, (part for part, _ in parts))
        rates, formulas = _rates_and_formulas(dynamics)
        formulas = _resolved({**formulas, **dynamics.currents, **dynamics.concentrations, **ions})
        currents: dict[int | None, Node] = {}
        for part, through in parts:
            currents[through] = plus(currents.get(through, ZERO), *part.currents.values())
        currents = substituted(currents, formulas)
        rates = _needed(substituted(rates, formulas), variables_of(currents.values()))
        self._names = list(rates)
        self._throughs = list(currents)
        trees = [*rates.values(), *currents.values()]
        values = {**values, "dt": np.zeros(())}
        _require_autonomous(
            dynamics, trees, values | {"v": np.array(_VOLTAGES[0]), "t": np.zeros(())}
        )

        constants = {name: x for name, x in values.items() if name not in rates}
        pools = [formulas[name] for name in dynamics.concentrations]
        pools = [pool for pool in pools if pool.variables <= variables_of(trees)]
        self._values = Program(trees, constants)
        self._slopes = Program([derivative(tree, x) for tree in trees for x in rates], constants)
        self._pools = Program(pools, constants)
        self._states = stacked([values[name] for name in rates], len(rows))
        self._steps = np.full(len(rows), _FIRST_STEP)
        self._conserved = self._conserved_sums()

    def _evaluated(self, program: Program, x: Array, v: Array) -> Array:
        """A program's values as (output, patch), with a straight line across a 0/0 in v."""

        def at(voltages: Array) -> Array:
            given = dict(zip(self._names, x, strict=True), v=voltages)
            return stacked(program(given), len(v))

        if np.isfinite(found := at(v)).all():
            return found
        return np.where(np.isfinite(found), found, (at(v - NUDGE) + at(v + NUDGE)) / 2)

    def _by_states(self, x: Array, v: Array) -> Array:
        """F_x above I_x, as (patch, rate or current, state)."""
        shape = (len(v), len(x) + len(self._throughs), len(x))
        return self._evaluated(self._slopes, x, v).T.reshape(shape)

    @np.errstate(all="ignore")
    def _conserved_sums(self) -> Array:
        """At each patch, the projection onto the sums of states that never change.

        A scheme without CONSERVE has one. Taken from F_x, the projection makes that regular, and
        changes no solution.
        """
        x, size = self._states, len(self._states)
        columns = []
        for v in np.outer(_VOLTAGES, np.ones(len(self.rows))):
            columns.append(self._by_states(x, v)[:, :size])
            columns.append(self._evaluated(self._values, x, v)[:size].T[..., None])
        samples = np.nan_to_num(np.concatenate(columns, axis=2), posinf=0, neginf=0)
        sizes = np.linalg.norm(samples, axis=2, keepdims=True)
        sizes[sizes == 0] = 1
        vectors, strengths, _ = np.linalg.svd(samples / sizes, full_matrices=False)
        sums = vectors / sizes * (strengths < _CANCELLED)[:, None]
        projection: Array = sums @ np.linalg.pinv(sums)
        return projection

    def _settle(self, v: Array) -> None:
        """Move the states to rest from where they were last, by ever longer implicit steps."""
        x, size = self._states, len(self._states)
        rates = self._evaluated(self._values, x, v)[:size]
        for _ in range(_MOST_STEPS):
            slopes = self._by_states(x, v)[:, :size] - self._conserved
            change = solved(np.eye(size) / self._steps[:, None, None] - slopes, rates)
            ahead = self._evaluated(self._values, x + change, v)[:size]
            is_sound = np.isfinite(ahead + change).all(axis=0)
            is_sound &= (self._evaluated(self._pools, x + change, v) >= 0).all(axis=0)
            x[:, is_sound] += change[:, is_sound]
            rates[:, is_sound] = ahead[:, is_sound]
            allowed = _SETTLED * np.abs(x) + _NEGLIGIBLE * np.abs(x).max(axis=0, initial=0)
            is_open = ~(np.abs(change) <= allowed)
            if not is_open.any() and (self._steps == _FOR_EVER).all():
                return
            self._steps = np.minimum(self._steps * np.where(is_sound, 10, 1e-3), _FOR_EVER)
        state, patch = np.unravel_index(np.nan_to_num(np.abs(rates / allowed)).argmax(), x.shape)
        raise InputError(
            f"mechanisms.{self._names[state]} finds no steady value at v = {v[patch]:.4g} mV, so "
            f"there is no resting state to linearise about. {_CURE}"
        )

    @np.errstate(all="ignore")
    def at_rest(self, v: Array) -> Iterator[SteadyCurrent]:
        """The current for each memory, with the states settled at `v`."""
        x, size = self._states, len(self._states)
        if size:
            self._settle(v)
        by_states = self._by_states(x, v)
        by_voltage = slope_of(partial(self._evaluated, self._values, x), v)
        slopes = by_states[:, :size] - self._conserved
        self._require_stable(slopes, v)

        @lru_cache(maxsize=1)  # The memories share it.
        def admittances(s: complex) -> Array:
            following = solved(s * np.eye(size) - slopes, by_voltage[:size])
            through_states = np.einsum("pcx,xp->cp", by_states[:, size:], following)
            return self._weights * (by_voltage[size:] + through_states)

        def admittance(index: int, s: complex) -> Array:
            result: Array = admittances(s)[index]
            return result

        currents = -self._weights * self._evaluated(self._values, x, v)[size:]
        held = self._weights * by_voltage[size:]
        for k, through in enumerate(self._throughs):
            yield SteadyCurrent(through, self.rows, currents[k], held[k], partial(admittance, k))

    def _require_stable(self, slopes: Array, v: Array) -> None:
        rates, modes = np.linalg.eig(np.nan_to_num(slopes))
        for patch, mode in np.argwhere(rates.real > _GROWTH)[:1]:
            raise InputError(
                f"mechanisms.{self._names[np.abs(modes[patch, :, mode]).argmax()]} is unstable "
                f"even with v held at {v[patch]:.4g} mV, so it does not rest there. {_CURE}"
            )


def resting_regions(
    patches: Patches,
    bundles: Sequence[Bundle],
    memories: Mapping[str, Mapping[int, int | None]],
    species: Sequence[Species],
    ions: Mapping[str, Array],
) -> Iterator[RestingRegion]:
    """Each region in which this rank has a current, from the values after INITIAL."""
    for label in patches.regions:
        own = patches.of_regions([label])
        present = [bundle for bundle in bundles if label in bundle.members[0].labels]
        if not (len(own) and any(bundle.dynamics.currents for bundle in present)):
            continue
        values = {name: value[own] for name, value in ions.items()}
        for bundle in present:
            inside = np.flatnonzero(patches.labels[bundle.patches] == label)
            used = bundle.dynamics.variables & bundle.constants.keys() - ions.keys()
            values |= {name: at_patches(bundle.constants[name], inside) for name in used}
            values.update(zip(bundle.names, bundle.states[:, inside], strict=True))
        parts = [(each.dynamics, memories[each.members[0].memory][label]) for each in present]
        weights = US_PER_UM2 * patches.areas[own]
        yield RestingRegion(parts, _nernst(species, own), values, patches.rows[own], weights)


def _nernst(species: Sequence[Species], patches: Array) -> dict[str, Node]:
    """The reversals that follow Nernst's equation on some `patches` of one region."""
    formulas = {}
    for ion in species:
        if ion.by_nernst is not None and ion.by_nernst[patches].any():
            inside, outside, reversal, _ = ion_variables(ion.name)
            ratio = over(Node(outside), Node(inside))
            formulas[reversal] = times(number(ion.slope), apply("log", ratio))
    return formulas


def _rates_and_formulas(dynamics: Dynamics) -> tuple[dict[str, Node], dict[str, Node]]:
    """The states' rates as the step vanishes, and the formulas of those that follow at once."""
    rates = dict(dynamics.rates)
    formulas = {}
    for name, update in dynamics.updates.items():
        if name in update.variables:
            rates[name] = derivative(update, "dt")
        else:
            formulas[name] = update
    for name, corrected in dynamics.corrections.items():
        if name not in corrected.variables:
            formulas[name] = corrected
            rates.pop(name, None)
        elif name in rates:  # It is kept within a bound, at which it may come to rest.
            ahead = plus(Node(name), times(_INSTANT, rates[name]))
            (bounded,) = substituted({name: corrected}, {name: ahead}).values()
            returning = over(minus(bounded, Node(name)), _INSTANT)
            rates[name] = where(apply("==", bounded, ahead), rates[name], returning)
    return rates, formulas


def _resolved(pending: Mapping[str, Node]) -> dict[str, Node]:
    """Some formulas, with each put into those that use it."""
    done: dict[str, Node] = {}
    while ready := {n: t for n, t in pending.items() if t.variables.isdisjoint(pending)}:
        done |= substituted(ready, done)
        pending = {name: tree for name, tree in pending.items() if name not in ready}
    if pending:
        names = ", ".join(pending)
        raise InputError(f"mechanisms: {names} depend on each other without a rate. {_CURE}")
    return done


def _needed(rates: Mapping[str, Node], used: set[str]) -> dict[str, Node]:
    """The rates of the states that act on those `used`. Others, such as counters, need not rest."""
    while more := variables_of(rates[name] for name in used & rates.keys()) - used:
        used = used | more
    return {name: rate for name, rate in rates.items() if name in used}


def _require_autonomous(
    dynamics: Dynamics, trees: Sequence[Node], values: Mapping[str, Array]
) -> None:
    """Refuse `trees` that depend on the time, on the step, or on what happened earlier."""
    used = variables_of(trees)
    if "t" in used:
        tables = (dynamics.rates, dynamics.updates, dynamics.corrections)
        named = [f".{name}" for table in tables for name in table if "t" in table[name].variables]
        what = named[0] if named else ": a current"
        raise InputError(f"mechanisms{what} depends on t, so there is no resting state. {_CURE}")
    for name in sorted(used):
        tree = dynamics.updates.get(name)
        if tree is not None:  # A step of no length must change nothing.
            (kept,) = evaluated([derivative(tree, name)], values)
            has_rate = not (np.abs(kept - 1) > _SETTLED).any()
        elif name in dynamics.rates:
            has_rate = "dt" not in dynamics.rates[name].variables
        else:
            has_rate = name not in dynamics.corrections
        if not has_rate:
            raise InputError(
                f"mechanisms.{name} depends on its earlier values, but has no rate that is free of "
                f"dt, so it cannot be linearised. {_CURE}"
            )
