"""A run's folder, read back."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from cablefx.plots.units import NEURON_UNITS, NO_UNITS, AxisUnits, with_unit
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError
from cablefx.support.ownership import read_summary
from cablefx.tables.files import read_series
from cablefx.tables.series import Series
from cablefx.traces.trace import as_recorded, traces_in

# In radii. Half of a spherical soma is one radius long, and half of an outlined one a little more.
_LONGEST_STUB = 3


def in_order(along: Array) -> Array:
    """The points that have a place along a cable, from its start to its end."""
    return along.argsort()[: np.isfinite(along).sum()]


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

    @cached_property
    def along(self) -> Array | None:
        """Each point's place along an unbranched cable, or None for any other mesh.

        On an interval that is x. In space it is the distance from the thicker end, or from the
        end with the lower coordinates if both are alike. A soma lies across its cable as two
        stubs, whose points get NaN.
        """
        if self.axes == 1:
            return self.points[:, 0]
        if self.cell != "interval":
            return None
        cells_met = np.bincount(self.cells.ravel(), minlength=len(self.points))
        ends = np.flatnonzero(cells_met == 1)
        if len(ends) not in (2, 3):
            return None
        radius = np.zeros(len(self.points)) if self.radius is None else self.radius
        # With the sum of a point's two neighbours, the one behind gives the one ahead.
        neighbours = np.zeros(len(self.points), dtype=int)
        np.add.at(neighbours, self.cells, self.cells[:, ::-1])
        arms = []
        for end in sorted(ends, key=lambda end: (-radius[end].round(9), *self.points[end])):
            arm = [int(end), neighbours[end]]
            while cells_met[arm[-1]] == 2:
                arm.append(neighbours[arm[-1]] - arm[-2])
            arms.append(arm)
        if len({point for arm in arms for point in arm}) < len(self.points):
            return None
        if len(arms) == 2 and cells_met.max() <= 2:
            chain = arms[0]
        elif len(arms) == 3 == cells_met.max() == cells_met[arms[0][-1]] and all(
            self._distances(arm)[-1] <= _LONGEST_STUB * radius[arm[0]] for arm in arms[:2]
        ):
            chain = arms[2][::-1]
        else:
            return None
        places = np.full(len(self.points), np.nan)
        places[chain] = self._distances(chain)
        return places

    def _distances(self, chain: list[int]) -> Array:
        """The distance from the first of a chain of points to each of them."""
        lengths = np.linalg.norm(np.diff(self.points[chain], axis=0), axis=1)
        return np.concatenate([[0], lengths.cumsum()])

    def along_label(self, units: AxisUnits) -> str:
        """The label of an axis of `along`."""
        if self.axes == 1:
            return units.axis_label(0)
        return with_unit("distance along the cable", units.length)


class RunTraces:
    """The traces of a run, from a folder or from memory.

    Attributes:
        folder: Names the run in a picture of several.
        times: The time of each step, from 0.
        traces: Each trace's values at those times, by name.
        described: What each of them measures, by name.
    """

    def __init__(
        self, folder: Path, summary: Mapping[str, Any], times: Array, traces: Mapping[str, Array]
    ) -> None:
        self.folder = folder
        self.units = NEURON_UNITS if summary["units"] == "neuron" else NO_UNITS
        self.described = {trace.name: trace for trace in traces_in(summary)}
        self.times = times
        self.traces = traces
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


class Results(RunTraces):
    """The traces and snapshots of a run that finished or stopped.

    Attributes:
        errors: The L2 error at each step, if the case has an exact solution.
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
        names = [trace.name for trace in traces_in(summary)]
        times, *columns = self._table("probes.csv", len(names))
        super().__init__(folder, summary, times, dict(zip(names, columns, strict=True)))
        self.errors = self._table("errors.csv", 1)[1] if "error" in summary else None
        self.snapshots = sorted((folder / "fields").glob("u_*.h5"))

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
