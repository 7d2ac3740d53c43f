"""Intervals, rectangles and boxes, of which each rank builds only its block."""

import math
from collections.abc import Sequence
from dataclasses import replace

import basix.ufl
import numpy as np
import ufl
from dolfinx import common, cpp, fem, graph
from dolfinx import mesh as meshes

from cablefx.geometry import lattice
from cablefx.geometry.blocks import BlockPartition, StructuredGrid, grid_indices, rank_grid
from cablefx.geometry.distribute import require_room
from cablefx.geometry.domain import Domain, Group, bounding_box, exterior_facets, owned_count
from cablefx.support.arrays import Array
from cablefx.support.parallel import Comm

SIDES = (("left", "right"), ("bottom", "top"), ("front", "back"))
# A shape has no curved boundary, so a location may be outside it by little more than rounding.
_SLACK = 1e-4
# A facet is on a side of the bounding box if it is within this share of the box's width.
_ON_THE_SIDE = 1e-11
# Far from 0 the rounding of a midpoint, this share of its coordinate, adds to that...
_ROUNDING = 1e-15
# ...up to this share of the width. A flat mesh has no sides across its plane.
_MOST_ROUNDING = 1e-6


def block(
    comm: Comm,
    size: Sequence[float],
    counts: Sequence[int],
    cell: str,
    origin: Sequence[float] | None = None,
) -> Domain:
    """A grid of `counts` cubes from `origin`, or 0, each made of cells of one kind."""
    total = math.prod(counts) * len(lattice.cube_pieces(cell))
    require_room(comm, cell, total, "Lower mesh.cells, or use more machines.")
    corner = tuple(origin or [0.0] * len(size))
    grid = StructuredGrid(
        corner, tuple(size), BlockPartition.even(counts, rank_grid(counts, comm.size))
    )
    return replace(with_sides(_mesh(comm, grid, cell)), slack=_SLACK, grid=grid)


def _mesh(comm: Comm, grid: StructuredGrid, cell: str) -> meshes.Mesh:
    """Build the DOLFINx mesh of a structured grid, with each rank making only its own block.

    DOLFINx's `create_mesh` would find out by sorting and messages what is known here: who owns
    each node, and a good order of the cells. That takes twenty times as long.
    """
    dim = len(grid.size)
    counts = grid.cubes.counts
    low, high = grid.cubes.bounds(comm.rank)
    cubes = grid_indices(low, high)
    pieces = lattice.cube_pieces(cell)
    # The nodes that the block touches. It owns all but those on its lower sides within the grid.
    touched = [
        stop - first + 1 if len(cubes[0]) else 0 for first, stop in zip(low, high, strict=True)
    ]
    nodes = grid_indices(low, np.add(low, touched).tolist())
    numbers, owners = grid.nodes(1).number(nodes)
    is_ghost = owners != comm.rank
    order = np.argsort(is_ghost, kind="stable")
    local = np.empty(len(order), dtype=np.int32)
    local[order] = np.arange(len(order))
    ghost_owners = owners[is_ghost].astype(np.int32)
    node_map = common.IndexMap(comm, int((~is_ghost).sum()), numbers[is_ghost], ghost_owners, tag=0)

    strides = np.cumprod([1, *touched[:-1]])
    first_corners = sum((i - first) * s for i, first, s in zip(cubes, low, strides, strict=True))
    cells = local[np.add.outer(first_corners, pieces @ strides)].reshape(-1, pieces.shape[1])
    # Checkpoints list the unknowns by this order of the cells, which no partition changes.
    original = np.add.outer(len(pieces) * _flat(cubes, counts), np.arange(len(pieces))).ravel()
    cell_map = common.IndexMap(comm, len(cells))
    links = graph.adjacencylist(cells)._cpp_object
    topology = cpp.mesh.Topology(meshes.CellType[cell], node_map, cell_map, links, original)

    indices = [index[order] for index in nodes]
    x = np.column_stack(indices) / np.array(counts) * np.array(grid.size) + np.array(grid.origin)
    element = basix.ufl.element("Lagrange", cell, 1, basix.LagrangeVariant.equispaced, shape=(dim,))
    mapping = fem.coordinate_element(element.basix_element)
    inputs = _flat(indices, [count + 1 for count in counts])
    geometry = meshes.create_geometry(node_map, cells, mapping, x, inputs)
    return meshes.Mesh(
        cpp.mesh.Mesh_float64(comm, topology, geometry._cpp_object), ufl.Mesh(element)
    )


def _flat(indices: Sequence[Array], counts: Sequence[int]) -> Array:
    return np.asarray(
        np.ravel_multi_index(tuple(indices), tuple(counts), order="F"), dtype=np.int64
    )


def with_sides(mesh: meshes.Mesh) -> Domain:
    """A domain whose boundaries are the sides of the mesh's bounding box."""
    dim = mesh.topology.dim
    facets = exterior_facets(mesh)
    mesh.topology.create_connectivity(dim - 1, dim)
    middles = meshes.compute_midpoints(mesh, dim - 1, facets.astype(np.int32))
    box = bounding_box(mesh)
    sides = []
    for axis in range(mesh.geometry.dim):
        width = np.ptp(box[:, axis])
        rounding = min(_ROUNDING * np.abs(box[:, axis]).max(), _MOST_ROUNDING * width)
        for end, name in zip(box[:, axis], SIDES[axis], strict=True):
            on_side = np.abs(middles[:, axis] - end) < _ON_THE_SIDE * width + rounding
            sides.append(Group(name, None, dim - 1, facets[on_side]))
    return Domain(mesh, np.zeros(owned_count(mesh, dim), dtype=int), (), sides)
