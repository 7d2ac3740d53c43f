"""A run's folder, read back."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import h5py
import numpy as np

from cablefx.support.arrays import Array
from cablefx.support.errors import InputError
from cablefx.support.ownership import read_summary


@dataclass(frozen=True, eq=False)
class Grid:
    """The mesh of the snapshots, in linear cells. `axes` is the dimension of the space."""

    points: Array
    cells: Array
    cell: str
    axes: int
    radius: Array | None


class Results:
    """The traces and snapshots of a run that finished or stopped."""

    def __init__(self, folder: Path) -> None:
        summary = read_summary(folder)
        if summary is None:
            raise InputError(
                f"{folder}: no summary.json of cablefx is here. Give the output folder of a run "
                "that has ended."
            )
        self.folder, self.is_neuron, self.clamps = (
            folder,
            summary["units"] == "neuron",
            summary["clamps"],
        )
        names = [*summary["probes"], *self.clamps]
        self.times, *columns = self._table("probes.csv", len(names))
        self.traces = dict(zip(names, columns, strict=True))
        self.errors = self._table("errors.csv", 1)[1] if "error" in summary else None
        self.snapshots = sorted((folder / "fields").glob("u_*.h5"))

    def label(self, quantity: str) -> str:
        """An axis label for t, u, error or a coordinate, with its unit if the run has units."""
        if not self.is_neuron:
            return quantity
        known = {"t": "t (ms)", "u": "voltage (mV)", "L2 error": "L2 error (mV µm)"}
        return known.get(quantity, f"{quantity} (µm)")

    def _table(self, name: str, columns: int) -> Array:
        try:
            table = np.loadtxt(
                self.folder / name, delimiter=",", skiprows=1, ndmin=2, encoding="utf-8"
            )
            if table.shape[1] != 1 + columns:
                raise ValueError("its columns are not those of summary.json")
        except (OSError, ValueError) as error:
            raise self._damaged(self.folder / name, error) from None
        return table.T

    def _damaged(self, path: Path, error: Exception) -> InputError:
        return InputError(
            f"{path}: cannot be read ({error}). Copy it again, or run the case again."
        )

    @cached_property
    def grid(self) -> Grid:
        """The mesh."""
        path = self.folder / "fields" / "mesh.h5"
        try:
            with h5py.File(path, "r", locking=False) as file:
                radius = file["radius"][()] if "radius" in file else None
                return Grid(
                    file["points"][()],
                    file["cells"][()],
                    file.attrs["cell"],
                    int(file.attrs["axes"]),
                    radius,
                )
        except (OSError, KeyError) as error:
            raise self._damaged(path, error) from None

    def snapshot(self, index: int, *, values: bool = True) -> tuple[float, Array]:
        """The time and the values of one snapshot."""
        try:
            with h5py.File(self.snapshots[index], "r", locking=False) as file:
                return float(file.attrs["t"]), file["u"][: None if values else 0]
        except (OSError, KeyError) as error:
            raise self._damaged(self.snapshots[index], error) from None
