"""Neurodata Without Borders files, through pynwb."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cablefx.support.arrays import Array
from cablefx.tables.sweeps import RecordedSweep, reading_with, require_size

SIGNATURES = (b"\x89HDF",)


@contextmanager
def nwb_sweeps(path: Path) -> Iterator[list[RecordedSweep]]:
    """Open an NWB file, and give each series with one number for each time, not yet read."""
    with reading_with("pynwb", "an NWB 2 file") as pynwb, pynwb.NWBHDF5IO(str(path), "r") as file:
        found = {
            # The builder has the place in the file: root/acquisition/NAME.
            file.manager.get_builder(item).path.partition("/")[2]: item
            for item in file.read().objects.values()
            if isinstance(item, pynwb.TimeSeries) and len(getattr(item.data, "shape", ())) == 1
        }
        uses = Counter(series.name for series in found.values())
        sweeps = []
        for place, series in sorted(found.items()):
            names = [series.name, place] if uses[series.name] == 1 else [place, series.name]
            if getattr(series, "sweep_number", None) is not None:
                names.append(f"sweep {series.sweep_number}")
            sweeps.append(RecordedSweep(tuple(names), series.unit, partial(_read, series)))
        yield sweeps


def _read(series: Any) -> tuple[Array, Array]:
    """Read a series' times and values. The times count from the sweep's start."""
    require_size(len(series.data))
    values = np.asarray(series.data, dtype=float) * series.conversion + series.offset
    if series.timestamps is None:
        return np.arange(len(values)) / float(series.rate), values
    stamps = np.asarray(series.timestamps, dtype=float)
    return stamps - stamps[:1], values
