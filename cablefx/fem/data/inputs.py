"""A problem's data and points on its space, with diagnostics on how each was read."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, cast

import numpy as np

from cablefx.expressions.tree import number
from cablefx.fem import forms, quadrature
from cablefx.fem.checks import thin
from cablefx.fem.data.functions import UNIFORM, Data, Profile, Signal, Sites, constant_value
from cablefx.fem.data.gauges import Gauge, gauge_at
from cablefx.fem.data.reader import DataReader
from cablefx.fem.functional import Functional
from cablefx.fem.space import Entities, Space
from cablefx.fem.zones import Zone
from cablefx.geometry.domain import Location
from cablefx.linalg.matrix import Matrix
from cablefx.model.conditions import Electrode
from cablefx.model.data import GivenData
from cablefx.model.equation import Equation, Material
from cablefx.model.probes import StateProbe
from cablefx.model.roles import Role
from cablefx.support.arrays import Array
from cablefx.support.diagnostics import Diagnostics
from cablefx.support.errors import InputError, at
from cablefx.support.parallel import anywhere, from_root

if TYPE_CHECKING:
    from cablefx.tables.protocol import Protocol

# A point that moved less than this was on the mesh, but for rounding.
_UNMOVED = 1e-9


class Inputs:
    """A problem's data and locations, read on its space. Methods take the key for messages.

    Args:
        material: The coefficients, with the resting value from which the system measures u.
        mass: M.
        zones: The terms of the equation, in the order of the system's.
    """

    def __init__(
        self,
        problem: Equation,
        space: Space,
        read: DataReader,
        material: Material,
        mass: Matrix,
        zones: Sequence[Zone],
        diagnostics: Diagnostics,
    ) -> None:
        self.problem = problem
        self.space = space
        self.read = read
        self.material = material
        self._mass = mass
        self._zones = zones
        self.rest = material.rest
        self.diagnostics = diagnostics
        self._protocols: dict[Hashable, Protocol] = {}

    @cached_property
    def exact(self) -> Data | None:
        """The exact solution, measured from rest."""
        given = self.problem.exact
        return None if given is None else self.from_rest(self.read.data("model.exact", given))

    @cached_property
    def initial(self) -> Data:
        """The initial value, measured from rest: as given, or else the exact solution, or rest."""
        given = self.problem.initial
        if self.problem.initial_charges or (given is None and not self.exact):
            return Data("model.initial")
        return self.resolved(
            self.level("model.initial", cast(GivenData, "exact" if given is None else given))
        )

    @cached_property
    def settled(self) -> Array:
        """u at the nodes before any clamp, boundary value or point charge acts."""
        return self.space.interpolate(self.initial) + self.rest

    def level(self, key: str, given: GivenData) -> Data:
        """Read data that are values of u, and measure them from rest. "exact" is the solution."""
        if not (isinstance(given, str) and given == "exact"):
            return self.from_rest(self.read.data(key, given))
        if self.exact is None:
            raise InputError(f'{key}: "exact" needs model.exact. Add it.')
        return self.exact

    def from_rest(self, data: Data) -> Data:
        """The data less the resting value."""
        if not self.rest:
            return data
        offset = (Signal.of(data.key, number(-self.rest)), UNIFORM)
        return replace(data, terms=(*data.terms, offset))

    def resolved(self, data: Data, entities: Entities | None = None) -> Data:
        """Return `data`, after a warning if they are too thin for the cells or the `entities`."""
        self.diagnostics.warn(thin.data_notes(self.space, data, self.read.end, entities))
        return data

    @cached_property
    def plain_mass(self) -> Matrix:
        """The matrix of (u, v). It is M itself where the capacity is 1."""
        capacity = self.read.profile("model.capacity", self.material.capacity)
        if constant_value(capacity) == 1:
            return self._mass
        return forms.mass_matrix(self.space, UNIFORM, like=self._mass)

    def over_membrane(self, density: Profile, unit: float = 1.0) -> Array:
        """∫ `unit` × `density` × shape function for each unknown; on a neuron, with its spines."""
        spines = self.read.profile("membrane.spines", self.material.spines)

        def per_area(sites: Sites) -> Array:
            return unit * density(sites) * spines(sites)

        return quadrature.load_vectors(self.space, quadrature.for_data(self.space), [per_area])[0]

    def zones(self, role: Role) -> dict[int, Array | None]:
        """The index of each term with a role, and the labels of its cells; None stands for all."""
        return {index: zone.labels for index, zone in enumerate(self._zones) if zone.role is role}

    def memories(self, memory: str) -> dict[int | None, Array | None]:
        """The terms through which a membrane current with some `memory` goes, with their cells.

        A plain current goes through none, which is None. The Caputo form has no plain currents.
        """
        has_memory = memory == "membrane" or self.problem.is_caputo
        return dict(self.zones(Role.LEAK).items()) if has_memory else {None: None}

    def memory_at(self, key: str, point: Functional, memory: str) -> int | None:
        """The term through which a current with some `memory` goes, if it enters at a `point`."""
        memories = self.memories(memory)
        if len(memories) == 1:
            return next(iter(memories))
        comm = self.space.comm
        is_near = np.abs(point.weights) > _UNMOVED
        around = [
            index
            for index, is_touched in self._nodes_of_leaks.items()
            if not anywhere(comm, not is_touched[point.rows[is_near]].all())
        ]
        # A soma's node is also the root of each dendrite.
        soma = {k for g in self.space.domain.regions if g.name == "soma" for k in g.members}
        of_soma = [index for index in around if soma & set(np.asarray(memories[index]))]
        if len(around) == 1 or of_soma:
            return (of_soma or around)[0]
        index = max(around, key=lambda index: self._zones[index].order)
        note = f"{key} lies where regions with different kappa meet; its memory is taken to be"
        self.diagnostics.warn([f"{note} that of kappa = {self._zones[index].order:g}"])
        return index

    @cached_property
    def _nodes_of_leaks(self) -> dict[int, Array]:
        """For each zone of the leak, which of this rank's unknowns lie in it or on its edge."""
        return {index: self.nodes_in(labels) for index, labels in self.zones(Role.LEAK).items()}

    def nodes_in(self, labels: Array | None) -> Array:
        """Which of this rank's unknowns belong to a cell or a patch with some `labels`."""
        space = self.space
        marks = space.zeros()
        for sites, _ in quadrature.for_data(space):
            is_reached = (space.shape_functions(sites.reference) != 0).any(axis=0)
            cells = sites.cells if labels is None else sites.cells[np.isin(sites.labels, labels)]
            marks[space.cell_dofs[cells][:, is_reached]] = 1
        return space.collect(marks) > 0

    def point(self, key: str, location: Location) -> Functional:
        """The shape functions' values at a location: a unit current there, or a probe."""
        with at(key):
            spot = self.space.locate(location)
        if spot.moved > _UNMOVED:
            distance = f"{spot.moved:.3g}{self.problem.units.length}"
            self.diagnostics.facts.append(f"{key}: snapped to the mesh by {distance}")
        space = self.space
        index_map = space.dolfinx.dofmap.index_map
        # One rank has the cell, and others may own some of its unknowns.
        mine = index_map.local_to_global(space.cell_dofs[spot.cells].ravel())
        rows = np.concatenate(space.comm.allgather(mine)) - index_map.local_range[0]
        (weights,) = space.shape_functions(spot.reference[None])
        is_kept = (rows >= 0) & (rows < space.owned) & (weights != 0)
        return Functional(rows[is_kept], weights[is_kept])

    @cached_property
    def gauges(self) -> list[Gauge]:
        """The probes of the mechanisms' states and currents, each in its place."""
        gauges = []
        for name, observable in self.problem.observed().items():
            key = f"probes.{name}"
            asked = cast(StateProbe, self.problem.probes[name]).at
            location = observable.place or asked
            assert location is not None
            point = self.point(key, location)
            if asked not in (None, location):
                gap = self.point_vector(key, asked) - self.point_vector(key, location)
                if anywhere(self.space.comm, (np.abs(gap) > _UNMOVED).any()):
                    note = f"{key}: {observable.of} lies elsewhere, and is reported where it lies"
                    self.diagnostics.warn([f"{note}; remove `at`, or check the index"])
            gauges.append(gauge_at(self.space, name, observable.of, location, point))
        return gauges

    def point_vector(self, key: str, location: Location) -> Array:
        """Return the shape functions' values at a location, as a vector of this rank's unknowns."""
        point = self.point(key, location)
        vector = np.zeros(self.space.owned)
        vector[point.rows] = point.weights
        return vector

    def waveform(self, key: str, electrode: Electrode) -> Data:
        """Read what a stimulus or a clamp imposes, from its formula or from its file."""
        full_key = f"{key}.{electrode.quantity}"
        if electrode.file is None:
            signal = self.read.signal(full_key, getattr(electrode, electrode.quantity))
            return Data(full_key, ((signal, UNIFORM),))
        source = (electrode.file, electrode.column, electrode.units, electrode.quantity)
        if source not in self._protocols:
            read = partial(electrode.read, convert_units=self.problem.units.are_physical)
            with at(f"{key}.file"):
                self._protocols[source] = from_root(self.space.comm, read)
        protocol = self._protocols[source]
        self.diagnostics.facts.append(f"{key}: {protocol.describe()}")
        self.diagnostics.warn(protocol.cautions(self.read.end))
        signal = Signal(
            full_key,
            protocol,
            breaks=lambda end, steps: protocol.times,
            is_polyline=True,
            waveform=source,
        )
        return Data(full_key, ((signal, UNIFORM),))
