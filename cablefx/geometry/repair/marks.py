"""Finding tagged elements in the tidied mesh."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cablefx.geometry import lattice
from cablefx.geometry.files.elements import CORNER_COUNTS, DIMENSIONS, ElementBlock, stacked
from cablefx.geometry.repair import matching
from cablefx.geometry.repair.cells import HALVINGS, repeats_a_node
from cablefx.support.arrays import Array


@dataclass(frozen=True, eq=False)
class ElementMatches:
    """Where a block's elements are in the mesh.

    Attributes:
        entities: For each membership, the index of a cell, or the corners of a lesser entity.
        numbers: For each membership, the number of the group.
        lost: The group's number for each membership whose element is no part of the mesh.
        moved: The group's number for each element that lies on a cell without sharing its nodes.
        on_both_sides: How many elements matched both sides of a cut, having only a position.
    """

    entities: Array
    numbers: Array
    lost: Array
    moved: Array
    on_both_sides: int = 0


@dataclass(frozen=True, eq=False)
class ElementFinder:
    """Looks for elements among the cells and their facets, edges and corners.

    Attributes:
        cell, order: The kind of the cells, and the degree of their shape.
        cells: (cell, node) rows of `x`.
        x: (node, 3) coordinates of all the file's nodes.
        place: For each node, the first at its position.
    """

    cell: str
    order: int
    cells: Array
    x: Array
    place: Array

    def find_all(self, blocks: list[ElementBlock], own_x: Array | None) -> ElementMatches:
        """Match the elements of blocks of one dimension to the mesh, by nodes or by position."""
        # A file may have thousands of blocks, and each search passes over all the cells.
        alike: dict[tuple[str, int, int], list[ElementBlock]] = {}
        for block in blocks:
            alike.setdefault((block.cell, block.order, block.tags.shape[1]), []).append(block)
        parts = [self._find(stacked(same), own_x) for same in alike.values()]
        return ElementMatches(
            np.concatenate([part.entities for part in parts]),
            np.concatenate([part.numbers for part in parts]),
            np.concatenate([part.lost for part in parts]),
            np.concatenate([part.moved for part in parts]),
            sum(part.on_both_sides for part in parts),
        )

    def _find(self, block: ElementBlock, own_x: Array | None) -> ElementMatches:
        """Match elements by their nodes, or failing that by the positions of their nodes.

        Node numbers come first because they alone tell the two sides of a cut apart.

        Args:
            block: The elements.
            own_x: The coordinates of their nodes, if those are not the mesh's.
        """
        if block.dim > DIMENSIONS[self.cell]:
            nothing = np.zeros(0, dtype=np.int64)
            return ElementMatches(nothing, nothing, block.tags.ravel(), nothing)
        rows, element = self._rows(block)
        if own_x is not None and self._numbers_alike(rows, own_x):
            own_x = None
        is_cell = block.dim == DIMENSIONS[self.cell]

        hits, entities = self._look_up(rows if own_x is None else rows[:0], block.dim)
        by_number = element[hits]
        pending = ~np.isin(element, by_number)
        places = self._places(rows[pending], self.x if own_x is None else own_x)
        hits, placed_entities = self._look_up(places, block.dim, by_position=True)
        by_position = element[pending][hits]

        matched = np.concatenate([by_number, by_position])
        entities = np.concatenate([entities, placed_entities])
        is_lost = np.ones(len(block.nodes), dtype=bool)
        is_lost[matched] = False
        moved = block.tags[:0]
        on_both_sides = 0
        if is_cell:
            # Collapsed and repeated cells have been reported already.
            is_lost[is_lost] = ~repeats_a_node(block.corners[is_lost])
        else:
            sides = matching.distinct(matching.keys(placed_entities))
            seams = matching.distinct(matching.keys(self.place[placed_entities]))
            on_both_sides = len(sides) - len(seams)
            if own_x is None:
                moved = block.tags[matching.distinct(by_position)]
        return ElementMatches(
            entities=np.repeat(entities, block.tags.shape[1], axis=0),
            numbers=block.tags[matched].ravel(),
            lost=block.tags[is_lost].ravel(),
            moved=moved.ravel(),
            on_both_sides=on_both_sides,
        )

    def _rows(self, block: ElementBlock) -> tuple[Array, Array]:
        """The rows of nodes to look for, and the element that each stands for."""
        element = np.arange(len(block.nodes))
        kind = self.cell
        if block.dim < DIMENSIONS[self.cell]:
            kind, _ = lattice.sub_entities(self.cell, block.dim)
        if block.cell == self.cell and block.order == self.order:
            return block.nodes, element  # Two curved cells may have the same corners.
        if block.cell == kind:
            return block.corners, element
        if block.cell == "quadrilateral" and self.cell == "triangle":
            halves = np.vstack(HALVINGS)  # It may have been split either way.
            return block.nodes[:, halves].reshape(-1, 3), np.repeat(element, len(halves))
        return np.zeros((0, CORNER_COUNTS[kind]), dtype=np.int64), element[:0]

    def _numbers_alike(self, rows: Array, own_x: Array) -> bool:
        """Whether the nodes in `rows` of `own_x` are where the mesh has those of their numbers."""
        return len(own_x) == len(self.x) and np.array_equal(
            self._places(rows, own_x), self.place[rows]
        )

    def _places(self, rows: Array, x: Array) -> Array:
        """The rows with the mesh's first node at each position, or -1 where it has none."""
        if not len(rows):
            return rows
        nodes, inverse = np.unique(rows, return_inverse=True)
        return self._finder.find(x[nodes])[inverse].reshape(rows.shape)

    @cached_property
    def _finder(self) -> matching.NodeFinder:
        is_used = np.zeros(len(self.x), dtype=bool)
        is_used[self.cells] = True
        return matching.NodeFinder(self.x, matching.distinct(self.place[is_used]))

    def _look_up(
        self, wanted: Array, dim: int, *, by_position: bool = False
    ) -> tuple[Array, Array]:
        """Pairs of a row of `wanted` and an entity that it matches."""
        is_cell = dim == DIMENSIONS[self.cell]
        if not len(wanted):
            nothing = np.zeros(0, dtype=np.int64)
            return nothing, nothing if is_cell else wanted
        if is_cell:
            known = self.cells[:, : wanted.shape[1]]
            if not by_position and np.array_equal(wanted, known):
                return np.arange(len(known)), np.arange(len(known))
            return matching.equal_pairs(wanted, self.place[known] if by_position else known)

        # Only the entities whose corners are all wanted are formed, which are usually few.
        is_wanted = np.zeros(len(self.x), dtype=bool)
        is_wanted[wanted[wanted >= 0]] = True
        if by_position:
            is_wanted = is_wanted[self.place]
        corner_is_wanted = is_wanted[self.cells[:, : CORNER_COUNTS[self.cell]]]
        known = np.vstack(
            [
                self.cells[corner_is_wanted[:, corners].all(axis=1)][:, corners]
                for corners in lattice.sub_entity_corners(self.cell, dim)
            ]
        )
        hits, found = matching.equal_pairs(wanted, self.place[known] if by_position else known)
        return hits, known[found]
