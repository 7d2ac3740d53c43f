"""Which ranks check and solve which runs."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from mpi4py import MPI

from cablefx.model.case import Case
from cablefx.model.meshes import MeshFile, Shape
from cablefx.model.neuron import Neuron
from cablefx.model.problem import Problem
from cablefx.solver.engines.kept import KeptBases
from cablefx.solver.preparation import prepare
from cablefx.solver.run import Run
from cablefx.solver.runs import start
from cablefx.studies.sweeps.combinations import Checking, Combination, in_working_order
from cablefx.studies.sweeps.records import Record, columns_of, record_of
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError, RunError
from cablefx.support.parallel import Comm, anywhere, share, together

# A run on more unknowns takes over 200 MB, and keeps several ranks busy.
LARGE_MESH = 100_000


@dataclass(frozen=True, eq=False)
class Solved:
    """The outcome of the sweep's run with this `number`. If it failed, it has no `traces`."""

    number: int
    record: Record
    traces: dict[str, Array]


def check(comm: Comm, runs: Sequence[Combination], checking: Checking) -> bool:
    """Assemble one run of each family, to refuse early the faults that only the mesh reveals.

    Returns:
        Whether each rank should solve whole runs alone.
    """
    families = list({run.family: run for run in in_working_order(runs)}.values())
    meshes = list({run.mesh: run for run in families}.values())
    checked = (meshes[-1 - index] for index in checking("mesh", len(meshes)))
    largest = max(_unknowns(run, run.case) for run in checked)
    others = [run for run in reversed(families) if run not in meshes]
    is_shared = 1 < comm.size <= len(runs) and largest <= LARGE_MESH
    if not (is_shared and _on_this_rank(runs[0].case)):
        for index in checking("check", len(others)):
            _unknowns(others[index], others[index].case)
        return False
    mine = [others[index] for index in share(comm, len(others))]
    for index in checking("check", comm.allreduce(len(mine), op=MPI.MAX)):
        with together(comm):
            for run in mine[index : index + 1]:
                _unknowns(run, _on_this_rank(run.case) or run.case)
    return True


def _unknowns(run: Combination, case: Case) -> int:
    with run.naming(), suppress(RunError):  # That run fails in its turn, and the others go on.
        return prepare(case).system.space.size
    return 0


def _on_this_rank(case: Case) -> Case | None:
    """Return the case set to run on this rank alone; None for a user's own, distributed mesh."""
    problem = case.problem
    if isinstance(problem, Neuron):
        return replace(case, problem=replace(problem, comm=MPI.COMM_SELF))
    if isinstance(problem, Problem) and isinstance(problem.mesh, Shape | MeshFile):
        return replace(
            case, problem=replace(problem, mesh=replace(problem.mesh, comm=MPI.COMM_SELF))
        )
    return None


def rounds(
    comm: Comm, runs: Sequence[Combination], must_stop: Callable[[], bool], *, alone: bool
) -> Iterator[Solved | None]:
    """Solve the runs in rounds, and yield this rank's run or None. All ranks yield equally often.

    Ranks that work `alone` take neighbouring runs, which can share their mesh and their basis.
    """
    ordered = in_working_order(runs)
    team = MPI.COMM_SELF if alone else comm
    mine = [ordered[index] for index in share(comm, len(ordered))] if alone else ordered
    kept = KeptBases()
    for index in range(comm.allreduce(len(mine), op=MPI.MAX)):
        if anywhere(comm, must_stop()):
            break
        if index >= len(mine):
            yield None
            continue
        if mine[index].family != mine[index - 1].family:
            kept.clear()
        yield _attempt(team, mine[index], kept, must_stop)
    kept.clear()


def _attempt(
    team: Comm, run: Combination, kept: KeptBases, must_stop: Callable[[], bool]
) -> Solved | None:
    """Solve one run of a sweep, recording any failure. Return None if a stop cut it short."""
    is_moved = team.size < run.case.comm.size
    try:
        case = (is_moved and _on_this_rank(run.case)) or run.case
        last = _finished(start(prepare(case), kept=kept), lambda: anywhere(team, must_stop()))
        solved = Solved(run.number, record_of(last), columns_of(last)) if last.is_finished else None
        last.close()
    except (InputError, RunError) as error:
        failure = str(error)
    except Exception as error:
        if not is_moved:  # Then not all of the team may be here, or nobody else is waiting.
            raise
        failure = repr(error)
    else:
        return solved
    kept.clear()
    return Solved(run.number, Record(failure=failure), {})


def _finished(run: Run, must_stop: Callable[[], bool]) -> Run:
    while True:
        while not run.is_finished:
            run.advance(run.grid.steps)
            if not run.is_finished and must_stop():
                return run
        if (finer := run.finer()) is None:
            return run
        run = finer
