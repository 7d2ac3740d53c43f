"""`load`, `solve` and `evolve`."""

import os
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from cablefx.api.results import Result, State, result_of, stored_result
from cablefx.case.load import load_case
from cablefx.model import values
from cablefx.model.case import Case
from cablefx.model.equation import Equation
from cablefx.model.scheme import Scheme
from cablefx.output.reporter import Reporter
from cablefx.output.restart.resume import Policy, on_stored_mesh
from cablefx.output.running import naming_the_file, run
from cablefx.output.summary import summarise
from cablefx.solver.preparation import prepare
from cablefx.solver.run import Run
from cablefx.solver.runs import completed, final_fields, start
from cablefx.support.errors import InputError, RunError, at, excerpt
from cablefx.support.parallel import Comm
from cablefx.support.stopwatch import Stopwatch
from cablefx.support.threads import one_thread


def load(
    path: str | os.PathLike[str],
    overrides: Mapping[str, object] | None = None,
    *,
    comm: Comm | None = None,
) -> Case:
    """Read and validate a case file, for `solve` or `evolve`.

    Args:
        path: The case file.
        overrides: Changes to its keys, such as {"time.steps": 400}.
        comm: The ranks that will share the mesh; all of them by default.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path: {excerpt(path)} is not a path. Give that of a case file.")
    changes = {} if overrides is None else overrides
    if not isinstance(changes, Mapping) or not all(isinstance(key, str) for key in changes):
        raise InputError('overrides: give a dictionary such as {"time.steps": 400}.')
    with at("comm"):
        ranks = values.communicator(comm)
    return load_case(Path(path), changes, ranks)


def solve(
    problem: Case | Equation,
    scheme: Scheme | None = None,
    *,
    engine: str | None = None,
    solver_tolerance: float | None = None,
    petsc: Mapping[str, object] | None = None,
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    tolerance: float | None = None,
) -> Result:
    """Solve to the final time. All ranks of the problem call this together.

    Args:
        problem: A loaded case, a `Problem` or a `Neuron`.
        scheme: The time steps. A case has its own, which this replaces.
        engine, petsc: The keys under [solver].
        solver_tolerance: The key solver.tolerance: how closely the engine follows the scheme. It
            does not bound the error in time; `Scheme(tolerance=...)` does.
        output: A folder for the results and checkpoints that the command would write. Without it,
            nothing is written, and a case's [output] and [checkpoint] have no effect.
        resume: Continue from the checkpoint there. A finished run is read back; but one without
            snapshots has no final field on disk, and is solved again in memory.
        overwrite: Discard an unfinished run's checkpoint there.
        tolerance: The former name of `solver_tolerance`. It gives a warning.
    """
    tolerance = _solver_tolerance(solver_tolerance, tolerance)
    case = case_of_arguments(problem, scheme, engine=engine, tolerance=tolerance, petsc=petsc)
    policy = policy_of_arguments(output, resume, overwrite)
    with one_thread():
        if output is None:
            return _in_memory(case)
        case = replace(case, output=replace(case.output, directory=output))  # type: ignore[arg-type]
        with flags_as_arguments():
            outcome = run(case, policy, Reporter(), Stopwatch())
        if outcome.simulation:
            return result_of(outcome.simulation, outcome.summary)
        case = on_stored_mesh(case, outcome.summary)
        # Without snapshots, the final field is not in the folder.
        return stored_result(case, outcome.summary) or _in_memory(case)


def evolve(
    problem: Case | Equation,
    scheme: Scheme | None = None,
    *,
    engine: str | None = None,
    solver_tolerance: float | None = None,
    petsc: Mapping[str, object] | None = None,
    tolerance: float | None = None,
) -> Iterator[State]:
    """Yield the solution at t = 0 and after every step. The arguments are those of `solve`."""
    tolerance = _solver_tolerance(solver_tolerance, tolerance)
    return _states(
        case_of_arguments(problem, scheme, engine=engine, tolerance=tolerance, petsc=petsc)
    )


def _solver_tolerance(given: float | None, by_former_name: float | None) -> float | None:
    """Return the solver's tolerance, with a warning if it was given as `tolerance`."""
    if by_former_name is None:
        return given
    if given is not None:
        raise InputError(
            "tolerance: it is the former name of `solver_tolerance`. Give only that one, and a "
            "tolerance in time as Scheme(tolerance=...)."
        )
    warnings.warn(
        "`tolerance` sets solver.tolerance, which does not bound the error in time. Write "
        "`solver_tolerance` for that; for time.tolerance, write Scheme(tolerance=...).",
        FutureWarning,
        stacklevel=3,
    )
    return by_former_name


def _states(case: Case) -> Iterator[State]:
    with one_thread():
        simulation = _simulation(case)
    space = simulation.discrete.system.space
    times = simulation.grid.times
    fields = final_fields(simulation)
    for step, t in enumerate(times.tolist()):
        with one_thread():  # Not across a yield: the user's own code keeps the user's threads.
            values = next(fields)
        yield State(step, t, space.function(values))
    next(fields, None)  # This lets the run close.


def case_of_arguments(given: object, scheme: object, **options: object) -> Case:
    """Gather a call's arguments into one case. Options that are None keep the case's values."""
    if isinstance(given, Case) and (scheme is None or isinstance(scheme, Scheme)):
        case = replace(given, scheme=scheme or given.scheme)
    elif isinstance(given, Equation) and isinstance(scheme, Scheme):
        case = Case(given, scheme)
    else:
        raise InputError("give a case from cablefx.load, or a Problem or a Neuron with a Scheme.")
    chosen = {name: value for name, value in options.items() if value is not None}
    return replace(case, settings=replace(case.settings, **chosen))  # type: ignore[arg-type]


def policy_of_arguments(output: object, resume: object, overwrite: object) -> Policy:
    """Check the arguments `resume` and `overwrite`, and return them as a `Policy`."""
    for name, flag in (("resume", resume), ("overwrite", overwrite)):
        if not (isinstance(flag, int | np.bool_) and flag in (0, 1)):
            raise InputError(
                f"{name}: {excerpt(flag)} is neither True nor False. Give one of them."
            )
        if flag and output is None:
            raise InputError(f"{name}: it needs a folder. Give one as `output`.")
    if resume and overwrite:
        raise InputError("resume: it contradicts `overwrite`. Give only one of them.")
    return Policy(bool(resume), bool(overwrite), named_the_folder=True)


@contextmanager
def flags_as_arguments() -> Iterator[None]:
    """Reword errors from the block to name Python's arguments in place of the command's flags."""
    try:
        yield
    except (InputError, RunError) as error:
        message = re.sub(r" --(resume|overwrite)\b", r" \1=True", str(error))
        error.args = (message.replace(" --output", " `output`"),)
        raise


def _simulation(case: Case) -> Run:
    with naming_the_file(case):
        return start(prepare(case))


def _in_memory(case: Case) -> Result:
    watch = Stopwatch()
    simulation = _simulation(case)
    with watch.phase("stepping"):
        simulation = completed(simulation)
    result = result_of(simulation, summarise(simulation, watch.seconds()))
    simulation.close()
    return result
