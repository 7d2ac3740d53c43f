"""Intervals, rectangles and boxes, of which each rank builds only its share."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from dolfinx import mesh as meshes
from mpi4py import MPI

from cablefx.geometry import lattice
from cablefx.geometry.distribute import create_mesh, require_room
from cablefx.geometry.domain import Domain, Group, bounding_box, exterior_facets, owned_count
from cablefx.support.arrays import Array
from cablefx.support.parallel import Comm, share

SIDES = (("left", "right"), ("bottom", "top"), ("front", "back"))


def block(comm: Comm, size: Sequence[float], counts: Sequence[int], cell: str) -> Domain:
    """A grid of `counts` cubes from the origin to `size`, each made of cells of one kind."""
    pieces = lattice.cube_pieces(cell)
    total = math.prod(counts) * len(pieces)
    require_room(comm, cell, total, "Lower mesh.cells, or use more machines.")
    node_counts = [count + 1 for count in counts]
    nodes = _grid_indices(share(comm, math.prod(node_counts)), node_counts)
    cubes = _grid_indices(share(comm, math.prod(counts)), counts)
    strides = np.cumprod([1, *node_counts[:-1]])
    cells = ((cubes @ strides)[:, None, None] + pieces @ strides).reshape(-1, pieces.shape[1])

    ranks = np.empty(len(counts), dtype=int)
    ranks[np.argsort(counts, kind="stable")] = MPI.Compute_dims(comm.size, len(counts))[::-1]
    owners = np.ravel_multi_index(tuple((cubes * ranks // counts).T), tuple(ranks), order="F")
    x = nodes / np.array(counts) * np.array(size)
    mesh = create_mesh(comm, cell, 1, cells, x, np.repeat(owners, len(pieces)))
    return replace(with_sides(mesh), slack=1e-4)


def with_sides(mesh: meshes.Mesh) -> Domain:
    """A domain whose boundaries are the sides of the mesh's bounding box."""
    dim, facets = mesh.topology.dim, exterior_facets(mesh)
    mesh.topology.create_connectivity(dim - 1, dim)
    middles = meshes.compute_midpoints(mesh, dim - 1, facets.astype(np.int32))
    box = bounding_box(mesh)
    sides = []
    for axis in range(mesh.geometry.dim):
        for end, name in zip(box[:, axis], SIDES[axis], strict=True):
            on_side = np.abs(middles[:, axis] - end) < 1e-11 * np.ptp(box[:, axis])
            sides.append(Group(name, None, dim - 1, facets[on_side]))
    return Domain(mesh, np.zeros(owned_count(mesh, dim), dtype=int), (), sides)


def _grid_indices(numbers: range, counts: Sequence[int]) -> Array:
    flat = np.arange(numbers.start, numbers.stop)
    return np.column_stack(np.unravel_index(flat, tuple(counts), order="F"))
