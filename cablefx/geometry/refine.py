"""Uniform refinement of any domain. Children stay on their parent's rank."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import basix.ufl
import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from cablefx.geometry import lattice
from cablefx.geometry.cable.tubes import halves_of
from cablefx.geometry.distribute import create_mesh, find_entities, original_cells, require_room
from cablefx.geometry.domain import Domain, Group, Location, MeshPoint
from cablefx.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Refinement:
    """A domain with cells of half the size. Cell c is piece `piece[c]` of cell `parent[c]`."""

    domain: Domain
    parent: Array
    piece: Array

    def prolong(self, coarse: fem.Function, fine: fem.FunctionSpace) -> fem.Function:
        """Interpolate a function on the coarse domain into the refined domain's space."""
        element = fine.element.basix_element
        cell = self.domain.cell
        # Where the nodes of each piece lie in its parent: (pieces, nodes, dim).
        nodes_in_parent = lattice.map_into(cell, lattice.pieces(cell, 2), element.points)
        result = fem.Function(fine)
        for number, points in enumerate(nodes_in_parent):
            cells = np.flatnonzero(self.piece == number)
            parent_dofs = coarse.function_space.dofmap.list[self.parent[cells]]
            basis = element.tabulate(0, points)[0, :, :, 0]
            result.x.array[fine.dofmap.list[cells]] = coarse.x.array[parent_dofs] @ basis.T
        return result


@dataclass(frozen=True, eq=False)
class _Nodes:
    """The nodes of the refined mesh, as the coarse cells see them.

    Attributes:
        reference: Their places in the reference cell, of shape (nodes per cell, dim).
        numbers: Their global numbers, of shape (coarse cells, nodes per cell).
        x: The coordinates of those that this rank owns, of shape (owned, space dimension).
    """

    reference: Array
    numbers: Array
    x: Array


def refine(domain: Domain) -> Refinement:
    """Halve every edge. Curved cells keep their shape, so the spaces are nested."""
    comm = domain.comm
    cell = domain.cell
    order = domain.mesh.ufl_domain().ufl_coordinate_element().degree
    pieces = lattice.pieces(cell, 2)
    require_room(comm, cell, domain.cell_count * len(pieces), "Use fewer levels.")

    nodes = _new_nodes(domain, order)
    piece_points = lattice.map_into(cell, pieces, lattice.lagrange(cell, order).points)
    piece_nodes = lattice.node_indices(nodes.reference, piece_points)
    cells = nodes.numbers[: len(domain.labels), piece_nodes].reshape(-1, piece_points.shape[1])
    fine = create_mesh(comm, cell, order, cells, nodes.x, np.full(len(cells), comm.rank))

    # `cells` lists all the pieces of one parent before those of the next.
    first_cell = comm.exscan(len(cells)) or 0
    parent, piece = np.divmod(original_cells(fine) - first_cell, len(pieces))
    refined = replace(
        domain,
        mesh=fine,
        labels=domain.labels[parent],
        grid=domain.grid and domain.grid.halved(),
        medium=domain.medium.halved(parent, piece),
        boundaries=[_carried(group, domain, nodes, fine) for group in domain.boundaries],
    )
    if domain.locator:
        refined = replace(refined, locator=_halved(domain.locator, halves_of(parent, piece)))
    return Refinement(refined, parent, piece)


def _new_nodes(domain: Domain, order: int) -> _Nodes:
    """Number the refined mesh's nodes on all ranks alike, as unknowns of twice the `order`."""
    element = basix.ufl.element(
        "Lagrange", domain.cell, 2 * order, basix.LagrangeVariant.equispaced
    )
    space = fem.functionspace(domain.mesh, element)
    index_map = space.dofmap.index_map
    reference = lattice.lagrange(domain.cell, 2 * order).points
    numbers = index_map.local_to_global(space.dofmap.list.ravel()).reshape(-1, len(reference))
    x = space.tabulate_dof_coordinates()[: index_map.size_local, : domain.mesh.geometry.dim]
    return _Nodes(reference, numbers, x)


def _carried(group: Group, coarse: Domain, nodes: _Nodes, fine: Mesh) -> Group:
    """A group of the coarse domain, as the pieces of its members in the fine mesh."""
    kind, corners = lattice.sub_entities(coarse.cell, group.dim)
    # The pieces of each entity of the reference cell: (entities, pieces, corners, dim).
    if group.dim == 0:
        parts = corners[:, None]
    else:
        halves = [lattice.map_into(kind, corners, piece) for piece in lattice.pieces(kind, 2)]
        parts = np.stack(halves, axis=1)
    hosts, local = coarse.hosts(group.dim, group.members)
    corner_nodes = lattice.node_indices(nodes.reference, parts)[local]
    vertices = nodes.numbers[hosts[:, None, None], corner_nodes].reshape(-1, parts.shape[2])
    return replace(group, members=find_entities(fine, group.dim, vertices))


def _halved(
    coarse: Callable[[Location], MeshPoint], children: Array
) -> Callable[[Location], MeshPoint]:
    """Adapt a function that locates points on intervals to the halves of those intervals."""

    def locator(location: Location) -> MeshPoint:
        spot = coarse(location)
        half = int(spot.reference[0] > 0.5)
        return MeshPoint(children[spot.cells, half], 2 * spot.reference - half, spot.moved)

    return locator
