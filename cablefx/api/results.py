"""What `solve` and `evolve` return."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from dolfinx.fem import Function

from cablefx.fem.cache import reuse
from cablefx.fem.cache.keeping import keep
from cablefx.model.case import Case
from cablefx.output.fields import read_snapshot
from cablefx.output.ordering import Ordering, unknown_keys
from cablefx.output.summary import Summary
from cablefx.solver.run import Run
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError
from cablefx.support.parallel import from_root
from cablefx.traces.trace import traces_in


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

    @property
    def u(self) -> Function:
        """The solution at the last of `times`."""
        return self._final()


def result_of(simulation: Run, summary: Summary) -> Result:
    """The result of a simulation that has taken its last step, or was stopped."""
    taken = slice(simulation.step + 1)
    return Result(
        keep(simulation.discrete.system.space, simulation.values(simulation.step)),
        simulation.grid.times[taken],
        {name: trace[taken] for name, trace in simulation.traces.items()},
        None if simulation.errors is None else simulation.errors[taken],
        summary,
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
    return Result(keep(space, final), times, dict(zip(names, traces, strict=True)), errors, summary)


def _table(path: Path, shape: tuple[int, int]) -> Array:
    try:
        return np.loadtxt(path, delimiter=",", skiprows=1, encoding="utf-8").reshape(shape)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({error}). Solve again without resume.") from None
