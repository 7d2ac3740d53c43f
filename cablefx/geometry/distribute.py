"""Arrays of nodes and cells to a distributed DOLFINx mesh."""

from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import graph, io
from dolfinx import mesh as meshes
from dolfinx.mesh import Mesh

from cablefx.geometry.domain import owned_count
from cablefx.support import memory
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError
from cablefx.support.parallel import Comm

# Peak bytes of a run for each cell. These are low, so that only hopeless meshes are refused.
_CELL_BYTES = {
    "interval": 500,
    "triangle": 500,
    "quadrilateral": 900,
    "tetrahedron": 500,
    "hexahedron": 2000,
}
_MOST_CELLS_PER_RANK = 2**31 // 12


def require_room(comm: Comm, cell: str, count: float, cure: str) -> None:
    """Refuse a mesh that cannot fit, before it is built."""
    memory.require(comm, count * _CELL_BYTES[cell], f"a mesh of {count:,.0f} cells", cure)
    if count > _MOST_CELLS_PER_RANK * comm.size:
        raise InputError(f"one rank can index only {_MOST_CELLS_PER_RANK:,} cells. Use more ranks.")


def create_mesh(
    comm: Comm, cell: str, degree: int, cells: Array, x: Array, owners: Array | None = None
) -> Mesh:
    """Build a mesh from each rank's share of the cells and nodes.

    Cells go to the ranks in `owners`, or else where a graph partitioner puts them.
    """

    def given_owners(*_: Any) -> Any:
        return graph.adjacencylist(np.asarray(owners, dtype=np.int32).reshape(-1, 1))._cpp_object

    # With the default of two cells to a facet, a branching mesh is silently cut between ranks.
    links: Any = None if cell == "interval" or x.shape[1] > 2 else 2
    partitioner: Any = given_owners
    if comm.size == 1:
        partitioner = None
    elif owners is None and comm.allreduce(len(cells)) < 8 * comm.size:
        owners = np.arange(len(cells)) % comm.size  # Graph partitioners fail on so few cells.
    elif owners is None:
        partitioner = meshes.create_cell_partitioner(meshes.GhostMode.none, links)
    element = basix.ufl.element(
        "Lagrange", cell, degree, basix.LagrangeVariant.equispaced, shape=(x.shape[1],)
    )
    return meshes.create_mesh(comm, cells, ufl.Mesh(element), x, partitioner, links)


def original_cells(mesh: Mesh) -> Array:
    """The place of each owned cell in the input, which no partition changes."""
    return np.asarray(mesh.topology.original_cell_index[: owned_count(mesh, mesh.topology.dim)])


def scatter_rows(comm: Comm, table: Array | None, wanted: Array) -> Array:
    """Give each rank its `wanted` rows of a table that rank 0 holds."""
    requests = comm.gather(wanted)
    rows: Array = comm.scatter(None if table is None else [table[r] for r in requests or ()])
    return rows


def tag_entities(mesh: Mesh, dim: int, corners: Array, values: Array) -> meshes.MeshTags:
    """Tags from entities that any rank lists by their input nodes."""
    mesh.topology.create_entities(dim)
    mesh.topology.create_connectivity(dim, mesh.topology.dim)
    mesh.topology.create_connectivity(dim, 0)
    local, values = io.distribute_entity_data(
        mesh, dim, np.ascontiguousarray(corners, np.int64), np.ascontiguousarray(values, np.int32)
    )
    return meshes.meshtags_from_entities(
        mesh, dim, graph.adjacencylist(local.astype(np.int32)), values
    )


def find_entities(mesh: Mesh, dim: int, corners: Array) -> Array:
    """This rank's own entities among those that any rank lists by their input nodes."""
    found = tag_entities(mesh, dim, corners, np.ones(len(corners))).indices
    return np.unique(found[found < owned_count(mesh, dim)])
