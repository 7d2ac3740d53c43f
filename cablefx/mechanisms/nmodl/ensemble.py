"""All mechanisms from .mod files as one `Mechanism`, since the ions couple them.

In a step, the gates advance with v and the concentrations extrapolated to its middle. The ions'
currents there advance the pools. Those give the concentrations at the step's end, Nernst's equation
the reversals, and then come the currents.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from cablefx.fem.data.gauges import Gauge
from cablefx.fem.data.time_grid import TimeGrid
from cablefx.mechanisms.interface import Mechanism, Reader, Step, kind_of
from cablefx.mechanisms.nmodl.bundle import NUDGE, Bundle, Inserted, require_finite
from cablefx.mechanisms.nmodl.gauges import reader_of
from cablefx.mechanisms.nmodl.ions import Species
from cablefx.mechanisms.nmodl.patches import Patches, at_patches
from cablefx.mechanisms.nmodl.resting import RestingRegion, resting_regions
from cablefx.mechanisms.steady import SteadyCurrent
from cablefx.model.passive import US_PER_UM2
from cablefx.nmodl.declarations import ion_variables
from cablefx.support.arrays import Array
from cablefx.support.state import Saved, Stored, Vectors

# The ions' values at the last two steps count as states.
_LEVELS = 2


class Ensemble(Mechanism):
    """Its `rows` are the unknowns of its bundles' patches, one bundle after another.

    Args:
        surroundings: "celsius", and "diam" on all patches.
        memories: For each memory of the case, the term that each region's currents go through.

    Attributes:
        groups: The mechanisms that share a bundle.
        bundles: Once it has started.
        ions: Then also the ions' variables on all patches, at the latest step.
    """

    key = "mechanisms"
    through = None

    def __init__(
        self,
        patches: Patches,
        inserted: Sequence[Inserted],
        species: Sequence[Species],
        surroundings: Mapping[str, Array],
        memories: Mapping[str, Mapping[int, int | None]],
    ) -> None:
        self.patches = patches
        self.inserted = inserted
        self.species = species
        self.surroundings = surroundings
        self._memories = memories
        groups: dict[tuple[tuple[int, ...], str], list[Inserted]] = {}
        for each in inserted:
            groups.setdefault((each.labels, each.memory), []).append(each)
        self.groups = list(groups.values())
        self.changing = [name for ion in species for name in ion.changing]
        self._concentrations = {n for ion in species for n in ion_variables(ion.name)[:2]}
        self._currents = {ion_variables(ion.name)[3] for ion in species} & set(self.changing)

        firsts = [members[0] for members in self.groups]
        indices = np.concatenate([each.patches for each in firsts])
        self.rows = patches.rows[indices]
        # mA/cm² and S/cm² times this give nA and µS.
        self._weights = US_PER_UM2 * patches.areas[indices]
        ends = np.cumsum([0, *(len(each.patches) for each in firsts)]).tolist()
        self._parts = [slice(*pair) for pair in pairwise(ends)]
        self.terms_of_rows = [
            memories[each.memory][label]
            for each in firsts
            for label in patches.labels[each.patches].tolist()
        ]
        self._terms = {memories[each.memory][label] for each in firsts for label in each.labels}
        most = max(sum(len(each.translation.dynamics.states) for each in g) for g in self.groups)
        self.state_count = max(most + _LEVELS * len(self.changing), 1)

    @property
    def terms(self) -> set[int | None]:
        """The terms that its currents go through, with None for plain ones."""
        return self._terms

    @np.errstate(all="ignore")
    def start(self, settled: Array, grid: TimeGrid, first: int) -> None:
        """Run each file's INITIAL, those that write a concentration first, and make the tables."""
        self.tau = grid.tau
        self.ions = ions = {
            name: np.broadcast_to(value, len(self.patches)).astype(float)
            for ion in self.species
            for name, value in (*ion.initial.items(), (ion_variables(ion.name)[3], np.zeros(())))
        }
        self._apply_nernst()
        own: dict[str, Array] = {}
        for each in sorted(self.inserted, key=lambda e: not e.translation.dynamics.concentrations):
            own |= self._initialised(each, settled)
            self._apply_nernst()
        self.bundles = []
        for members in self.groups:
            values = own | self._given(members[0], settled)
            rows = self.patches.rows[members[0].patches]
            self.bundles.append(Bundle(members, rows, values, self.changing, self._currents))
        # A pump's current needs its pool in the middle of the step, which a first pass gives.
        self._passes = bool(self._currents) + any(bundle.has_pump for bundle in self.bundles)
        self._earlier = {n: ions[n].copy() for n in self.changing if n not in self._currents}
        self._places: Array | None = None
        self._densities = np.zeros((2, len(self.rows)))

    def _given(self, inserted: Inserted, settled: Array) -> dict[str, Array]:
        """What the simulator gives a mechanism at t = 0."""
        patches = inserted.patches
        values = {name: at_patches(value, patches) for name, value in self.surroundings.items()}
        values |= {name: value[patches] for name, value in self.ions.items()}
        for ion in self.species:  # What is one number on the whole cell can go into a table.
            reversal = ion_variables(ion.name)[2] if ion.by_nernst is not None else None
            plain = ion.initial.keys() - {reversal, *ion.changing}
            values |= {name: at_patches(ion.initial[name], patches) for name in plain}
        v = settled[self.patches.rows[patches]]
        return values | {"v": v, "t": np.zeros(()), "dt": np.array(self.tau)}

    def _initialised(self, inserted: Inserted, settled: Array) -> dict[str, Array]:
        """A mechanism's own variables after INITIAL. Its concentrations go to the ions."""
        translation = inserted.translation
        dynamics = translation.dynamics
        given = inserted.values | self._given(inserted, settled)
        count = len(inserted.patches)
        found, nudged = (
            translation.initial.evaluate(given | {"v": given["v"] + shift}, count)
            for shift in (0, NUDGE)
        )
        needed = {*dynamics.states, *dynamics.variables}
        values = {name: np.where(np.isnan(x), nudged[name], x) for name, x in found.items()}
        require_finite({name: x for name, x in values.items() if name in needed}, given["v"])
        for name in dynamics.concentrations:
            self.ions[name][inserted.patches] = values[f"{translation.name}.{name}"]
        return values

    def _apply_nernst(self) -> None:
        for ion in self.species:
            ion.apply_nernst(self.ions)

    def _halfway(self) -> dict[str, Array]:
        """The concentrations and reversals half a step ahead. None of the first gets negative."""
        middle = {}
        for name, earlier in self._earlier.items():
            latest = self.ions[name]
            change = latest - earlier
            if name in self._concentrations:
                change *= np.fmin(np.abs(latest / earlier), 1)
            change *= 0.5
            change += latest
            middle[name] = change
            earlier[:] = latest
        return middle

    @np.errstate(all="ignore")
    def advance(self, step: Step) -> None:
        """Move the states and the concentrations, and find the currents at the predicted u."""
        ions = self.ions
        if step.number:
            self._move(step.middle, step.t - self.tau / 2)
        for bundle in self.bundles:
            bundle.settle(step.predicted, step.t, ions)
        self._apply_nernst()
        self._find_currents(step.predicted, step.t, Bundle.currents)
        if not math.isfinite(np.add.reduce(self._densities, axis=None)):
            self._find_currents(step.predicted, step.t, Bundle.mended_currents)
        if not step.number:
            self._earlier = {n: ions[n].copy() for n in self.changing if n not in self._currents}

    def _move(self, u: Array, t: float) -> None:
        """Advance all states, given u and t in the middle of the step."""
        middle = self._halfway()
        for bundle in self.bundles:
            bundle.move_gates(u, t, middle)
        for _ in range(self._passes):
            totals = {name: np.zeros(len(self.patches)) for name in self._currents}
            for bundle in self.bundles:
                if bundle.ion_currents:
                    bundle.add_ion_currents(u, t, middle, totals)
            for bundle in self.bundles:
                bundle.move_pools(u, t, middle | totals)

    def _find_currents(
        self,
        u: Array,
        t: float,
        find: Callable[[Bundle, Array, float, Mapping[str, Array]], list[Array]],
    ) -> None:
        totals: dict[str, Array] = {}
        for bundle, part in zip(self.bundles, self._parts, strict=True):
            density, slope, *of_ions = find(bundle, u, t, self.ions)
            self._densities[0, part] = slope
            self._densities[1, part] = density
            for name, value in zip(bundle.ion_currents, of_ions, strict=True):
                if name not in totals:
                    totals[name] = np.zeros(len(self.patches))
                totals[name][bundle.patches] += value
        self.ions.update(totals)

    def current(self, u: Array, t: float) -> Array:
        """The inward current at each row, with the states as they are."""
        return -self._weights * self._of_bundles(u, t, 0)

    def slope(self, u: Array, t: float) -> Array:
        """The derivative of `current` by u at each row, with the states held."""
        return -self._weights * self._of_bundles(u, t, 1)

    @np.errstate(all="ignore")
    def _of_bundles(self, u: Array, t: float, output: int) -> Array:
        whole = np.zeros(self.rows.max(initial=0) + 1)
        whole[self.rows] = u
        result = np.zeros(len(u))
        for bundle, part in zip(self.bundles, self._parts, strict=True):
            result[part] = bundle.mended_currents(whole, t, self.ions)[output]
        return result

    def add_tangent(self, step: Step, total: Array, memories: Sequence[int]) -> None:
        """Add G and J, each patch's under its own memory."""
        if self._places is None:
            kinds = np.array([kind_of(term, memories) for term in self.terms_of_rows], dtype=int)
            places = kinds * total.shape[2] + self.rows
            self._places = np.concatenate([places, places + total[0].size])
        loads = self._densities * self._weights
        loads[1] = loads[0] * step.predicted.take(self.rows) - loads[1]
        total += np.bincount(self._places, loads.ravel(), total.size).reshape(total.shape)

    def reader(self, gauge: Gauge) -> Reader | None:
        """Read a file's variable or current, or an ion's, on the patches of the gauge's region."""
        return reader_of(gauge, self.patches, self.bundles, self.ions)

    def at_rest(self, u: Array) -> Sequence[SteadyCurrent]:
        """The currents in each region, with all states and concentrations settled at `u`."""
        whole = np.zeros(self.patches.rows.max(initial=0) + 1)
        whole[self.rows] = u
        return [each for region in self._resting for each in region.at_rest(whole[region.rows])]

    @cached_property
    def _resting(self) -> list[RestingRegion]:
        return list(
            resting_regions(self.patches, self.bundles, self._memories, self.species, self.ions)
        )

    def _datasets(self) -> Iterator[tuple[str, Array, list[Array], Array]]:
        """For each region: a name in a checkpoint, the unknowns, some arrays and their part."""
        patches = self.patches
        levels = [*(self.ions[name] for name in self.changing), *self._earlier.values()]
        for label in patches.regions if levels else ():
            part = patches.of_regions([label])
            yield f"ions in region {label}", patches.rows[part], levels, part
        for number, bundle in enumerate(self.bundles):
            for label in bundle.members[0].labels if bundle.names else ():
                part = np.flatnonzero(patches.labels[bundle.patches] == label)
                name = f"states of mechanisms {number} in region {label}"
                yield name, bundle.rows[part], list(bundle.states), part

    def save(self) -> Stored:
        """The states and the ions' last two values, for a checkpoint."""
        return Stored(
            vectors={
                name: Vectors(len(arrays), [array[part] for array in arrays], rows)
                for name, rows, arrays, part in self._datasets()
            }
        )

    def restore(self, saved: Saved) -> None:
        """Restore the states and the ions' values from a checkpoint."""
        for name, rows, arrays, part in self._datasets():
            for array, stored in zip(arrays, saved.vectors(name, rows), strict=True):
                array[part] = stored
