"""Checks that cells have a shape and fit together, which DOLFINx takes on trust."""

import numpy as np

from cablefx.geometry import lattice
from cablefx.geometry.files.elements import CORNER_COUNTS, DIMENSIONS
from cablefx.geometry.repair import matching
from cablefx.geometry.repair.cells import HALVINGS, centre_of
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError

_CHUNK = 50_000  # Cells whose coordinates are gathered at once, to keep them in the cache.
_ROUNDING = 8 * np.finfo(float).eps  # What a few operations leave, as a share of a coordinate.


def require_conforming(cell: str, order: int, cells: Array, x: Array) -> None:
    """Refuse cells that would crash DOLFINx, or give a wrong answer.

    Args:
        cell: The kind of the cells.
        order: The degree of their shape.
        cells: (cell, node) rows of `x`, which use every row.
        x: (node, axis) coordinates, with only the axes that the mesh needs.
    """
    if 1 < DIMENSIONS[cell] == x.shape[1]:
        _require_two_cells_to_a_facet(cell, cells, x)
    if order == 1 and cell in ("triangle", "tetrahedron"):
        _require_height(cells, x)
    if cell == "quadrilateral":
        _require_untwisted(cells, x)
    if order > 1:
        _require_shared_inner_nodes(cell, order, cells, len(x))


def _require_two_cells_to_a_facet(cell: str, cells: Array, x: Array) -> None:
    local = lattice.sub_entity_corners(cell, DIMENSIONS[cell] - 1)
    keys = np.concatenate([matching.keys(cells[:, corners]) for corners in local])
    sides, hosts = np.divmod(matching.frequent(keys, 3), len(cells))
    facets = cells[hosts[:, None], local[sides]]
    crowded = np.flatnonzero(np.bincount(matching.first_equal(facets)) > 2)
    if len(crowded):
        raise InputError(
            f"cells overlap: three or more share the facet at {centre_of(x, facets[crowded[0]])}. "
            "Remove the surface or volume that is meshed twice."
        )


def _in_space(x: Array) -> Array:
    """The nodes with three axes, within ±1 so that products neither overflow nor underflow."""
    scaled = np.zeros((len(x), 3))
    scaled[:, : x.shape[1]] = x / (np.abs(x).max() or 1.0)
    return scaled


def _require_height(cells: Array, x: Array) -> None:
    """Refuse a simplex that is flat but for rounding, whose matrix would be noise."""
    scaled = _in_space(x)
    for start in range(0, len(cells), _CHUNK):
        corners = scaled[cells[start : start + _CHUNK]]
        edges = corners[:, 1:] - corners[:, :1]
        # The height is about the measure over the largest base, up to a factor near 1.
        if edges.shape[1] == 2:
            measure = np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1)
            bases = edges
        else:
            bases = np.cross(edges, np.roll(edges, 1, axis=1))
            measure = np.abs((bases[:, 1] * edges[:, 2]).sum(axis=1))
        rounding = _ROUNDING * np.abs(corners).max(axis=(1, 2))
        flat = np.flatnonzero(measure <= rounding * np.abs(bases).max(axis=(1, 2)))
        if len(flat):
            raise InputError(
                f"the cell at {centre_of(x, cells[start + flat[0]])} is degenerate: it is flat, "
                "and has no extent. Mend the mesh."
            )


def _require_untwisted(cells: Array, x: Array) -> None:
    """Refuse a bow tie: whichever diagonal halves it, the halves face opposite ways."""
    scaled = _in_space(x)
    suspects = cells
    for halves in HALVINGS:
        normals = []
        for a, b, c in halves:
            origin = scaled[suspects[:, a]]
            first_side = scaled[suspects[:, b]] - origin
            second_side = scaled[suspects[:, c]] - origin
            normals.append(np.cross(first_side, second_side))
        suspects = suspects[(normals[0] * normals[1]).sum(axis=1) < 0]
    if len(suspects):
        raise InputError(
            f"the quadrilateral at {centre_of(x, suspects[0, :4])} is twisted: its edges cross. "
            "List the corners of each in order around it."
        )


def _require_shared_inner_nodes(cell: str, order: int, cells: Array, node_count: int) -> None:
    """Each edge, face and cell must have nodes of its own, the same from every side."""
    dim = DIMENSIONS[cell]
    inner_nodes = lattice.lagrange(cell, order).entity_dofs
    expected = len(matching.distinct(cells[:, : CORNER_COUNTS[cell]]))
    expected += len(cells) * len(inner_nodes[dim][0])
    agree = True
    for part_dim in range(1, dim):
        corners = lattice.sub_entity_corners(cell, part_dim)
        inner = np.array(inner_nodes[part_dim], dtype=int)
        corner_keys = np.concatenate([matching.keys(cells[:, part]) for part in corners])
        inner_keys = np.concatenate([matching.keys(cells[:, part]) for part in inner])
        parts = len(matching.distinct(corner_keys))
        agree &= parts == len(matching.distinct(corner_keys + inner_keys))
        expected += parts * inner.shape[1]
    if not agree or expected != node_count:
        raise InputError(
            "neighbouring curved cells do not share the nodes between their corners. Merge "
            "coincident nodes, or export the mesh with order 1."
        )
