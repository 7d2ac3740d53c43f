"""Turns a cell's file into a branching one-dimensional domain, shared among the ranks."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import cast

import numpy as np

from cablefx.geometry.cable.spans import Spans
from cablefx.geometry.cable.tubes import Cable
from cablefx.geometry.distribute import create_mesh, original_cells, require_room, scatter_rows
from cablefx.geometry.domain import Domain, Location, MeshPoint
from cablefx.geometry.medium import Patches
from cablefx.neuron.cuts import across_frusta, forced_sites, whole_numbers, within_frusta
from cablefx.neuron.elements import DISTANCES, IS_STUB, LENGTH, RADII, TYPE, Elements
from cablefx.neuron.files import LARGEST_MB, read_tracing
from cablefx.neuron.morphology import Morphology, build_morphology, frustum_area
from cablefx.neuron.omission import regions_of, without
from cablefx.neuron.scaling import in_micrometres
from cablefx.neuron.soma import with_solid_soma
from cablefx.neuron.survey import survey
from cablefx.neuron.tracing import SOMA, TYPE_NAMES, Tracing
from cablefx.neuron.tree import main_tree
from cablefx.support.arrays import Array
from cablefx.support.diagnostics import Diagnostics
from cablefx.support.errors import at
from cablefx.support.parallel import Comm, from_root, on_root
from cablefx.support.textfile import read_bytes


@dataclass(frozen=True)
class RegionSize:
    """The size of one region of a cell, in µm and µm²."""

    type: int
    points: int
    branches: int
    length: float
    area: float

    @property
    def name(self) -> str:
        """The region's name in case files."""
        return TYPE_NAMES.get(self.type, str(self.type))

    def __str__(self) -> str:
        return (
            f"region {self.name}: {self.points:,} points, {self.branches:,} branches, "
            f"length {self.length:.6g} µm, membrane area {self.area:.6g} µm²"
        )


def interpret(
    tracing: Tracing,
    *,
    scale: float | None = None,
    min_radius: float | None = None,
    omit: Sequence[str] = (),
    diagnostics: Diagnostics | None = None,
) -> tuple[Morphology, Diagnostics]:
    """The cell that a tracing of any format stands for, and what was assumed on the way."""
    diagnostics = diagnostics or Diagnostics()
    tree = with_solid_soma(main_tree(tracing, diagnostics), diagnostics)
    tree = without(tree, omit, diagnostics)
    tree = in_micrometres(tree, tracing.units, diagnostics, scale=scale, min_radius=min_radius)
    return build_morphology(tree), diagnostics


@lru_cache(maxsize=1)
def _read(
    path: Path, _content: bytes, scale: float | None, min_radius: float | None, omit: Sequence[str]
) -> tuple[Morphology, Diagnostics]:
    """Read and interpret a cell's file. The latest is cached by its `_content`, for remeshing."""
    diagnostics = Diagnostics()
    tracing = read_tracing(path, diagnostics)
    with at(path):
        return interpret(
            tracing, scale=scale, min_radius=min_radius, omit=omit, diagnostics=diagnostics
        )


class Reconstruction:
    """A cell read from a file. Only rank 0 holds its morphology.

    Args:
        comm: The ranks, which all make each call together.
        path: An SWC or Neurolucida file.
        scale: µm per unit of the file. By default its header or its sizes decide.
        min_radius: Smaller radii are raised to this, in µm.
        omit: The regions to leave out.

    Attributes:
        sizes: The size of each region that the cell has.
        areas: The regions' membrane areas in µm², by SWC type.
        regions: The cell's regions, the omitted ones, and the standard ones that it lacks.
        survey: Gives samples of the membrane, on rank 0.
    """

    def __init__(
        self,
        comm: Comm,
        path: Path,
        *,
        scale: float | None = None,
        min_radius: float | None = None,
        omit: Sequence[str] = (),
    ) -> None:
        def read() -> tuple[Morphology, Diagnostics]:
            content = hashlib.sha256(read_bytes(path, LARGEST_MB)).digest()
            return _read(path, content, scale, min_radius, tuple(omit))

        self.comm = comm
        found = on_root(comm, read)
        self._morphology = found[0] if found else None
        diagnostics: Diagnostics = comm.bcast(found[1] if found else None)
        self._facts = [f"{path.name}: {fact}" for fact in diagnostics.facts]
        self._warnings = [f"{path.name}: {warning}" for warning in diagnostics.warnings]
        self.sizes = from_root(comm, lambda: _region_sizes(self._cell))
        self.areas = {size.type: size.area for size in self.sizes}
        self.regions = from_root(comm, lambda: regions_of(self._cell.tree))
        self.survey = cache(lambda: survey(self._cell))

    @property
    def _cell(self) -> Morphology:
        assert self._morphology is not None
        return self._morphology

    def domain(
        self,
        longest: Callable[[Array, Array, Array], Array],
        electrodes: Sequence[Location],
        jumps: Sequence[float] = (),
        *,
        merge: bool,
    ) -> Domain:
        """Mesh the cell, with a node at each of `electrodes`.

        Args:
            longest: The longest element in µm, by each frustum's type, least radius and length.
            electrodes: Where currents enter. The voltage has a kink there.
            jumps: Distances from the soma at which the membrane changes. They too get nodes.
            merge: Whether an element may span several frusta.
        """
        comm = self.comm
        whole = self._cut(longest, electrodes, jumps, merge=merge)
        cells = whole.cells if whole else np.zeros((0, 2), int)
        x = whole.x if whole else np.zeros((0, 3))
        # Runs of depth-first order are connected enough, and cost nothing to find.
        owners = np.arange(len(cells)) * comm.size // max(len(cells), 1)
        mesh = create_mesh(comm, "interval", 1, cells, x, owners)
        original = original_cells(mesh)
        table = scatter_rows(comm, whole.table if whole else None, original)
        order = np.argsort(original)

        def local(numbers: Array) -> tuple[Array, Array]:
            """This rank's cells among those of the whole mesh, and which of them they are."""
            is_mine = np.isin(numbers, original)
            return order[np.searchsorted(original[order], numbers[is_mine])], is_mine

        def locator(location: Location) -> MeshPoint:
            number, position, moved = from_root(comm, lambda: cast(Elements, whole).find(location))
            return MeshPoint(local(np.array([number]))[0], np.array([position]), moved)

        every: Patches = comm.bcast(whole.patches if whole else None)
        hosts, is_mine = local(every.cells)
        patches = Patches(hosts, every.ends[is_mine], every.areas[is_mine], every.labels[is_mine])
        spans = comm.scatter(_dealt(whole.spans, owners, comm.size) if whole else None)
        return Domain(
            mesh,
            table[:, TYPE].astype(int),
            self.regions,
            medium=Cable(
                table[:, RADII],
                table[:, DISTANCES],
                table[:, LENGTH],
                table[:, IS_STUB] > 0,
                patches,
                self.areas,
                self.survey,
                spans.taken(np.arange(len(spans.cells)), local(spans.cells)[0]),
            ),
            locator=locator,
            summary=[*self._facts, *map(str, self.sizes)],
            notes=list(self._warnings),
        )

    def _cut(
        self,
        longest: Callable[[Array, Array, Array], Array],
        electrodes: Sequence[Location],
        jumps: Sequence[float],
        *,
        merge: bool,
    ) -> Elements | None:
        """The whole mesh, on rank 0, once it is known to fit in memory."""

        @cache
        def needed() -> Array:
            cell = self._cell
            result: Array = cell.lengths / longest(cell.types, cell.radii.min(axis=1), cell.lengths)
            return result

        def elements() -> Elements:
            cut = across_frusta if merge else within_frusta
            sites = forced_sites(self._cell, electrodes, jumps)
            return Elements(self._cell, cut(self._cell, needed(), sites))

        most = from_root(self.comm, lambda: float(whole_numbers(needed()).sum()))
        cure = "Raise mesh.max_length or mesh.min_radius, or check mesh.scale."
        require_room(self.comm, "interval", most, cure)
        return on_root(self.comm, elements)


def _dealt(spans: Spans, owners: Array, ranks: int) -> list[Spans]:
    """Split the `spans` by the rank that owns each one's cell."""
    shares = (np.flatnonzero(owners[spans.cells] == rank) for rank in range(ranks))
    return [spans.taken(pieces, spans.cells[pieces]) for pieces in shares]


def _region_sizes(cell: Morphology) -> list[RegionSize]:
    tree = cell.tree
    parent = tree.parent[1:]
    forks = np.bincount(parent[tree.is_kept[1:]], minlength=len(tree.ids)) > 1
    forks[0] = True
    is_soma = tree.types == SOMA
    begins_branch = np.append(False, forks[parent] | is_soma[parent]) & ~is_soma
    is_kept = tree.is_kept
    areas = frustum_area(cell.lengths, *cell.radii.T)
    _, patch_areas, patch_types = cell.patches.T
    return [
        RegionSize(
            type=kind,
            points=int(is_kept[tree.types == kind].sum()),
            branches=int(begins_branch[is_kept & (tree.types == kind)].sum()),
            length=float(cell.lengths[cell.types == kind].sum()),
            area=float(areas[cell.types == kind].sum() + patch_areas[patch_types == kind].sum()),
        )
        for kind in np.unique(tree.types[is_kept]).tolist()
    ]
