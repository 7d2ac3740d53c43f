"""A morphology to a branching one-dimensional domain in space."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import numpy as np

from cablefx.geometry import swc
from cablefx.geometry.cable import Cable, Patches
from cablefx.geometry.distribute import create_mesh, original_cells, require_room, scatter_rows
from cablefx.geometry.domain import Domain, Group, Location, Spot
from cablefx.geometry.morphology import NEGLIGIBLE, Morphology, build_morphology, frustum_area
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError, at
from cablefx.support.parallel import Comm, from_root, on_root
from cablefx.support.textfile import read_text


@dataclass(frozen=True)
class Part:
    """The size of one region of a cell, in µm and µm²."""

    type: int
    points: int
    branches: int
    length: float
    area: float

    @property
    def name(self) -> str:
        """The region's name in case files."""
        return swc.TYPE_NAMES.get(self.type, str(self.type))

    def __str__(self) -> str:
        return (
            f"region {self.name}: {self.points:,} points, {self.branches:,} branches, "
            f"length {self.length:.6g} µm, membrane area {self.area:.6g} µm²"
        )


class Neuron:
    """A cell read from an SWC file. Only rank 0 holds its morphology."""

    def __init__(
        self, comm: Comm, path: Path, scale: float | None, min_radius: float | None
    ) -> None:
        def read() -> Morphology:
            text = read_text(path, swc.LARGEST_MB)
            with at(path):
                return build_morphology(swc.parse_swc(text, scale, min_radius))

        self.comm, self._morphology = comm, on_root(comm, read)
        self.parts = from_root(comm, lambda: _parts(self._cell))
        types = sorted({part.type for part in self.parts} | set(swc.TYPE_NAMES))
        self.regions = [Group(swc.TYPE_NAMES.get(t), t, 1, np.array([t])) for t in types]

    @property
    def _cell(self) -> Morphology:
        assert self._morphology is not None
        return self._morphology

    def domain(
        self, longest: Callable[[Array, Array], Array], electrodes: Sequence[Location]
    ) -> Domain:
        """Mesh the cell, with a node at each of `electrodes`.

        Args:
            longest: The longest element for given SWC types and radii.
            electrodes: Where currents enter. The voltage has a kink there.
        """
        comm = self.comm

        def counts(cell: Morphology) -> Array:
            return np.ceil(cell.lengths / longest(cell.types, cell.radii.min(axis=1)) - 1e-9).clip(
                1
            )

        total = from_root(comm, lambda: float(counts(self._cell).sum()))
        require_room(comm, "interval", total, "Raise mesh.max_length or mesh.min_radius.")
        whole = on_root(
            comm, lambda: _Elements(self._cell, counts(self._cell).astype(int), electrodes)
        )
        cells, x = (whole.cells, whole.x) if whole else (np.zeros((0, 2), int), np.zeros((0, 3)))
        # Runs of depth-first order are connected enough, and cost nothing to find.
        owners = np.arange(len(cells)) * comm.size // max(len(cells), 1)
        mesh = create_mesh(comm, "interval", 1, cells, x, owners)
        original = original_cells(mesh)
        data = scatter_rows(comm, whole.data if whole else None, original)
        order = np.argsort(original)

        def local(numbers: Array) -> tuple[Array, Array]:
            mine = np.isin(numbers, original)
            return order[np.searchsorted(original[order], numbers[mine])], mine

        def locator(location: Location) -> Spot:
            number, position, moved = from_root(comm, lambda: cast(_Elements, whole).find(location))
            return Spot(local(np.array([number]))[0], np.array([position]), moved)

        hosts, ends, areas, types = comm.bcast(whole.patches if whole else None)
        patch_cells, mine = local(hosts)
        patches = Patches(patch_cells, ends[mine], areas[mine], types[mine])
        cable = Cable(data[:, :2], data[:, 2], data[:, 4] > 0, patches)
        return Domain(
            mesh,
            data[:, 3].astype(int),
            self.regions,
            cable=cable,
            locator=locator,
            summary=list(map(str, self.parts)),
        )


class _Elements:
    """The frusta cut into cells. `data` has two radii, the length, the type and the stub flag."""

    def __init__(self, cell: Morphology, counts: Array, electrodes: Sequence[Location]) -> None:
        self.morphology = cell
        self.frustum, self.start = _cuts(cell, counts, electrodes)
        frustum, start = self.frustum, self.start
        last = np.diff(frustum, append=-1) != 0
        self.end = end = np.where(last, 1.0, np.roll(start, -1))
        far = np.where(last, cell.nodes[frustum, 1], len(cell.node_x) + np.cumsum(~last) - 1)
        near = np.where(start == 0, cell.nodes[frustum, 0], np.roll(far, 1))
        ends, radii = cell.ends[frustum], cell.radii[frustum]
        inner = ends[:, 0] + end[:, None] * (ends[:, 1] - ends[:, 0])
        self.x = np.vstack([cell.node_x, inner[~last]])
        self.cells = np.column_stack([near, far])
        tapered = radii[:, :1] + np.column_stack([start, end]) * np.diff(radii)
        lengths = cell.lengths[frustum] * (end - start)
        self.data = np.column_stack([tapered, lengths, cell.types[frustum], 0 * lengths])
        # A neurite that turns back to the soma's centre would be drawn with no length.
        collapsed = np.linalg.norm(self.x[far] - self.x[near], axis=1) < 1e-3 * lengths
        self.x[far[collapsed], 2] += 0.01 * lengths[collapsed]

        areas = cell.patches[:, 1].copy()
        if cell.sphere or not len(frustum):
            self._add_stubs(np.sqrt(areas[0] / (4 * np.pi)), cell.patches[0, 2])
            areas[0] *= 1 - Cable.STUB_SHARE
        _, first = np.unique(self.cells[::-1].ravel(), return_index=True)
        self.host, self.side = len(self.cells) - 1 - first // 2, first % 2
        nodes, _, types = cell.patches.T.astype(int)
        self.patches = self.host[nodes], self.side[nodes], areas, types

    def _add_stubs(self, radius: float, kind: float) -> None:
        tips = len(self.x) + np.arange(2)
        self.x = np.vstack([self.x, self.x[0] + np.outer([-radius, radius], [0, 1, 0])])
        self.cells = np.vstack([self.cells, np.column_stack([[0, 0], tips])])
        self.data = np.vstack([self.data, [[radius, radius, radius, kind, 1]] * 2])

    def find(self, location: Location) -> tuple[int, float, float]:
        """The cell, the position in it, and how far the location was moved."""
        place = self.morphology.find(location)
        if place.node is not None:
            return int(self.host[place.node]), float(self.side[place.node]), place.moved
        cell = np.flatnonzero((self.frustum == place.frustum) & (self.start <= place.position))[-1]
        position = (place.position - self.start[cell]) / (self.end[cell] - self.start[cell])
        return int(cell), float(position), place.moved


def _cuts(cell: Morphology, counts: Array, electrodes: Sequence[Location]) -> tuple[Array, Array]:
    """The frustum of each cell, and where on it the cell starts."""
    frustum = np.repeat(np.arange(len(counts)), counts)
    start = (np.arange(len(frustum)) - (np.cumsum(counts) - counts)[frustum]) / counts[frustum]
    for location in electrodes:
        try:
            place = cell.find(location)
        except InputError:
            continue  # Reported with its key when the electrode is placed.
        gaps = np.abs(start[frustum == place.frustum] - place.position)
        if place.node is None and gaps.min() * cell.lengths[place.frustum] > 10 * NEGLIGIBLE:
            frustum, start = np.append(frustum, place.frustum), np.append(start, place.position)
    order = np.lexsort((start, frustum))
    return frustum[order], start[order]


def _parts(cell: Morphology) -> list[Part]:
    points = cell.points
    parent = points.parent[1:]
    forks = np.bincount(parent, minlength=len(points.ids)) > 1
    forks[0] = True
    is_soma = points.types == swc.SOMA
    begins_branch = np.append(False, forks[parent] | is_soma[parent]) & ~is_soma
    areas = frustum_area(cell.lengths, *cell.radii.T)
    return [
        Part(
            kind,
            int((points.types == kind).sum()),
            int(begins_branch[points.types == kind].sum()),
            float(cell.lengths[cell.types == kind].sum()),
            float(
                areas[cell.types == kind].sum() + cell.patches[cell.patches[:, 2] == kind, 1].sum()
            ),
        )
        for kind in np.unique(points.types).tolist()
    ]
