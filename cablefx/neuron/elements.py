"""A morphology's frusta cut into the cells of a mesh."""

from dataclasses import replace

import numpy as np

from cablefx.geometry.cable.spans import Spans
from cablefx.geometry.cable.tubes import Cable
from cablefx.geometry.domain import Location
from cablefx.geometry.medium import Patches
from cablefx.neuron.cuts import Cuts
from cablefx.neuron.morphology import Morphology
from cablefx.neuron.sites import find_site
from cablefx.support.arrays import Array

# The columns of `Elements.table`.
RADII = slice(0, 2)
LENGTH = 2
TYPE = 3
IS_STUB = 4
DISTANCES = slice(5, 7)

# A cell that turns back to where it is drawn from would be drawn with no length. Below the first
# share of its true length, its end is drawn aside by the second.
_COLLAPSED = 1e-3
_NUDGE = 0.01
_SPANNED = -1  # The number of a node of the morphology that lies inside a cell.


class Elements:
    """The whole mesh of a cell, in depth-first order.

    Args:
        cell: The frusta.
        cuts: The pieces into which the frusta are cut.

    Attributes:
        x: The position of each node.
        cells: The two nodes of each cell.
        table: For each cell, two radii, the length, the SWC type, whether it is a stub, and the
            distances of its ends from the soma.
        patches: Membrane at nodes, by the cells that hold them.
        spans: The pieces of the cells that have several.
        host, side: For each node, a cell that holds it, and at which of its ends.
    """

    def __init__(self, cell: Morphology, cuts: Cuts) -> None:
        self.morphology = cell
        self._cuts = cuts
        frustum = cuts.frustum
        bounds = np.column_stack([cuts.start, cuts.end])
        radii = cell.radii[frustum]
        reach = cell.distances[cell.nodes[frustum]]
        self._pieces = Spans(
            cells=np.cumsum(cuts.begins_element) - 1,
            radii=radii[:, :1] + bounds * np.diff(radii),
            distances=reach[:, :1] + bounds * np.diff(reach),
            length=cell.lengths[frustum] * (bounds[:, 1] - bounds[:, 0]),
        )
        self._group()
        pieces = self._pieces
        first = np.flatnonzero(np.diff(pieces.cells, prepend=-1))
        last = np.flatnonzero(np.diff(pieces.cells, append=-1))
        self._join(first, last)
        self.table = np.column_stack(
            [
                pieces.radii[first, 0],
                pieces.radii[last, 1],
                pieces.total(pieces.length),
                cell.types[frustum[first]],
                np.zeros(len(first)),
                pieces.distances[first, 0],
                pieces.distances[last, 1],
            ]
        )
        self._draw_apart()

        areas = cell.patches[:, 1].copy()
        if cell.sphere or not len(frustum):
            self._add_stubs(np.sqrt(areas[0] / (4 * np.pi)), cell.patches[0, 2])
            areas[0] *= 1 - Cable.STUB_SHARE
        # Searching backwards makes the last cell at a node its host.
        _, found = np.unique(self.cells[::-1].ravel(), return_index=True)
        self.host = len(self.cells) - 1 - found // 2
        self.side = found % 2
        nodes, _, types = cell.patches.T.astype(int)
        nodes = self._number[nodes]
        self.patches = Patches(self.host[nodes], self.side[nodes], areas, types)

    def _group(self) -> None:
        """Find the cells with several pieces, and divide those whose radius changes too much."""
        begins = self._cuts.begins_element.copy()
        while True:
            cells = np.cumsum(begins) - 1
            self._shared = np.flatnonzero(np.bincount(cells)[cells] > 1)
            self.spans = self._pieces.taken(self._shared, cells[self._shared])
            uneven = self.spans.uneven()
            if not uneven.size:
                break
            begins[self._shared[uneven]] = True
        self._pieces = replace(self._pieces, cells=cells)

    def _join(self, first: Array, last: Array) -> None:
        """Number and place the nodes of the cells that have these first and last pieces."""
        cell = self.morphology
        cuts = self._cuts
        frustum = cuts.frustum[last]
        end = cuts.end[last]
        is_inner = end < 1
        # The morphology's nodes keep their order, and the nodes inside frusta follow.
        inner_nodes = len(cell.node_x) + np.cumsum(is_inner) - 1
        far = np.where(is_inner, inner_nodes, cell.nodes[frustum, 1])
        near = np.where(cuts.start[first] == 0, cell.nodes[cuts.frustum[first], 0], np.roll(far, 1))
        ends = cell.ends[frustum]
        far_x = ends[:, 0] + end[:, None] * (ends[:, 1] - ends[:, 0])
        x = np.vstack([cell.node_x, far_x[is_inner]])
        kept = np.union1d([0], far)
        self._number = np.full(len(x), _SPANNED)
        self._number[kept] = np.arange(len(kept))
        self.x = x[kept]
        self.cells = self._number[np.column_stack([near, far])]

    def _draw_apart(self) -> None:
        """Move apart the ends of cells that are drawn with no length, from the root outwards."""
        near, far = self.cells.T
        lengths = self.table[:, LENGTH]
        while True:
            collapsed = np.linalg.norm(self.x[far] - self.x[near], axis=1) < _COLLAPSED * lengths
            if not collapsed.any():
                return
            self.x[far[collapsed], 2] += _NUDGE * lengths[collapsed]

    def _add_stubs(self, radius: float, kind: float) -> None:
        """Draw a sphere at node 0 as two cells, each as long as its radius."""
        tips = len(self.x) + np.arange(2)
        self.x = np.vstack([self.x, self.x[0] + np.outer([-radius, radius], [0, 1, 0])])
        self.cells = np.vstack([self.cells, np.column_stack([[0, 0], tips])])
        self.table = np.vstack([self.table, [[radius, radius, radius, kind, 1, 0, 0]] * 2])

    def find(self, location: Location) -> tuple[int, float, float]:
        """Find a location: its cell, its position in that cell, and how far it was moved."""
        site = find_site(self.morphology, location)
        frustum = site.frustum
        position = site.position
        if site.node is not None:
            if (node := self._number[site.node]) != _SPANNED:
                return int(self.host[node]), float(self.side[node]), site.moved
            frustum = site.node - 1  # Frustum k leads to node k + 1.
            position = 1.0
        cuts = self._cuts
        piece = np.flatnonzero((cuts.frustum == frustum) & (cuts.start <= position))[-1]
        along = (position - cuts.start[piece]) / (cuts.end[piece] - cuts.start[piece])
        if piece in self._shared:
            along = self.spans.reference(np.searchsorted(self._shared, [piece]), along)[0]
        return int(self._pieces.cells[piece]), float(along), site.moved
