"""The Python interface. It prints nothing, and writes no file."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cablefx.case.build import build_problem
from cablefx.case.load import Case, load_case
from cablefx.fem.problem import Problem
from cablefx.output.summary import summarise
from cablefx.solver.scheme import Scheme, Settings
from cablefx.solver.simulation import Simulation
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError, at
from cablefx.support.parallel import Comm
from cablefx.support.stopwatch import Stopwatch

if TYPE_CHECKING:
    from dolfinx.fem import Function


@dataclass(frozen=True, eq=False)
class State:
    """The solution `u` at one step."""

    step: int
    t: float
    u: "Function"


@dataclass(frozen=True, eq=False)
class Result:
    """A finished run.

    Attributes:
        u: The solution at the final time.
        times: The time of each step, from 0.
        probes: For each probe, and each clamp's current, its value at `times`.
        errors: The L2 error at `times`, if the problem has an exact solution.
        summary: What the command writes to summary.json.
    """

    u: "Function"
    times: Array
    probes: dict[str, Array]
    errors: Array | None
    summary: dict[str, Any]


def load(
    path: str | os.PathLike[str],
    overrides: Mapping[str, Any] | None = None,
    *,
    comm: Comm | None = None,
) -> Case:
    """Read and validate a case file, for `solve` or `evolve`.

    Args:
        overrides: Changes to its keys, such as {"time.steps": 400}.
        comm: The ranks that will share the mesh; all of them by default.
    """
    from mpi4py import MPI

    return load_case(Path(path), overrides or {}, comm or MPI.COMM_WORLD)


def solve(
    problem: Case | Problem,
    scheme: Scheme | None = None,
    *,
    engine: str | None = None,
    tolerance: float | None = None,
    petsc: Mapping[str, Any] | None = None,
) -> Result:
    """Solve a loaded case, or a problem with a scheme. The options are those under [solver]."""
    watch = Stopwatch()
    with _started(problem, scheme, engine=engine, tolerance=tolerance, petsc=petsc) as simulation:
        last, observer = simulation.timeline.steps, simulation.observer
        with watch.phase("stepping"):
            while simulation.step < last:
                simulation.advance(last)
        return Result(
            simulation.function(last),
            simulation.timeline.times,
            dict(zip(observer.names, observer.traces.T, strict=False)),
            None if simulation.system.exact is None else observer.traces[:, -1],
            summarise(simulation, watch.seconds()),
        )


def evolve(
    problem: Case | Problem,
    scheme: Scheme | None = None,
    *,
    engine: str | None = None,
    tolerance: float | None = None,
    petsc: Mapping[str, Any] | None = None,
) -> Iterator[State]:
    """Yield the solution at t = 0 and after every step. The arguments are those of `solve`."""
    with _started(problem, scheme, engine=engine, tolerance=tolerance, petsc=petsc) as simulation:
        blank = simulation.system.space.function(simulation.system.initial)
        for step in simulation.each_step():
            u = blank.copy()  # A copy shares MPI communicators, of which there are only a few.
            u.name = blank.name
            yield State(step, float(simulation.timeline.times[step]), simulation.function(step, u))


@contextmanager
def _started(given: Case | Problem, scheme: Scheme | None, **options: Any) -> Iterator[Simulation]:
    chosen = {name: value for name, value in options.items() if value is not None}
    if isinstance(given, Case):
        with at(given.path):
            simulation = Simulation(
                build_problem(given), scheme or given.scheme, replace(given.settings, **chosen)
            )
    elif isinstance(given, Problem) and scheme:
        simulation = Simulation(given, scheme, Settings(**chosen))
    else:
        raise InputError("give a case from cablefx.load, or a Problem and a Scheme.")
    simulation.start()
    yield simulation
    simulation.close()
