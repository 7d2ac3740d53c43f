"""The solution at chosen steps, as a series that ParaView opens.

Each snapshot is a file of its own in rank-independent order, so a kill cannot spoil earlier ones
and a run may go on with other ranks. Cells of higher degree are cut into linear ones.
"""

import shutil
from functools import partial
from pathlib import Path

import dolfinx
import h5py
import numpy as np
from dolfinx import io

from cablefx.fem.data.functions import Sites
from cablefx.fem.space import Space
from cablefx.geometry import lattice
from cablefx.geometry.domain import Domain
from cablefx.geometry.medium import Medium
from cablefx.model.output_settings import Output
from cablefx.output.files import new_draft, publish, writing
from cablefx.output.hdf5 import Dataset, write_draft
from cablefx.output.locking.folder import SNAPSHOT_PATTERN
from cablefx.output.ordering import Ordering
from cablefx.output.xdmf import CELLS, SeriesIndex, snapshot_entry
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError, RunError
from cablefx.support.parallel import from_root, on_root, together


def require_writer(output: Output) -> None:
    """Refuse a format that this build of DOLFINx cannot write."""
    if output.format == "vtx" and output.snapshots and not dolfinx.has_adios2:
        raise InputError(
            'output.format: "vtx" needs ADIOS2, and this DOLFINx was built without it. '
            'Use "xdmf", or a DOLFINx with ADIOS2 (in Spack, fenics-dolfinx+adios2).'
        )


def snapshot_steps(steps: int, snapshots: int) -> Array:
    """Return the steps that get a snapshot: step 0 and `snapshots` more, evenly spaced."""
    count = min(snapshots, steps)
    if not count:
        return np.zeros(0, int)
    return np.rint(np.linspace(0, steps, count + 1)).astype(int)


def _snapshot_file(folder: Path, step: int) -> Path:
    return folder / "fields" / f"u_{step:010d}.h5"


def read_snapshot(folder: Path, step: int, ordering: Ordering) -> Array | None:
    """This rank's part of the field at a step, if the folder has it."""
    path = _snapshot_file(folder, step)
    if not from_root(ordering.comm, path.exists):
        return None
    with together(ordering.comm), h5py.File(path, "r", locking=False) as file:
        slab = file["u"][ordering.slab]
    return ordering.from_slab(slab)


def _companions(space: Space) -> dict[str, Array]:
    """The fields that the medium wants shown beside u, such as a neuron's radius."""
    medium = space.domain.medium

    def values(name: str, sites: Sites) -> Array:
        return medium.fields(sites.cells, sites.reference)[name]

    names = medium.fields(np.zeros(0, int), space.element.points)
    return {name: space.interpolate(partial(values, name)) for name in names}


def _linear_pieces(space: Space) -> Array:
    """The nodes of a cell that make each of its linear pieces, of shape (pieces, corners)."""
    cell = space.domain.cell
    nodes = lattice.node_indices(space.element.points, lattice.pieces(cell, space.degree))
    return nodes[:, CELLS[cell].corners]


def _linear_cells(space: Space, pieces: Array) -> Array:
    """The local unknowns of the pieces of this rank's cells, of shape (cells × pieces, corners)."""
    own_cells = space.cell_dofs[: len(space.domain.labels)]
    cells = own_cells[:, pieces].reshape(-1, pieces.shape[1])
    if space.domain.cell == "tetrahedron":  # ParaView's volumes are signed.
        corners = space.dolfinx.tabulate_dof_coordinates()[cells]
        flipped = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
        cells[flipped] = cells[flipped][:, [1, 0, 2, 3]]
    return cells


def gathered(u: dolfinx.fem.Function, medium: Medium | None) -> dict[str, Array]:
    """Give every rank a whole field as snapshots hold it: "points", "cells", "u" and companions."""
    mesh = u.function_space.mesh
    labels = np.zeros(mesh.topology.index_map(mesh.topology.dim).size_local, dtype=int)
    domain = Domain(mesh, labels, medium=medium) if medium else Domain(mesh, labels)
    space = Space(domain, u.function_space.ufl_element().degree)
    values = np.zeros_like(u.x.array)
    values[space.cell_dofs] = u.x.array[u.function_space.dofmap.list]
    cells = _linear_cells(space, _linear_pieces(space))
    rows = space.dolfinx.dofmap.index_map.local_to_global(cells.ravel()).reshape(cells.shape)
    mine = {"points": space.x, "cells": rows, "u": values[: space.owned], **_companions(space)}
    return {name: np.concatenate(space.comm.allgather(part)) for name, part in mine.items()}


class FieldSeries:
    """Writes fields/ and its index, fields.xdmf; with `vtx`, fields.bp in place of the index.

    Args:
        folder: The run's output folder.
        space: The space of u.
        ordering: The order of its unknowns in files.
        times: The time of each step.
        last_kept: Snapshots found in the folder are kept up to this step, and later ones removed.
        vtx: Whether to write fields.bp.
    """

    def __init__(
        self,
        folder: Path,
        space: Space,
        ordering: Ordering,
        times: Array,
        last_kept: int,
        *,
        vtx: bool,
    ) -> None:
        self.folder = folder
        self.space = space
        self.ordering = ordering
        self.times = times
        self.comm = space.comm
        self.store = folder / "fields"
        self._index: SeriesIndex | None = None
        self._vtx: io.VTXWriter | None = None
        self._pieces = _linear_pieces(space)
        self._companions = _companions(space)
        found = from_root(self.comm, self._stored_steps)
        self.steps = [step for step in found if step <= last_kept]
        self._write_mesh()
        if vtx:
            self._open_vtx()
        else:
            entries = map(self._entry, self.steps)
            self._index = on_root(self.comm, lambda: SeriesIndex(folder / "fields.xdmf", entries))
        on_root(self.comm, lambda: self._remove(found[len(self.steps) :]))

    def _stored_steps(self) -> list[int]:
        files = self.store.glob(SNAPSHOT_PATTERN)
        return sorted(int(file.stem.removeprefix("u_")) for file in files)

    def _remove(self, steps: list[int]) -> None:
        for step in steps:
            self._path(step).unlink()

    def _path(self, step: int) -> Path:
        return _snapshot_file(self.folder, step)

    def _write(self, path: Path, datasets: dict[str, Dataset], **attributes: object) -> None:
        draft = self.comm.bcast(new_draft(path))
        with writing(path, draft):
            write_draft(self.comm, draft, datasets, attributes)
            on_root(self.comm, lambda: publish(draft, path))

    def _write_mesh(self) -> None:
        space = self.space
        ordering = self.ordering
        domain = space.domain
        # Each unknown's row in the file, by which the cells name their corners.
        rows = ordering.from_slab(ordering.first + np.arange(ordering.count, dtype=float))
        cells = space.with_ghosts(rows)[_linear_cells(space, self._pieces)]
        cells_shape = (domain.cell_count * len(self._pieces), cells.shape[1])
        points = np.column_stack([ordering.to_slab(axis) for axis in space.x.T])
        first_cell = self.comm.exscan(cells.size) or 0
        datasets = {
            "points": Dataset((ordering.total, 3), [(3 * ordering.first, points)]),
            "cells": Dataset(cells_shape, [(first_cell, cells)], "<i8"),
        }
        for name, values in self._companions.items():
            datasets[name] = Dataset((ordering.total,), ordering.pieces([values]))
        self._write(self.store / "mesh.h5", datasets, cell=domain.cell, axes=space.map.axes)

    def _open_vtx(self) -> None:
        """Start fields.bp, and write a resumed run's snapshots into it again: VTX cannot append."""
        path = self.folder / "fields.bp"
        on_root(self.comm, lambda: shutil.rmtree(path, ignore_errors=True))
        self._u = self.space.function(np.zeros(self.space.owned))
        functions = [self._u]
        for name, values in self._companions.items():
            functions.append(self.space.function(values))
            functions[-1].name = name
        self._vtx = io.VTXWriter(self.comm, path, functions, engine="BP4")
        for step in self.steps:
            stored = read_snapshot(self.folder, step, self.ordering)
            if stored is not None:
                self._write_vtx(step, stored)

    def _write_vtx(self, step: int, values: Array) -> None:
        if self._vtx:
            self._u.x.array[:] = self.space.with_ghosts(values)
            try:
                self._vtx.write(float(self.times[step]))
            except RuntimeError as error:
                raise RunError(
                    f"{self.folder / 'fields.bp'}: cannot be written ({error}). Free some space."
                ) from None

    def write(self, step: int, values: Array) -> None:
        """Write the snapshot of u at a step, from this rank's `values`."""
        dataset = Dataset((self.ordering.total,), self.ordering.pieces([values]))
        self._write(self._path(step), {"u": dataset}, t=self.times[step])
        self._write_vtx(step, values)
        self.steps.append(step)
        on_root(self.comm, lambda: self._index.add(self._entry(step)) if self._index else None)

    def close(self) -> None:
        """Take the blank room out of fields.xdmf, or close fields.bp."""
        on_root(self.comm, lambda: self._index.compact() if self._index else None)
        if self._vtx:
            self._vtx.close()

    def _entry(self, step: int) -> str:
        domain = self.space.domain
        cells = domain.cell_count * len(self._pieces)
        time, file = float(self.times[step]), self._path(step).name
        return snapshot_entry(
            domain.cell, cells, self.ordering.total, time, file, companions=self._companions
        )
