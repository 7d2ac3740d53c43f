"""What a sweep keeps of each run, and the table of them all."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from cablefx.solver.run import Run
from cablefx.studies.sweeps.combinations import Combination
from cablefx.support.arrays import Array

type Row = dict[str, object]


@dataclass(frozen=True, eq=False)
class Record:
    """The figures and warnings of a sweep's run that has finished, or why it failed.

    Attributes:
        figures: Its columns in sweep.csv.
        notes: Its warnings.
        failure: Why it failed, if it did.
    """

    figures: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    failure: str | None = None


def record_of(run: Run) -> Record:
    """Summarise a finished run. A peak is where a trace is furthest from its first value."""
    figures: dict[str, float] = {}
    spikes = run.spikes()
    for name, trace in run.traces.items():
        offset = trace[0] if run.discrete.system.traces[name].has_offset else 0.0
        peak = np.abs(trace - offset).argmax()
        figures[f"{name}_final"] = float(trace[-1])
        figures[f"{name}_peak"] = float(trace[peak])
        figures[f"{name}_peak_time"] = float(run.grid.times[peak])
        if name in spikes:
            figures[spike_column(name)] = len(spikes[name])
    if run.errors is not None:
        figures["final_l2"] = float(run.errors[-1])
        figures["max_l2"] = float(run.errors.max())
    if isinstance(estimate := run.engine_summary().get("time_error_estimate"), float):
        figures["time_error_estimate"] = float(estimate)
    return Record(figures, list(run.discrete.diagnostics.warnings))


def spike_column(probe: str) -> str:
    """The column of sweep.csv that counts a probe's spikes."""
    return f"{probe}_spikes"


def columns_of(run: Run) -> dict[str, Array]:
    """The columns of a run's probes.csv."""
    return {"t": run.grid.times, **run.traces}


def rows_of(runs: Sequence[Combination], records: Mapping[int, Record]) -> list[Row]:
    """Return the rows of sweep.csv. A figure that a run lacks is None."""
    columns = dict.fromkeys(name for _, r in sorted(records.items()) for name in r.figures)
    rows = []
    for run in runs:
        record = records.get(run.number)
        status = "waiting" if record is None else "failed" if record.failure else "done"
        figures = columns | (record.figures if record else {})
        rows.append({"run": run.number, **run.values, "status": status, **figures})
    return rows


def notes_of(runs: Sequence[Combination], records: Mapping[int, Record]) -> list[str]:
    """List each warning of a sweep once, with the first run that it concerns."""
    concerned: dict[str, list[Combination]] = {}
    for run in runs:
        for note in records.get(run.number, Record()).notes:
            concerned.setdefault(note, []).append(run)
    return [
        f"{first}{f' and {len(others):,} more' if others else ''}: {note}"
        for note, (first, *others) in concerned.items()
    ]
