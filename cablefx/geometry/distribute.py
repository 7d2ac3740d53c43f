"""Builds a distributed DOLFINx mesh from arrays of nodes and cells."""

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
from cablefx.support.parallel import Comm, share

# Peak bytes of a run for each cell. These are low, so that only hopeless meshes are refused.
_CELL_BYTES = {
    "interval": 500,
    "triangle": 500,
    "quadrilateral": 900,
    "tetrahedron": 500,
    "hexahedron": 2000,
}
# DOLFINx indexes with 32 bits, and a cell has up to 12 edges.
_MOST_CELLS_PER_RANK = 2**31 // 12
_FEWEST_TO_PARTITION = 8  # Graph partitioners fail on fewer cells than this to a rank.


def require_room(comm: Comm, cell: str, count: float, cure: str) -> None:
    """Refuse a mesh that cannot fit, before it is built."""
    memory.require(comm, count * _CELL_BYTES[cell], f"a mesh of {count:,.0f} cells", cure)
    if count > _MOST_CELLS_PER_RANK * comm.size:
        raise InputError(f"one rank can index only {_MOST_CELLS_PER_RANK:,} cells. Use more ranks.")


def create_mesh(
    comm: Comm, cell: str, degree: int, cells: Array, x: Array, owners: Array | None = None
) -> Mesh:
    """Build a mesh from each rank's share of the cells and nodes.

    Args:
        comm: The ranks.
        cell: The kind of the cells.
        degree: The degree of their shape.
        cells: (cell, node) numbers, which count through the ranks' shares of `x` in turn.
        x: (node, axis) coordinates.
        owners: The rank that gets each cell. By default a graph partitioner decides.
    """

    def given_owners(*_: object) -> object:
        destinations = np.asarray(owners, dtype=np.int32).reshape(-1, 1)
        return graph.adjacencylist(destinations)._cpp_object

    # With the default of two cells to a facet, a branching mesh is silently cut between ranks.
    links = None if cell == "interval" or x.shape[1] > 2 else 2
    partitioner: object = given_owners
    if comm.size == 1:
        partitioner = None
    elif owners is None and comm.allreduce(len(cells)) < _FEWEST_TO_PARTITION * comm.size:
        owners = np.arange(len(cells)) % comm.size
    elif owners is None:
        partitioner = meshes.create_cell_partitioner(meshes.GhostMode.none, links)
    element = basix.ufl.element(
        "Lagrange", cell, degree, basix.LagrangeVariant.equispaced, shape=(x.shape[1],)
    )
    return meshes.create_mesh(comm, cells, ufl.Mesh(element), x, partitioner, links)


def original_cells(mesh: Mesh) -> Array:
    """The place of each owned cell in the input, which no partition changes."""
    return np.asarray(mesh.topology.original_cell_index[: owned_count(mesh, mesh.topology.dim)])


def deal_rows(comm: Comm, table: Array) -> Array:
    """Give each rank an even share of rank 0's rows, in order. The others pass an empty table."""
    table = np.ascontiguousarray(table)
    if comm.size == 1:
        return table
    row_count = len(share(comm, comm.bcast(len(table))))
    mine = np.empty((row_count, table.shape[1]), dtype=table.dtype)
    sizes = comm.gather(mine.size)
    comm.Scatterv([table, sizes] if comm.rank == 0 else None, mine)
    return mine


def scatter_rows(comm: Comm, table: Array | None, wanted: Array) -> Array:
    """Give each rank its `wanted` rows of a table that rank 0 holds."""
    requests = comm.gather(wanted)
    answers = None if table is None else [table[request] for request in requests or ()]
    rows: Array = comm.scatter(answers)
    return rows


def tag_entities(mesh: Mesh, dim: int, corners: Array, values: Array) -> meshes.MeshTags:
    """Build mesh tags for entities that any rank lists by their input nodes.

    Each row of `corners` must be an entity of the mesh: DOLFINx does not check.
    """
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
