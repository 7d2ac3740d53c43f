"""Which kind of run solves a case."""

from collections.abc import Iterator

from cablefx.assembly.system import System
from cablefx.solver.engines.independence import independent_loads
from cablefx.solver.engines.kept import KeptBases
from cablefx.solver.engines.plan import needs_stepping
from cablefx.solver.preparation import DiscreteCase
from cablefx.solver.run import Run
from cablefx.solver.stepping.simulation import Simulation
from cablefx.support.arrays import Array
from cablefx.support.state import Saved

# Each takes twenty vectors or so, and a basis holds 600.
_MOST_INDEPENDENT_LOADS = 40
# Each waveform has a hundred features at every output.
_MOST_LOADS = 300
# A basis can hold all the unknowns of so small a mesh, whatever the loads.
_SMALL_MESH = 500
# Fields of 200 MB in all are kept in memory, to save running again.
_MOST_KEPT_NUMBERS = 25_000_000


def against_the_transform(discrete: DiscreteCase) -> str | None:
    """Why the transform cannot solve a case; None if it can."""
    system = discrete.system
    if obstacle := needs_stepping(system):
        return obstacle
    most = _MOST_INDEPENDENT_LOADS
    loads = len(system.loads)
    is_large = loads > most and system.space.size > _SMALL_MESH
    if loads > _MOST_LOADS or (is_large and independent_loads(system, most + 1) > most):
        return f"{loads:,} loads are too many for a basis"
    return None


def transform_applies(discrete: DiscreteCase) -> bool:
    """Whether a tolerance would be met by the transform."""
    is_allowed = discrete.case.settings.engine in ("auto", "reduced")
    return is_allowed and against_the_transform(discrete) is None


def start(discrete: DiscreteCase, saved: Saved | None = None, kept: KeptBases | None = None) -> Run:
    """The scheme on its own steps, or else a run that meets `time.tolerance`."""
    tolerance = discrete.tolerance
    if tolerance is None:
        return Simulation(discrete, saved, kept)
    # A run without a tolerance need not wait for the other ways to load.
    from cablefx.solver.laplace.inversion import Inversion, TooManyVectorsError

    reason = against_the_transform(discrete)
    if (engine := discrete.case.settings.engine) not in ("auto", "reduced"):
        reason = f'solver.engine is "{engine}"'
    reason = saved.facts.get("time_method_reason", reason) if saved else reason
    if reason is None:
        try:
            return Inversion(discrete, tolerance, saved, kept)
        except TooManyVectorsError as error:
            reason = str(error)
            saved = None
    # Earlier releases subdivided every case, and their checkpoints go on in that way.
    if has_states(discrete.system) or (saved and "substeps" in saved.facts):
        from cablefx.solver.subdivision.runs import Subdivision

        return Subdivision(discrete, tolerance, reason, saved)
    from cablefx.solver.adaptive.runs import VariableSteps

    return VariableSteps(discrete, tolerance, reason, saved)


def has_states(system: System) -> bool:
    """Whether a mechanism has states or gauges, which variable steps cannot follow."""
    return bool(system.gauges) or any(mechanism.state_count for mechanism in system.mechanisms)


def completed(run: Run) -> Run:
    """Take a run to its end, and any that replace it. Return the last."""
    while True:
        while not run.is_finished:
            run.advance(run.grid.steps)
        if (finer := run.finer()) is None:
            return run
        run = finer


def final_fields(run: Run) -> Iterator[Array]:
    """Yield u at every output of a run, or of the finer one that replaces it, and close that.

    What is yielded cannot be taken back. So a tentative run first goes to its end, and is repeated
    unless its fields are few enough to be kept.
    """
    is_kept = run.discrete.system.space.size * run.grid.steps <= _MOST_KEPT_NUMBERS
    if run.is_tentative and not is_kept:
        run = completed(run).repeated()
    elif run.is_tentative:
        kept = list(_fields(run))
        while finer := run.finer():
            run = finer
            kept = list(_fields(run))
        yield from kept
    yield from _fields(run)
    run.close()


def _fields(run: Run) -> Iterator[Array]:
    while not run.is_finished:
        yield from map(run.values, run.advance(run.grid.steps))
