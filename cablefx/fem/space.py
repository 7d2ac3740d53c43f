"""The Lagrange space on a domain. Vectors are NumPy arrays of this rank's own unknowns."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import basix
import basix.ufl
import numpy as np
from dolfinx import fem, la

from cablefx.fem.data.functions import Profile, Sites
from cablefx.geometry import lattice
from cablefx.geometry.domain import Domain
from cablefx.geometry.locate import PointLocator
from cablefx.geometry.mapping import CellMap
from cablefx.linalg.choice import Layout
from cablefx.linalg.multigrid import Lattice
from cablefx.support import memory
from cablefx.support.arrays import Array

# An array of this many numbers stays in the cache while an expression is evaluated.
_POINTS_PER_CHUNK = 60_000


@dataclass(frozen=True, eq=False)
class Entities:
    """Facets, edges or vertices, each on the one rank that owns it."""

    dim: int
    indices: Array


class Space:
    """Continuous Lagrange elements with evenly spaced nodes.

    Attributes:
        dolfinx, element: The same as DOLFINx's function space, and as Basix's element.
        cell_dofs: The unknowns of each cell, numbered with this rank's own first.
        owned, size: The number of unknowns on this rank, and on all.
        locate: Finds a location in the mesh.
    """

    def __init__(self, domain: Domain, degree: int) -> None:
        self.domain = domain
        self.degree = degree
        self.comm = domain.comm
        variant = basix.LagrangeVariant.equispaced
        self.dolfinx = fem.functionspace(
            domain.mesh, basix.ufl.element("Lagrange", domain.cell, degree, variant)
        )
        self.element = lattice.lagrange(domain.cell, degree)
        self.map = CellMap(
            domain.mesh, is_even=bool(domain.grid) and not lattice.is_simplex(domain.cell)
        )
        self.cell_dofs: Array = self.dolfinx.dofmap.list
        self.owned: int = self.dolfinx.dofmap.index_map.size_local
        self.size: int = self.dolfinx.dofmap.index_map.size_global
        self.locate = PointLocator(domain)
        self._ghosted = la.vector(self.dolfinx.dofmap.index_map)

    @property
    def x(self) -> Array:
        """The coordinates of this rank's own unknowns."""
        return np.asarray(self.dolfinx.tabulate_dof_coordinates()[: self.owned])

    @property
    def layout(self) -> Layout:
        """What the choice of a linear solver depends on. All ranks ask together."""
        capacity = memory.capacity(self.comm)
        on_lattice = None
        if grid := self.domain.grid:
            on_lattice = Lattice(grid.nodes(self.degree), grid.size, self._lattice_indices)
        return Layout(self.domain.dim, self.degree, self.size, self.comm.size, capacity, on_lattice)

    def _lattice_indices(self) -> list[Array]:
        grid = self.domain.grid
        assert grid is not None
        axes = zip(self.x.T, grid.origin, grid.size, grid.cubes.counts, strict=False)
        return [
            np.rint((x - origin) * (self.degree * cubes / size)).astype(np.int32)
            for x, origin, size, cubes in axes
        ]

    def zeros(self) -> Array:
        """A zero vector that also has entries for ghosts."""
        return np.zeros(len(self._ghosted.array))

    def collect(self, with_ghosts: Array) -> Array:
        """Add the ghosts' entries to their owners', and return the owned ones."""
        self._ghosted.array[:] = with_ghosts
        self._ghosted.scatter_reverse(la.InsertMode.add)
        return np.array(self._ghosted.array[: self.owned])

    def with_ghosts(self, owned: Array) -> Array:
        """A vector's entries for this rank's own unknowns, and then for its ghosts."""
        self._ghosted.array[: self.owned] = owned
        self._ghosted.scatter_forward()
        return np.array(self._ghosted.array)

    def evaluate(self, with_ghosts: Array, sites: Sites) -> Array:
        """The values of a vector's function at `sites`, as (cell, point)."""
        result: Array = (
            with_ghosts[self.cell_dofs[sites.cells]] @ self.shape_functions(sites.reference).T
        )
        return result

    def function(self, owned: Array) -> fem.Function:
        """A new DOLFINx function with these values, its ghosts up to date."""
        u = self._template.copy()  # A copy shares MPI communicators, of which there are few.
        u.name = "u"
        u.x.array[:] = self.with_ghosts(owned)
        return u

    @cached_property
    def _template(self) -> fem.Function:
        return fem.Function(self.dolfinx)

    def shape_functions(self, reference: Array) -> Array:
        """The value of each shape function at reference points: (point, function)."""
        return np.asarray(self.element.tabulate(0, np.ascontiguousarray(reference))[0, :, :, 0])

    def groups(self, entities: Entities | None) -> Iterator[tuple[int, Array]]:
        """The cells that hold `entities` as their first, second, ... entity. None means all cells.

        Every rank gets every group, even if empty, because a profile may compile collectively.
        """
        if entities is None:
            yield 0, np.arange(len(self.domain.labels))
            return
        cells, local = self.domain.hosts(entities.dim, entities.indices)
        for index in range(len(lattice.sub_entities(self.domain.cell, entities.dim)[1])):
            yield index, cells[local == index]

    def sites(
        self, cells: Array, reference: Array, tangents: Array
    ) -> Iterator[tuple[Sites, Array]]:
        """Reference points in cells, in chunks that fit the cache, with their stretch factors."""
        labels = self.domain.labels
        for chunk in np.array_split(cells, 1 + len(cells) * len(reference) // _POINTS_PER_CHUNK):
            x, stretch = self.map.at(chunk, reference, tangents)
            # A user's mesh can have ghost cells, which carry no label.
            yield (
                Sites(x, chunk, reference, labels.take(chunk, mode="clip"), self.domain.medium),
                stretch,
            )

    def nodes(self, entities: Entities | None = None) -> Iterator[tuple[Sites, Array]]:
        """The nodes on some entities, or of all cells, with their unknowns."""
        dim = entities.dim if entities else self.domain.dim
        for index, cells in self.groups(entities):
            local = self.element.entity_closure_dofs[dim][index]
            for sites, _ in self.sites(cells, self.element.points[local], np.zeros((0, dim))):
                yield sites, self.cell_dofs[sites.cells][:, local]

    def touched(self, entities: Entities) -> Array:
        """Which of this rank's unknowns lie on the entities."""
        marks = self.zeros()
        for _, dofs in self.nodes(entities):
            marks[dofs] = 1
        return self.collect(marks) > 0

    def interpolate(
        self, profile: Profile, nodes: list[tuple[Sites, Array]] | None = None
    ) -> Array:
        """The values of `profile` at `nodes`, or at all; their mean where cells disagree."""
        sums = self.zeros()
        counts = self.zeros()
        for sites, dofs in self.nodes() if nodes is None else nodes:
            np.add.at(sums, dofs.ravel(), sites.full(profile(sites)).ravel())
            np.add.at(counts, dofs.ravel(), 1.0)
        result: Array = self.collect(sums) / self.collect(counts).clip(1)
        return result
