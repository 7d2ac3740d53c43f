"""A sweep's files. Only rank 0 comes here, and only while it holds the folder.

A run is finished once its JSON file is there, which follows its traces.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from cablefx.output.files import remove_drafts, write_text
from cablefx.output.restart import identity
from cablefx.output.restart.resume import Policy
from cablefx.output.table import csv_text
from cablefx.solver.traces.spikes import rises
from cablefx.studies.sweeps.combinations import Combination, shown
from cablefx.studies.sweeps.records import Record, Row, spike_column
from cablefx.support import ownership
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError
from cablefx.traces.kinds import traces_of

FORMAT = 1
TABLE = "sweep.csv"
PICTURE = "sweep.png"
RUNS = "sweep"
# In the folder of the runs, from the start of a sweep until all its runs are done.
_UNFINISHED = "unfinished"
_RUN_PATTERN = "run-" + "[0-9]" * 5
# A run's JSON file is moved before its traces, so that a kill never leaves it without them.
FILES = (TABLE, PICTURE, f"{RUNS}/{_RUN_PATTERN}.json", f"{RUNS}/{_RUN_PATTERN}.csv")
_START_AGAIN = "Start again with --overwrite, or choose another folder with --output."


class Store:
    """Reads and writes a sweep's files. `identities` has each run's identity, by its number."""

    def __init__(
        self, folder: Path, runs: Sequence[Combination], identities: Mapping[int, identity.Identity]
    ) -> None:
        self._folder = folder
        self._runs = {run.number: run for run in runs}
        self._identities = identities

    def _path(self, number: int, suffix: str) -> Path:
        return self._folder / RUNS / f"run-{number:05d}{suffix}"

    def earlier(self, policy: Policy) -> dict[int, Record]:
        """Return the finished runs that a resumed sweep keeps, without changing any file."""
        finished = sorted((self._folder / RUNS).glob(f"{_RUN_PATTERN}.json"))
        if policy.resume:
            return dict(map(self._read, finished))
        if finished and (self._folder / RUNS / _UNFINISHED).exists() and not policy.overwrite:
            raise InputError(
                f"{self._folder}: it holds an unfinished sweep. Continue it with --resume, or "
                "discard it with --overwrite."
            )
        return {}

    def _read(self, path: Path) -> tuple[int, Record]:
        number = int(path.stem.removeprefix("run-"))
        try:
            facts = json.loads(path.read_text("utf-8"))
            record = Record(dict(facts["figures"]), list(facts["notes"]))
            values, stored = dict(facts["values"]), dict(facts["identity"])
            is_whole = facts["format"] == FORMAT
            is_whole &= path.with_suffix(".csv").stat().st_size == facts["bytes"]
        except (OSError, ValueError, LookupError, TypeError):
            is_whole = False
        if not is_whole:
            raise InputError(
                f"{path}: this file or its traces are damaged, or from a later release. Remove it, "
                "and that run is made again."
            )
        if number not in self._runs:
            change: str | None = "there are fewer runs now"
        elif values != self._runs[number].values:
            change = f"it had {shown(values)} and now has {shown(self._runs[number].values)}"
        else:
            change = identity.difference([stored], json.loads(json.dumps(self._identities[number])))
        if change:
            raise InputError(
                f"{self._folder}: its run {number} is of another sweep: {change}. {_START_AGAIN}"
            )
        return number, self._with_spike_counts(number, record)

    def _with_spike_counts(self, number: int, record: Record) -> Record:
        """Count the spikes of a run from an earlier release, if its traces hold every step."""
        case = self._runs[number].case
        probes = case.problem.voltage_probes()
        is_counted = all(spike_column(name) in record.figures for name in probes)
        if is_counted or case.spike_threshold is None or case.scheme.tolerance:
            return record
        traces = dict(zip(traces_of(case.problem), self.traces(number)[1:], strict=True))
        figures: dict[str, float] = {}
        for column, value in record.figures.items():
            figures[column] = value
            if column.endswith("_peak_time") and (name := column.rsplit("_", 2)[0]) in probes:
                figures[spike_column(name)] = len(rises(traces[name] - case.spike_threshold))
        return replace(record, figures=figures)

    def begin(self) -> None:
        """Mark the sweep as unfinished, and remove drafts and a resumed sweep's old table."""
        ownership.claim(self._folder, (TABLE, PICTURE, RUNS))
        runs = self._folder / RUNS
        runs.mkdir(exist_ok=True)
        remove_drafts(self._folder, TABLE)
        for suffix in (".json", ".csv"):
            remove_drafts(runs, _RUN_PATTERN + suffix)
        for name in (TABLE, PICTURE):
            (self._folder / name).unlink(missing_ok=True)
        (runs / _UNFINISHED).touch()

    def add(self, number: int, record: Record, traces: str) -> None:
        """Write a finished run's record and the text of its traces."""
        write_text(self._path(number, ".csv"), traces)
        facts = {
            "format": FORMAT,
            "values": self._runs[number].values,
            "figures": record.figures,
            "notes": record.notes,
            "bytes": self._path(number, ".csv").stat().st_size,
            "identity": self._identities[number],
        }
        write_text(self._path(number, ".json"), json.dumps(facts) + "\n")

    def traces(self, number: int) -> Array:
        """A finished run's columns, as (column, time)."""
        path = self._path(number, ".csv")
        return np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2, encoding="utf-8").T

    def conclude(self, rows: Sequence[Row]) -> None:
        """Write sweep.csv, and mark the sweep as finished if all its runs are done."""
        cells = (
            [shown(cell) if isinstance(cell, list | dict) else cell for cell in row.values()]
            for row in rows
        )
        write_text(self._folder / TABLE, csv_text([list(rows[0]), *cells]))
        if all(row["status"] == "done" for row in rows):
            (self._folder / RUNS / _UNFINISHED).unlink(missing_ok=True)


def traces_text(traces: Mapping[str, Array]) -> str:
    """Format a run's traces as CSV text, as in probes.csv."""
    table = np.column_stack(list(traces.values()))
    line = ",".join(["%r"] * len(traces)) + "\n"
    return csv_text([list(traces)]) + line * len(table) % tuple(table.ravel().tolist())
