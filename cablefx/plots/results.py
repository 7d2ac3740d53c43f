"""A run's folder, read back."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import h5py
import numpy as np

from cablefx.plots.units import NEURON_UNITS, NO_UNITS
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError
from cablefx.support.ownership import read_summary
from cablefx.tables.files import read_series
from cablefx.tables.series import Series
from cablefx.traces.trace import as_recorded, traces_in


@dataclass(frozen=True, eq=False)
class SnapshotMesh:
    """The mesh of the snapshots, in linear cells.

    Attributes:
        points: The coordinates, of shape (points, 3).
        cells: The corners of each cell in XDMF's order, of shape (cells, corners).
        cell: The kind of cell, such as "triangle".
        axes: The dimension of the space.
        radius: A neuron's radius at each point.
    """

    points: Array
    cells: Array
    cell: str
    axes: int
    radius: Array | None

    @property
    def extent(self) -> Array:
        """The three sides of the bounding box."""
        return np.ptp(self.points, axis=0)


class Results:
    """The traces and snapshots of a run that finished or stopped.

    Attributes:
        times: The time of each step, from 0.
        traces: Each trace's values at those times, by name.
        described: What each of them measures, by name.
        errors: The L2 error at those times, if the case has an exact solution.
        snapshots: The files of the field, in order of time.
    """

    def __init__(self, folder: Path) -> None:
        summary = read_summary(folder)
        if summary is None:
            raise InputError(
                f"{folder}: no summary.json of cablefx is here. Give the output folder of a run "
                "that has ended."
            )
        self.folder = folder
        self.units = NEURON_UNITS if summary["units"] == "neuron" else NO_UNITS
        self.described = {trace.name: trace for trace in traces_in(summary)}
        names = list(self.described)
        columns = self._table("probes.csv", len(names))
        self.times = columns[0]
        self.traces = dict(zip(names, columns[1:], strict=True))
        self.errors = self._table("errors.csv", 1)[1] if "error" in summary else None
        self.snapshots = sorted((folder / "fields").glob("u_*.h5"))
        self._recordings = summary.get("recordings", [])

    @cached_property
    def recordings(self) -> list[tuple[str, Series | InputError]]:
        """Each recording's probe, with its samples or what keeps them from being read."""
        found: list[tuple[str, Series | InputError]] = []
        for entry in self._recordings:
            quantity, has_unit = as_recorded(self.described[entry["probe"]])
            try:
                series = read_series(
                    Path(entry["file"]),
                    quantity,
                    column=entry["column"],
                    units=entry["units"],
                    convert_units=has_unit,
                    allow_gaps=True,
                )
                found.append((entry["probe"], series))
            except InputError as error:
                found.append((entry["probe"], error))
        return found

    @cached_property
    def grid(self) -> SnapshotMesh:
        """The mesh on which the run's snapshots lie."""
        with _opened(self.folder / "fields" / "mesh.h5") as file:
            return SnapshotMesh(
                points=file["points"][()],
                cells=file["cells"][()],
                cell=file.attrs["cell"],
                axes=int(file.attrs["axes"]),
                radius=file["radius"][()] if "radius" in file else None,
            )

    def snapshot(self, index: int) -> tuple[float, Array]:
        """The time of one snapshot, and its values at the grid's points."""
        with _opened(self.snapshots[index]) as file:
            return float(file.attrs["t"]), file["u"][()]

    def snapshot_times(self) -> Array:
        """The time of each snapshot."""
        times = []
        for path in self.snapshots:
            with _opened(path) as file:
                times.append(float(file.attrs["t"]))
        return np.array(times)

    def _table(self, name: str, traces: int) -> Array:
        """The columns of a CSV file, of shape (1 + traces, times). The first is the time."""
        path = self.folder / name
        try:
            table = np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2, encoding="utf-8")
        except (OSError, ValueError) as error:
            raise _damaged(path, error) from None
        if table.shape[1] != 1 + traces:
            raise _damaged(path, "its columns are not those of summary.json")
        return table.T


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except (OSError, KeyError) as error:
        raise _damaged(path, error) from None


def _damaged(path: Path, cause: object) -> InputError:
    return InputError(f"{path}: cannot be read ({cause}). Copy it again, or run the case again.")
