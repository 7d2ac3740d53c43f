"""Everything that a run writes, behind one object."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from cablefx.output import checkpoint, folder
from cablefx.output.fields import FieldSeries, snapshot_steps
from cablefx.output.files import write_text
from cablefx.output.ordering import Ordering
from cablefx.output.traces import TraceFile
from cablefx.solver.simulation import Simulation
from cablefx.support.arrays import Array
from cablefx.support.parallel import on_root


def file_names(snapshots: int, field_format: str, *, has_exact: bool) -> list[str]:
    """The entries that a run will write in its folder."""
    fields = (
        ["fields", "fields.bp" if field_format == "vtx" else "fields.xdmf"] if snapshots else []
    )
    return [
        "summary.json",
        "case.toml",
        "probes.csv",
        "checkpoint",
        *fields,
        *["errors.csv"] * has_exact,
    ]


class Recorder:
    """Takes over a folder for a started simulation. All ranks call every method together."""

    def __init__(
        self,
        path: Path,
        simulation: Simulation,
        keys: Array,
        case_text: str,
        snapshots: int,
        field_format: str,
    ) -> None:
        self.path, self.simulation, self.keys = path, simulation, keys
        space, times, observer = (
            simulation.system.space,
            simulation.timeline.times,
            simulation.observer,
        )
        self.comm, has_exact = space.comm, simulation.system.exact is not None

        def open_files() -> list[TraceFile]:
            folder.begin_run(
                path,
                file_names(snapshots, field_format, has_exact=has_exact),
                resumed=simulation.step >= 0,
            )
            write_text(path / "case.toml", case_text)
            files = [
                TraceFile(
                    path / "probes.csv",
                    observer.names,
                    times,
                    observer.traces[:, : len(observer.names)],
                )
            ]
            if has_exact:
                files.append(
                    TraceFile(path / "errors.csv", ["l2_error"], times, observer.traces[:, -1:])
                )
            return files

        self._traces = on_root(self.comm, open_files) or []
        self._recorded = simulation.step
        self.flush()
        self._snapshots = snapshot_steps(simulation.timeline.steps, snapshots)
        self._fields = None
        if snapshots:
            ordering = Ordering(self.comm, keys)
            self._fields = FieldSeries(
                path, space, ordering, times, simulation.step, vtx=field_format == "vtx"
            )

    def record(self, steps: range) -> None:
        """Write the snapshots among the steps just taken."""
        self._recorded = steps[-1]
        if self._fields:
            first, stop = np.searchsorted(self._snapshots, [steps.start, steps.stop])
            for step in self._snapshots[first:stop].tolist():
                self._fields.write(step, self.simulation.values(step))

    def flush(self) -> None:
        """Bring the CSV files up to date."""
        on_root(self.comm, self.flush_alone)

    def flush_alone(self) -> None:
        """The same without waiting for other ranks, for use after a failure."""
        for trace in self._traces:
            trace.write_through(self._recorded)

    def save_checkpoint(self, facts: dict[str, Any]) -> None:
        """Replace the checkpoint."""
        checkpoint.save(self.path, self.simulation, self.keys, facts)

    def close(self) -> None:
        """Complete the traces and the fields."""
        self.flush()
        if self._fields:
            self._fields.close()

    def conclude(self, summary: dict[str, Any]) -> None:
        """Write the summary. Once it says "done", the checkpoint has served."""

        def write() -> None:
            write_text(self.path / "summary.json", json.dumps(summary, indent=2) + "\n")
            if summary["status"] == "done":
                folder.remove(self.path, "checkpoint")

        on_root(self.comm, write)
