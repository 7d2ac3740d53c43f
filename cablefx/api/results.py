"""What `solve` and `evolve` return."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal
from weakref import ref

import numpy as np
from dolfinx.fem import Function

from cablefx.fem.cache import reuse
from cablefx.fem.cache.keeping import keep
from cablefx.fem.space import Space
from cablefx.geometry.medium import Medium
from cablefx.model.case import Case
from cablefx.output.fields import gathered, read_snapshot
from cablefx.output.ordering import Ordering, unknown_keys
from cablefx.output.summary import Summary
from cablefx.solver.run import Run
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError
from cablefx.support.parallel import from_root
from cablefx.traces.trace import traces_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class State:
    """The solution `u` at one `step`, whose time is `t`."""

    step: int
    t: float
    u: Function


@dataclass(frozen=True, eq=False)
class Result:
    """A run, up to its last step or to the one at which `checkpoint.walltime` stopped it.

    Attributes:
        times: The time of each step, from 0.
        probes: For each probe, and each clamp's current, its value at `times`.
        errors: The L2 error at `times`, if the problem has an exact solution.
        summary: What the command writes to summary.json.
    """

    _final: Callable[[], Function] = field(repr=False)
    times: Array
    probes: dict[str, Array]
    errors: Array | None
    summary: Summary
    _medium: Callable[[Function], Medium | None] = field(repr=False)

    @property
    def u(self) -> Function:
        """The solution at the last of `times`."""
        return self._final()

    def plot(self, what: Literal["traces", "field"] | None = None) -> "Figure":
        """Draw the run, as a matplotlib figure that shows in a notebook and has `savefig`.

        Args:
            what: "traces" for the probes against time, or "field" for the final solution, which
                all ranks must ask for together. The default is the traces, if there are any.
        """
        if what not in (None, "traces", "field"):
            raise InputError(f'plot: cannot draw {what!r}. Ask for "traces" or "field".')
        if what == "traces" and not self.probes:
            raise InputError('plot: this run has no traces. Give it probes, or ask for "field".')
        from cablefx.plots import fields, traces  # matplotlib loads only to draw.
        from cablefx.plots.results import RunTraces, SnapshotMesh

        run = RunTraces(Path(), self.summary, self.times, self.probes)
        if self.probes and what != "field":
            return traces.probes(None, [run], loglog=False)
        mesh = self.u.function_space.mesh
        whole = gathered(self.u, self._medium(self.u))
        cell, axes = mesh.topology.cell_name(), mesh.geometry.dim
        grid = SnapshotMesh(whole["points"], whole["cells"], cell, axes, whole.get("radius"))
        return fields.single(grid, run.units, self.times[-1], whole["u"])


def _medium_of(space: Space) -> Callable[[Function], Medium | None]:
    """A way to get the medium under a function, which does not keep the mesh alive.

    A function on a mesh that was built again has none, since its cells are in another order.
    """
    original, medium = ref(space.dolfinx), space.domain.medium
    return lambda u: medium if u.function_space is original() else None


def result_of(simulation: Run, summary: Summary) -> Result:
    """The result of a simulation that has taken its last step, or was stopped."""
    taken = slice(simulation.step + 1)
    return Result(
        keep(simulation.discrete.system.space, simulation.values(simulation.step)),
        simulation.grid.times[taken],
        {name: trace[taken] for name, trace in simulation.traces.items()},
        None if simulation.errors is None else simulation.errors[taken],
        summary,
        _medium_of(simulation.discrete.system.space),
    )


def stored_result(case: Case, summary: Summary) -> Result | None:
    """The finished run in the case's folder, if its final field is there."""
    folder = case.directory
    space = reuse.space_of(case.problem)
    final = read_snapshot(folder, summary["steps"], Ordering(space.comm, unknown_keys(space)))
    if final is None:
        return None

    def columns(name: str, count: int) -> Array:
        shape = (summary["steps"] + 1, 1 + count)
        return from_root(space.comm, lambda: _table(folder / name, shape)).T

    names = [trace.name for trace in traces_in(summary)]
    times, *traces = columns("probes.csv", len(names))
    errors = columns("errors.csv", 1)[1] if "error" in summary else None
    probes = dict(zip(names, traces, strict=True))
    return Result(keep(space, final), times, probes, errors, summary, _medium_of(space))


def _table(path: Path, shape: tuple[int, int]) -> Array:
    try:
        return np.loadtxt(path, delimiter=",", skiprows=1, encoding="utf-8").reshape(shape)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({error}). Solve again without resume.") from None
