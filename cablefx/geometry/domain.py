"""A distributed mesh with its named parts."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from dolfinx import la
from dolfinx.mesh import Mesh, MeshTags

from cablefx.geometry.blocks import StructuredGrid
from cablefx.geometry.medium import Medium
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError, excerpt, suggestion
from cablefx.support.parallel import Comm

_UNTAGGED = -(2**31) - 1  # The label of a cell without a tag. DOLFINx's tags have 32 bits.


@dataclass(frozen=True)
class SwcPoint:
    """A location on a neuron, by its id in the SWC file."""

    id: int


type Location = Sequence[float] | str | SwcPoint


@dataclass(frozen=True, eq=False)
class MeshPoint:
    """A point of the mesh.

    Attributes:
        cells: The cell that holds the point on one rank, and nothing on the others.
        reference: Its coordinates in the reference cell.
        moved: How far it is from the location that was asked for.
    """

    cells: Array
    reference: Array
    moved: float = 0.0


@dataclass(frozen=True, eq=False)
class Group:
    """A named or numbered part of a mesh.

    A region's `members` are cell labels. Those of any other group are this rank's own entities.
    """

    name: str | None
    number: int | None
    dim: int
    members: Array

    def __str__(self) -> str:
        return self.name or str(self.number)


@dataclass(frozen=True, eq=False)
class Domain:
    """A distributed mesh with its regions, its boundary groups and its medium.

    Attributes:
        mesh: The cells. None are ghosted, unless the user made the mesh.
        labels: A number for each owned cell. Cells share one if they are in the same regions.
        regions, boundaries: The groups of cells, and those of lower dimension.
        medium: What the cells stand for: themselves, or the tubes of a neuron.
        locator: Finds locations, where a search by coordinates would not do.
        slack: How far outside the mesh a location may be, as a share of the nearest cell's size.
        summary, notes: What the user should know about how the mesh was read.
        group_hints: The notes that may explain why a group is missing.
        grid: The cubes that the cells fill, if the domain is a built-in shape.
    """

    mesh: Mesh
    labels: Array
    regions: Sequence[Group] = ()
    boundaries: Sequence[Group] = ()
    medium: Medium = field(default_factory=Medium)
    locator: Callable[[Location], MeshPoint] | None = None
    slack: float = 0.05
    summary: Sequence[str] = ()
    notes: Sequence[str] = ()
    group_hints: Sequence[str] = ()
    grid: StructuredGrid | None = None

    @property
    def comm(self) -> Comm:
        """The ranks that share the mesh."""
        comm: Comm = self.mesh.comm
        return comm

    @property
    def dim(self) -> int:
        """The dimension of the cells."""
        return int(self.mesh.topology.dim)

    @property
    def cell(self) -> str:
        """The kind of the cells."""
        return str(self.mesh.topology.cell_name())

    @property
    def cell_count(self) -> int:
        """The number of cells on all ranks."""
        return int(self.mesh.topology.index_map(self.dim).size_global)

    @cached_property
    def exterior(self) -> Array:
        """This rank's facets that touch one cell only."""
        facets = exterior_facets(self.mesh)
        if self.medium.is_plain:
            return facets
        cells, _ = self.hosts(self.dim - 1, facets)
        result: Array = facets[self.medium.can_bound(cells)]
        return result

    def labels_present(self) -> Array:
        """The labels that some cell or patch has, on any rank."""
        patches = self.medium.patches
        mine = np.union1d(self.labels, patches.labels if patches else np.zeros(0, int))
        return np.unique(np.concatenate(self.comm.allgather(mine)))

    def hosts(self, dim: int, entities: Array) -> tuple[Array, Array]:
        """For each entity, a cell that holds it and its index within that cell."""
        topology = self.mesh.topology
        topology.create_connectivity(dim, self.dim)
        topology.create_connectivity(self.dim, dim)
        if not len(entities):
            return entities, entities
        upward = topology.connectivity(dim, self.dim)
        downward = topology.connectivity(self.dim, dim)
        cells = upward.array[upward.offsets[entities]]
        of_cells = downward.array.reshape(downward.num_nodes, -1)[cells]
        return cells, (of_cells == entities[:, None]).argmax(axis=1)

    def region(self, key: str) -> Group:
        """The region with this name or number."""
        with self._hinting():
            return find_group(key, self.regions, "region", self.boundaries, "boundary")

    def boundary(self, key: str) -> Group:
        """The boundary group with this name or number."""
        with self._hinting():
            return find_group(key, self.boundaries, "boundary", self.regions, "region")

    @contextmanager
    def _hinting(self) -> Iterator[None]:
        """Add the mesh's hints on groups to an input error, since a refused case shows no notes."""
        try:
            yield
        except InputError as error:
            hints = "".join(f" Note: {hint}." for hint in self.group_hints)
            raise InputError(f"{error}{hints}") from None


def find_group(
    key: str, groups: Sequence[Group], kind: str, others: Sequence[Group] = (), other: str = ""
) -> Group:
    """The group that `key` names. `others` are groups of another kind, for a better message."""
    found = _matches(key, groups)
    if len(found) == 1:
        return found[0]
    if found and len({g.name for g in found}) == 1:
        members = np.unique(np.concatenate([g.members for g in found]))
        return Group(found[0].name, None, found[0].dim, members)
    if found:
        raise InputError(f"{excerpt(key)} fits several groups. Match the letter case of one.")
    hint = suggestion(key, map(str, groups))
    if _matches(key, others):
        raise InputError(f"{excerpt(key)} is a {other} of the mesh, not a {kind}. {hint}")
    raise InputError(f"the mesh has no {kind} {excerpt(key)}. {hint}")


def _matches(key: str, groups: Sequence[Group]) -> list[Group]:
    """The groups of highest dimension that `key` names: exactly, in any case, or by number."""
    folded = key.strip().casefold()
    found = (
        [group for group in groups if group.name == key]
        or [group for group in groups if (group.name or "").strip().casefold() == folded]
        or [group for group in groups if group.number is not None and str(group.number) == key]
    )
    highest = max((group.dim for group in found), default=0)
    return [group for group in found if group.dim == highest]


def owned_count(mesh: Mesh, dim: int) -> int:
    """How many entities of a dimension this rank owns."""
    return int(mesh.topology.index_map(dim).size_local)


def bounding_box(mesh: Mesh) -> Array:
    """The lowest and the highest corner of the whole mesh."""
    x = mesh.geometry.x.T[: mesh.geometry.dim]
    lowest = [axis.min(initial=np.inf) for axis in x]  # A rank may have no nodes.
    highest = [axis.max(initial=-np.inf) for axis in x]
    corners = np.array(mesh.comm.allgather([lowest, highest]))
    return np.array([corners[:, 0].min(axis=0), corners[:, 1].max(axis=0)])


def exterior_facets(mesh: Mesh) -> Array:
    """This rank's facets that touch one cell only, counting each facet's cells over all ranks.

    DOLFINx's own test takes a junction between ranks for a boundary unless cells are ghosted.
    """
    topology = mesh.topology
    dim = topology.dim
    topology.create_connectivity(dim, dim - 1)
    facets = topology.connectivity(dim, dim - 1)
    counts = la.vector(topology.index_map(dim - 1))
    touched = facets.array[: facets.offsets[owned_count(mesh, dim)]]
    counts.array[:] = np.bincount(touched, minlength=len(counts.array))
    counts.scatter_reverse(la.InsertMode.add)
    return np.flatnonzero(counts.array[: owned_count(mesh, dim - 1)] == 1)


def tagged(mesh: Mesh, tags: Sequence[MeshTags], names: dict[tuple[int, int], str]) -> Domain:
    """A domain from DOLFINx's mesh tags, with `names` by dimension and number."""
    labels = np.full(owned_count(mesh, mesh.topology.dim), _UNTAGGED)
    regions = []
    boundaries = []
    for table in tags:
        owned = table.indices < owned_count(mesh, table.dim)
        entities = table.indices[owned]
        values = table.values[owned]
        values_on_ranks = mesh.comm.allgather(np.unique(values))
        for value in map(int, np.unique(np.concatenate(values_on_ranks))):
            name = names.get((table.dim, value))
            members = entities[values == value]
            if table.dim == mesh.topology.dim:
                labels[members] = value
                regions.append(Group(name, value, table.dim, np.array([value])))
            else:
                boundaries.append(Group(name, value, table.dim, members))
    return Domain(mesh, labels, regions, boundaries)
