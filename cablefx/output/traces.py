"""probes.csv and errors.csv: a row for each step, at full precision."""

import csv
import io
import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from cablefx.output.files import write_text, writing
from cablefx.support.arrays import Array

# A number costs about 80 bytes while it is being formatted.
_NUMBERS_AT_ONCE = 50_000
# A spreadsheet would run a name that begins with one of these.
_FORMULA_SIGNS = ("=", "+", "-", "@")


class TraceFile:
    """A CSV file that follows `traces` as they fill. Only rank 0 has one."""

    def __init__(self, path: Path, times: Array, traces: Mapping[str, Array]) -> None:
        self._path = path
        self._columns = [times, *traces.values()]
        self._written = 0
        names = [
            "'" + name if name.lstrip().startswith(_FORMULA_SIGNS) else name for name in traces
        ]
        header = io.StringIO()
        csv.writer(header, lineterminator="\n").writerow(["t", *names])
        write_text(path, header.getvalue())

    def write_through(self, step: int) -> None:
        """Append whole rows to the traces' CSV file, up to `step`."""
        line = ",".join(["%r"] * len(self._columns)) + "\n"
        rows_at_once = 1 + _NUMBERS_AT_ONCE // len(self._columns)
        with writing(self._path), self._path.open("ab", buffering=0) as file:
            while self._written <= step:
                stop = min(step + 1, self._written + rows_at_once)
                table = np.column_stack([column[self._written : stop] for column in self._columns])
                _append(file, (line * len(table) % tuple(table.ravel().tolist())).encode())
                self._written = stop


def _append(file: io.FileIO, data: bytes) -> None:
    """Write all of `data` or none: half a number would read as a wrong one."""
    end = file.tell()
    try:
        while data:
            data = data[file.write(data) :]
    except OSError:
        os.ftruncate(file.fileno(), end)
        raise
