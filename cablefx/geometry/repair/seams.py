"""Warnings on cells that can be solved on, but do not cover their domain once and without gaps."""

import numpy as np

from cablefx.geometry import lattice
from cablefx.geometry.files.elements import CORNER_COUNTS, DIMENSIONS, Notes
from cablefx.geometry.repair import matching
from cablefx.geometry.repair.cells import centre_of
from cablefx.support.arrays import Array
from cablefx.support.wording import counted

_CHUNK = 50_000  # Cells whose coordinates are gathered at once, to keep them in the cache.
# A node is on an edge if it is off it by less than this share of its length, which admits
# rounding to single precision; and it is between the ends if it is this far from both.
_OFF_EDGE = 1e-5
_FROM_ENDS = 0.02


def note_faults(cell: str, order: int, cells: Array, x: Array, notes: Notes) -> None:
    """Report hanging nodes and folds. The arguments are those of `require_conforming`."""
    dim = DIMENSIONS[cell]
    corners = cells[:, : CORNER_COUNTS[cell]]
    scaled = x / (np.abs(x).max() or 1.0)
    if dim > 1 and len(hanging := _hanging_nodes(cell, corners, scaled)):
        notes.add(
            f"the mesh has {counted(len(hanging), 'hanging node')}, as at "
            f"{centre_of(x, hanging[:1])}: cells meet there without sharing a facet, so the mesh "
            "is cut there; use a conforming mesh"
        )
    folded = np.zeros(0, dtype=int)
    if cell == "hexahedron":
        folded = _twisted_hexahedra(corners, scaled)
    elif order == 1 and lattice.is_simplex(cell) and 1 < dim == x.shape[1]:
        folded = _folded_simplices(corners, scaled)
    if len(folded):
        notes.add(
            f"the mesh folds over itself at {counted(len(folded), 'cell')}, as at "
            f"{centre_of(x, corners[folded[0]])}: inverted or twisted cells overlap others, and "
            "the result is wrong there; mend the mesh"
        )


def _hanging_nodes(cell: str, corners: Array, x: Array) -> Array:
    """Find nodes inside another cell's edge, among the facets with a cell on one side only."""
    from scipy.spatial import KDTree

    facet_dim = DIMENSIONS[cell] - 1
    local = lattice.sub_entity_corners(cell, facet_dim)
    keys = np.concatenate([matching.keys(corners[:, facet]) for facet in local])
    sides, hosts = np.divmod(matching.single(keys), len(corners))
    facets = corners[hosts[:, None], local[sides]]
    if not len(facets):
        return hosts
    facet_kind, _ = lattice.sub_entities(cell, facet_dim)
    edges = facets[:, lattice.sub_entity_corners(facet_kind, 1)].reshape(-1, 2)
    starts = x[edges[:, 0]]
    spans = x[edges[:, 1]] - starts
    nodes = matching.distinct(facets)
    _, nearest = KDTree(x[nodes]).query(starts + spans / 2)

    offsets = x[nodes[nearest]] - starts
    squared_lengths = (spans**2).sum(axis=1).clip(np.finfo(float).tiny)
    along = (offsets * spans).sum(axis=1) / squared_lengths
    squared_gaps = ((offsets - along[:, None] * spans) ** 2).sum(axis=1)
    is_on_line = squared_gaps < _OFF_EDGE**2 * squared_lengths
    is_between = (along > _FROM_ENDS) & (along < 1 - _FROM_ENDS)
    suspects = np.flatnonzero(is_on_line & is_between)
    if not len(suspects):
        return suspects
    # Across a thin layer a node may be as near, but then a cell joins it to the edge.
    found = nodes[nearest[suspects]]
    rows = np.column_stack([edges[suspects], found])
    return matching.distinct(found[~_within_one_cell(rows, corners, len(x))])


def _within_one_cell(rows: Array, corners: Array, node_count: int) -> Array:
    """Whether some cell has all three nodes of each row."""
    from scipy.sparse import csr_array

    cell_of_corner = np.repeat(np.arange(len(corners)), corners.shape[1])
    ones = np.ones(corners.size, dtype=np.int8)
    cells_of = csr_array((ones, (corners.ravel(), cell_of_corner)), (node_count, len(corners)))
    common = cells_of[rows[:, 0]] * cells_of[rows[:, 1]] * cells_of[rows[:, 2]]
    return np.diff(common.indptr) > 0


def _folded_simplices(corners: Array, x: Array) -> Array:
    """The cells that lie on the same side of a facet as their neighbour."""
    ordered = np.sort(corners)  # Both cells of a facet now list its nodes in one order.
    is_positive = np.empty(len(ordered), dtype=bool)
    for start in range(0, len(ordered), _CHUNK):
        points = x[ordered[start : start + _CHUNK]]
        is_positive[start : start + _CHUNK] = _determinants(points[:, 1:] - points[:, :1]) > 0
    keys = []
    for opposite in range(ordered.shape[1]):
        # Moving a corner to the front changes the sign once for each that it passes.
        side = is_positive ^ bool(opposite % 2)
        keys.append(matching.keys(np.delete(ordered, opposite, axis=1)) + side)
    return matching.distinct(matching.frequent(np.concatenate(keys), 2) % len(ordered))


def _twisted_hexahedra(corners: Array, x: Array) -> Array:
    """The cells whose Jacobian has one sign at some corners, and the other at others."""
    # Bit k of a corner's index is its coordinate along axis k of the reference cube.
    bits = 1 << np.arange(3)
    indices = np.arange(8)[:, None]
    twisted = []
    for start in range(0, len(corners), _CHUNK):
        points = x[corners[start : start + _CHUNK]]
        volumes = _determinants(points[:, indices | bits] - points[:, indices & ~bits])
        noise = _OFF_EDGE * np.abs(volumes).max(axis=1)
        is_twisted = (volumes.min(axis=1) < -noise) & (volumes.max(axis=1) > noise)
        twisted.append(start + np.flatnonzero(is_twisted))
    return np.concatenate(twisted)


def _determinants(rows: Array) -> Array:
    """Determinants of stacked 2×2 or 3×3 matrices, several times quicker than LAPACK's loop."""
    if rows.shape[-1] == 2:
        return rows[..., 0, 0] * rows[..., 1, 1] - rows[..., 0, 1] * rows[..., 1, 0]
    return (np.cross(rows[..., 0, :], rows[..., 1, :]) * rows[..., 2, :]).sum(axis=-1)
