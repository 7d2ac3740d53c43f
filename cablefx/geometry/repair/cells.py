"""Reduces a file's elements to cells of one kind."""

from dataclasses import replace

import numpy as np

from cablefx.geometry import lattice
from cablefx.geometry.files.elements import ElementBlock, Notes
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError
from cablefx.support.wording import counted

# The two ways to halve a quadrilateral, by its corners in DOLFINx's order.
HALVINGS = ([[0, 1, 3], [0, 3, 2]], [[0, 1, 2], [1, 3, 2]])
_CENTRE = 8  # The middle node of a quadrilateral of order 2.


def repeats_a_node(rows: Array) -> Array:
    """Whether each row names some node twice."""
    repeats = np.zeros(len(rows), dtype=bool)
    for later in range(rows.shape[1]):
        for earlier in range(later):
            repeats |= rows[:, earlier] == rows[:, later]
    return repeats


def without_collapsed(blocks: list[ElementBlock], x: Array, notes: Notes) -> list[ElementBlock]:
    """Leave out simplices that name a corner twice: they cover nothing and part nothing."""
    kept = []
    dropped = 0
    for block in blocks:
        collapsed = repeats_a_node(block.corners)
        if collapsed.any() and not lattice.is_simplex(block.cell):
            position = centre_of(x, block.corners[collapsed][0])
            raise InputError(
                f"the {block.cell} at {position} is degenerate: it names a node twice. Mesh with "
                "triangles or tetrahedra."
            )
        if collapsed.any():
            dropped += int(collapsed.sum())
            block = replace(block, nodes=block.nodes[~collapsed], tags=block.tags[~collapsed])
        if len(block.nodes):
            kept.append(block)
    if not kept:
        raise InputError("every cell names a node twice, and has no extent. Export the mesh again.")
    if dropped:
        notes.add(
            f"left out {counted(dropped, 'degenerate cell')} with a repeated node and no extent"
        )
    return kept


def of_one_kind(
    blocks: list[ElementBlock], x: Array, notes: Notes
) -> tuple[list[ElementBlock], Array]:
    """The blocks with quadrilaterals split if they are among triangles, and their nodes."""
    kinds = {block.cell for block in blocks}
    orders = {block.order for block in blocks}
    is_mixed = kinds == {"triangle", "quadrilateral"}
    if len(orders) > 1 or (len(kinds) > 1 and not is_mixed):
        raise InputError(
            "the cells are of several orders or 3D kinds. Mesh with one kind and order."
        )
    if not is_mixed:
        return blocks, x
    count = sum(len(block.nodes) for block in blocks if block.cell == "quadrilateral")
    notes.add(f"the mesh mixes cell kinds: its {count} quadrilaterals were split into triangles")
    moved = x.copy()
    triangles = [block if block.cell == "triangle" else _split(block, x, moved) for block in blocks]
    return triangles, moved


def _split(block: ElementBlock, x: Array, moved: Array) -> ElementBlock:
    """Two triangles for each quadrilateral, along a diagonal inside it. Fills in `moved` nodes."""
    quadrilaterals = block.nodes
    triangle_points = lattice.lagrange("triangle", block.order).points
    square_points = lattice.lagrange("quadrilateral", block.order).points
    size = np.abs(x[block.corners]).max() or 1.0
    options = []
    agreements = []
    for halves in HALVINGS:
        corners = lattice.vertices("quadrilateral")[halves]
        points = lattice.map_into("triangle", corners, triangle_points)
        triangles = quadrilaterals[:, lattice.node_indices(square_points, points)]
        a, b, c = np.moveaxis(x[triangles[:, :, :3]], 2, 0)
        normals = np.cross((b - a) / size, (c - a) / size)
        options.append(triangles)
        # The dot product of the halves' normals is negative if the diagonal lies outside.
        agreements.append(normals.prod(axis=1).sum(axis=1))
    # The first diagonal is taken unless it is clearly worse, so that rounding does not choose.
    use_first = agreements[0] >= agreements[1] / 2
    chosen = np.where(use_first[:, None, None], *options)
    if block.order == 2:
        # The centre node moves onto the diagonal, keeping its height over a curved cell.
        ends = np.where(use_first[:, None], quadrilaterals[:, [0, 3]], quadrilaterals[:, [1, 2]])
        shift = x[ends].mean(axis=1) - x[block.corners].mean(axis=1)
        centres = quadrilaterals[:, _CENTRE]
        moved[centres] = x[centres] + shift
    nodes = chosen.reshape(-1, chosen.shape[2])
    return ElementBlock("triangle", block.order, nodes, np.repeat(block.tags, 2, axis=0))


def shortest_edge(blocks: list[ElementBlock], x: Array) -> float:
    """The shortest edge length above zero, in the maximum norm."""
    shortest = np.inf
    for block in blocks:
        for start, end in lattice.sub_entity_corners(block.cell, 1):
            extents = np.zeros(len(block.nodes))
            for axis in x.T:
                along = np.abs(axis[block.nodes[:, start]] - axis[block.nodes[:, end]])
                np.maximum(extents, along, out=extents)
            shortest = extents.min(where=extents > 0, initial=shortest)
    return float(shortest)


def centre_of(x: Array, nodes: Array) -> str:
    """The centre of some nodes, as text for a message."""
    centre = x[nodes].mean(axis=0)
    return f"({', '.join(f'{coordinate:g}' for coordinate in centre)})"
