"""What a mesh file says, in terms common to all formats, before it is tidied."""

from dataclasses import dataclass, field

import numpy as np

from cablefx.support.arrays import Array

DIMENSIONS = {
    "point": 0,
    "interval": 1,
    "triangle": 2,
    "quadrilateral": 2,
    "tetrahedron": 3,
    "hexahedron": 3,
}
CORNER_COUNTS = {
    "point": 1,
    "interval": 2,
    "triangle": 3,
    "quadrilateral": 4,
    "tetrahedron": 4,
    "hexahedron": 8,
}


@dataclass(frozen=True, eq=False)
class ElementBlock:
    """Elements of one kind and order.

    Attributes:
        cell: The kind, a key of `DIMENSIONS`.
        order: The degree of the elements' shape: 1 is straight.
        nodes: (element, node) rows of the coordinates, in DOLFINx's order: corners first.
        tags: (element, group) numbers of the groups that each element is in; maybe none.
    """

    cell: str
    order: int
    nodes: Array
    tags: Array

    @property
    def dim(self) -> int:
        """The dimension of the elements."""
        return DIMENSIONS[self.cell]

    @property
    def corners(self) -> Array:
        """The (element, corner) nodes."""
        return self.nodes[:, : CORNER_COUNTS[self.cell]]


@dataclass(frozen=True, eq=False)
class Marking:
    """Elements that put cells, facets, edges or points of the mesh into groups.

    Attributes:
        name: How messages refer to it.
        blocks: The elements, with their tags.
        x: (node, 3) coordinates if it has nodes of its own, or None if it uses the mesh's.
        must_match: Whether it is an error that none of the elements is part of the mesh.
    """

    name: str
    blocks: list[ElementBlock]
    x: Array | None = None
    must_match: bool = False


@dataclass(eq=False)
class Notes:
    """The warnings about a mesh file that are collected while it is read and tidied."""

    every: list[str] = field(default_factory=list)
    on_groups: list[str] = field(default_factory=list)

    def add(self, note: str, *, on_groups: bool = False) -> None:
        """Keep a note. One `on_groups` may also explain why a group cannot be found."""
        if note in self.every:
            return
        self.every.append(note)
        if on_groups:
            self.on_groups.append(note)


@dataclass(frozen=True, eq=False)
class RawMesh:
    """A mesh as it was read.

    Attributes:
        x: (node, 3) coordinates, already scaled.
        blocks: Elements, of which those of the highest dimension are the cells.
        markings: The sources of groups. Where two give a cell different regions, the first wins.
        names: The names of groups, by dimension and number.
        notes: What was dropped or chosen while reading.
        in_pieces: Whether the file stores one mesh as pieces, each with its own nodes.
    """

    x: Array
    blocks: list[ElementBlock]
    markings: list[Marking]
    names: dict[tuple[int, int], str]
    notes: Notes
    in_pieces: bool = False


def stacked(blocks: list[ElementBlock]) -> ElementBlock:
    """Join blocks of the same kind, order and number of groups into one."""
    if len(blocks) == 1:
        return blocks[0]
    nodes = np.vstack([block.nodes for block in blocks])
    tags = np.vstack([block.tags for block in blocks])
    return ElementBlock(blocks[0].cell, blocks[0].order, nodes, tags)
