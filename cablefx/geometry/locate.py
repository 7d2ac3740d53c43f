"""From a location to the one cell that holds it.

DOLFINx's own search cannot serve. It gives no nearest point for a location just off the mesh, its
choice between two cells depends on the ranks, and its tree takes ten times as long as this scan.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from cablefx.geometry import lattice
from cablefx.geometry.distribute import original_cells
from cablefx.geometry.domain import Domain, Location, MeshPoint, SwcPoint, bounding_box
from cablefx.geometry.mapping import CellMap
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError

# A point is in a cell if it misses by rounding: these shares of the cell, and of its coordinates.
_CELL_ROUNDING = 1e-10
_COORDINATE_ROUNDING = 1e-15
# A cell's box is widened by this share of its longest side: curved cells bulge past their nodes,
# and a point may lie just off the mesh.
_MARGIN = 0.2
# A straight simplex needs one Gauss-Newton step, and a curved cell a few.
_ITERATIONS = 12
# The nodes of so many cells stay in the cache.
_CELLS_PER_CHUNK = 8192


class _Candidate(NamedTuple):
    """A cell near a point. The least is the nearest, and among equals the first in the input."""

    gap: float
    input_index: int
    size: float


class PointLocator:
    """Finds points in a domain. A point on a border between cells or ranks gets one cell."""

    def __init__(self, domain: Domain) -> None:
        self.domain = domain
        self.map = CellMap(domain.mesh)

    def __call__(self, location: Location) -> MeshPoint:
        """The point of the mesh at `location`, or very near it."""
        domain = self.domain
        if domain.locator:
            return domain.locator(location)
        point = self._coordinates(location)
        candidate, cells, reference = self._best_on_this_rank(point)
        best, owner = domain.comm.allreduce((candidate, domain.comm.rank), op=MPI.MIN)
        if not best.gap <= domain.slack * best.size:
            extent = " × ".join(f"[{a:.6g}, {b:.6g}]" for a, b in bounding_box(domain.mesh).T)
            raise InputError(
                f"{point[: domain.mesh.geometry.dim].tolist()} is outside the mesh, which lies "
                f"within {extent}. Choose a point on the mesh."
            )
        mine = cells if owner == domain.comm.rank else cells[:0]
        return MeshPoint(mine, domain.comm.bcast(reference, root=owner), best.gap)

    def _best_on_this_rank(self, point: Array) -> tuple[_Candidate, Array, Array]:
        """The nearest cell, its index in an array of one or none, and the reference point in it."""
        cells = self._nearby(point)
        if not len(cells):
            return _Candidate(np.inf, 0, 0.0), cells, np.zeros(self.domain.dim)
        reference, gaps = self._closest(cells, point)
        sizes = np.linalg.norm(np.ptp(self.map.nodes(cells), axis=1), axis=1)
        rounding = _CELL_ROUNDING * sizes + _COORDINATE_ROUNDING * np.abs(point).max()
        gaps[gaps < rounding] = 0
        original = original_cells(self.domain.mesh)[cells]
        best = int(np.lexsort((original, gaps))[0])
        candidate = _Candidate(float(gaps[best]), int(original[best]), float(sizes[best]))
        return candidate, cells[best : best + 1], reference[best]

    def _coordinates(self, location: Location) -> Array:
        dim = self.domain.mesh.geometry.dim
        if isinstance(location, str | SwcPoint):
            raise InputError(f"only a neuron has named points. Give {dim} coordinates.")
        if not dim <= len(location) <= 3 or any(location[dim:]):
            raise InputError(f"this mesh has {dim} coordinates. Give the point as many.")
        return np.pad(np.array(location, dtype=float), (0, 3 - len(location)))

    def _nearby(self, point: Array) -> Array:
        """The cells whose widened bounding boxes hold the point."""
        axis, starts, stops = self._spans
        cells = np.flatnonzero((starts <= point[axis]) & (point[axis] <= stops))
        low, high = self._widened_boxes(cells)
        return cells[((low <= point) & (point <= high)).all(axis=1)]

    @cached_property
    def _spans(self) -> tuple[int, Array, Array]:
        """The mesh's longest axis, and where each cell's bounding box starts and stops along it.

        That leaves few cells to test on all three axes, for a third of the memory.
        """
        count = len(self.domain.labels)
        if grid := self.domain.grid:  # No cell reaches further than this from any of its nodes.
            axis = int(np.argmax(grid.cubes.counts))
            reach = (1 + _MARGIN) * np.divide(grid.size, grid.cubes.counts).max()
            corners = self.map.x[self.map.cell_nodes[:count, 0], axis]
            return axis, corners - reach, corners + reach
        axis = int(np.argmax([np.ptp(x) if count else 0 for x in self.map.x.T]))
        spans = np.empty((2, count))
        for cells in np.array_split(np.arange(count), 1 + count // _CELLS_PER_CHUNK):
            spans[:, cells] = [corner[:, axis] for corner in self._widened_boxes(cells)]
        return axis, spans[0], spans[1]

    def _widened_boxes(self, cells: Array) -> tuple[Array, Array]:
        """The lowest and highest corner of each cell's box, both of shape (cells, 3)."""
        corners = self.map.x[self.map.cell_nodes[cells].T]
        low = corners.min(axis=0)
        high = corners.max(axis=0)
        margin = _MARGIN * np.maximum.reduce(list((high - low).T))[:, None]
        return low - margin, high + margin

    def _closest(self, cells: Array, point: Array) -> tuple[Array, Array]:
        """Find each cell's point nearest to `point`, by Gauss-Newton within the reference cell.

        Returns:
            The reference points nearest `point`, of shape (cells, dim), and their distances to it.
        """
        nodes = self.map.nodes(cells)
        centre = lattice.vertices(self.domain.cell).mean(axis=0)
        reference = np.tile(centre, (len(cells), 1))
        for _ in range(_ITERATIONS):
            table = self.map.tabulate(reference)
            miss = point - np.einsum("cn,cnx->cx", table[0], nodes)
            jacobian = np.einsum("dcn,cnx->cxd", table[1:], nodes)
            step = (np.linalg.pinv(jacobian) @ miss[..., None])[..., 0]
            previous = reference
            reference = (reference + step).clip(min=0)
            if lattice.is_simplex(self.domain.cell):
                reference /= reference.sum(axis=1, keepdims=True).clip(min=1)
            reference = reference.clip(0, 1)
            if np.abs(reference - previous).max() < _CELL_ROUNDING:
                break
        reached = np.einsum("cn,cnx->cx", self.map.tabulate(reference)[0], nodes)
        return reference, np.linalg.norm(point - reached, axis=1)
