"""Everything that a run writes, behind one object."""

import json

import numpy as np

from cablefx.model.case import Case, tables
from cablefx.output.fields import FieldSeries, snapshot_steps
from cablefx.output.files import write_text
from cablefx.output.locking import folder
from cablefx.output.ordering import Ordering
from cablefx.output.restart import checkpoint, identity
from cablefx.output.summary import Summary
from cablefx.output.traces import TraceFile
from cablefx.solver.run import Run
from cablefx.solver.traces.errors import L2_ERROR
from cablefx.support.arrays import Array
from cablefx.support.parallel import on_root
from cablefx.support.state import Facts
from cablefx.support.toml_text import toml_text


def file_names(case: Case) -> list[str]:
    """Return the names of the files and folders that a run will write in its output folder."""
    names = ["summary.json", "probes.csv", "checkpoint"]
    if identity.has_text(tables(case)):
        names.append("case.toml")
    if case.output.snapshots:
        names += ["fields", "fields.bp" if case.output.format == "vtx" else "fields.xdmf"]
    if case.problem.exact is not None:
        names.append("errors.csv")
    return names


class Recorder:
    """Writes a run's traces, fields, checkpoints and summary. All ranks call it together.

    Args:
        unknown_keys: What orders this rank's unknowns in files.
    """

    def __init__(self, simulation: Run, unknown_keys: Array) -> None:
        case = simulation.discrete.case
        space = simulation.discrete.system.space
        self._simulation = simulation
        self._unknown_keys = unknown_keys
        self._folder = case.directory
        self._comm = space.comm
        self._trace_files = on_root(self._comm, self._open_files) or []
        self._recorded = simulation.step
        self.flush()
        self._snapshots = snapshot_steps(simulation.grid.steps, case.output.snapshots)
        self._fields = None
        if case.output.snapshots:
            self._fields = FieldSeries(
                self._folder,
                space,
                Ordering(self._comm, unknown_keys),
                simulation.grid.times,
                last_kept=simulation.step,
                vtx=case.output.format == "vtx",
            )

    def _open_files(self) -> list[TraceFile]:
        simulation = self._simulation
        times = simulation.grid.times
        names = file_names(simulation.discrete.case)
        folder.begin_run(self._folder, names, resumed=simulation.step >= 0)
        if "case.toml" in names:
            text = toml_text(identity.resolved_tables(simulation.discrete))
            write_text(self._folder / "case.toml", text)
        files = [TraceFile(self._folder / "probes.csv", times, simulation.traces)]
        if simulation.errors is not None:
            files.append(
                TraceFile(self._folder / "errors.csv", times, {L2_ERROR: simulation.errors})
            )
        return files

    def record(self, steps: range) -> None:
        """Write the snapshots among the steps just taken."""
        self._recorded = steps.stop - 1
        if self._fields:
            first, stop = np.searchsorted(self._snapshots, [steps.start, steps.stop])
            for step in self._snapshots[first:stop].tolist():
                self._fields.write(step, self._simulation.values(step))

    def flush(self) -> None:
        """Bring the CSV files up to date."""
        on_root(self._comm, self.flush_alone)

    def flush_alone(self) -> None:
        """Bring the CSV files up to date without waiting for other ranks, as after a failure."""
        for file in self._trace_files:
            file.write_through(self._recorded)

    def save_checkpoint(self, facts: Facts) -> None:
        """Replace the checkpoint. It holds these `facts` besides the simulation's."""
        checkpoint.save(self._folder, self._simulation, self._unknown_keys, facts)

    def close(self) -> None:
        """Complete the traces and the fields."""
        self.flush()
        if self._fields:
            self._fields.close()

    def conclude(self, summary: Summary) -> None:
        """Write summary.json, and remove the checkpoint if the run is done."""

        def write() -> None:
            write_text(self._folder / "summary.json", json.dumps(summary, indent=2) + "\n")
            if summary["status"] == "done":
                folder.remove(self._folder, "checkpoint")

        on_root(self._comm, write)
