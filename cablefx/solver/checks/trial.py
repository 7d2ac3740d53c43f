"""A trial of the chosen start against `averaged`, on a model with a few unknowns.

The starts differ only in time, so a small Galerkin model with the run's own loads and steps shows
how far apart they are.
"""

import numpy as np

from cablefx.assembly.system import System
from cablefx.fem.data.time_grid import TimeGrid
from cablefx.linalg.orthonormal import OrthonormalSet
from cablefx.reduction.basis import Basis
from cablefx.solver.engines.reduced_space import ReducedSpace
from cablefx.solver.engines.step_space import StepSpace
from cablefx.solver.pencil import by_matrix
from cablefx.solver.stepping.forcing import Forcing
from cablefx.solver.stepping.retention import Compression
from cablefx.solver.stepping.starts.averaged import Averaged
from cablefx.solver.stepping.starts.base import Start
from cablefx.solver.stepping.starts.sampled import Exponents, Uncorrected
from cablefx.solver.stepping.stepper import Stepper
from cablefx.solver.stepping.timeline import Timeline, lay_out
from cablefx.support.arrays import Array
from cablefx.support.diagnostics import Diagnostics
from cablefx.support.errors import InputError, RunError
from cablefx.support.parallel import largest

# The trial ends here. A start's error only fades, so one that is harmless by then stays so.
_MOST_STEPS = 256
# Each direction of the model costs one solve.
_MOST_DIRECTIONS = 3
# The reference takes this many times the steps, which makes it 16 times as accurate.
_REFINEMENT = 4
# A start is far worse if it errs by this share of the solution, and this many times `averaged`.
# `none` is chosen in order to see its error, which reaches 5% in the published tables.
_NOTICEABLE = {Exponents.name: 0.01, Uncorrected.name: 0.06}
_FAR_WORSE = 5


def start_notes(system: System, timeline: Timeline, space: StepSpace) -> list[str]:
    """A warning if the start does far worse than `averaged` would."""
    noticeable = _NOTICEABLE.get(timeline.start.name)
    if noticeable is None or not system.loads or not system.is_symmetric:
        return []
    basis = _directions(system, timeline, space)
    steps = min(timeline.grid.steps, _MOST_STEPS)

    def solve(start: Start, refinement: int = 1) -> Array:
        grid = TimeGrid(steps * timeline.grid.tau, refinement * steps)
        laid_out = lay_out(system, grid, timeline.derivatives.formulas, start, Diagnostics())
        return _coordinates(system, laid_out, basis)[::refinement]

    try:
        by_chosen = solve(timeline.start)
        by_averaged = solve(Averaged())
        size = max(np.abs(by_averaged).max(initial=0), system.mass.norm(system.initial))
        if not _typical(by_chosen - by_averaged) > noticeable * size / 2:
            return []
        reference = solve(Averaged(), _REFINEMENT)
    except (InputError, RunError):  # Data without averages leave no choice of start.
        return []
    error = _typical(by_chosen - reference) / size
    better = _typical(by_averaged - reference) / size
    if error < max(noticeable, _FAR_WORSE * better):
        return []
    return [
        f'start = "{timeline.start.name}" errs by about {error:.0%} of the solution here, and '
        f'start = "averaged" by {better:.1%}; use that, unless you are studying the start'
    ]


def _typical(differences: Array) -> float:
    """The median over the later half of the steps, which ignores the few just after a jump."""
    return float(np.median(np.abs(differences[len(differences) // 2 :]).max(axis=1, initial=0)))


def _directions(system: System, timeline: Timeline, space: StepSpace) -> Basis:
    """The responses of one step to the strongest loads, orthonormal in M."""
    comm = system.space.comm
    peaks = [largest(comm, load.vector) for load in system.loads]
    strengths = np.abs(timeline.sequences).max(axis=0) * peaks
    strongest = np.argsort(-strengths, kind="stable")[:_MOST_DIRECTIONS]
    loads = np.array([system.loads[index].vector for index in strongest])
    directions = OrthonormalSet(comm, system.mass, len(strongest))
    for response in space.respond(space.restrict(loads)):
        directions.express(space.expand(response))
    return Basis(directions.vectors, estimate=np.inf)


def _coordinates(system: System, timeline: Timeline, basis: Basis) -> Array:
    """The model's w at each step."""
    pencil = by_matrix(system.terms)
    space = ReducedSpace(system.space.comm, basis, pencil, timeline.derivatives.kernels)
    count = timeline.grid.steps + 1
    # One block keeps every step, so nothing is fitted.
    retention = Compression.fitted(timeline.derivatives, block=count, tolerance=1.0)
    history = retention.history(space.history_shape, space.mix)
    stepper = Stepper(timeline, space, history, Forcing(system, timeline, space))
    return stepper.advance(count).reported
