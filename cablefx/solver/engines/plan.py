"""Choosing an engine, before anything is computed."""

from dataclasses import dataclass

from cablefx.assembly.system import System
from cablefx.fem.discretisation import matrix_bytes
from cablefx.linalg.choice import solver_bytes
from cablefx.model.scheme import EngineName
from cablefx.solver.engines.independence import independent_loads
from cablefx.solver.stepping.timeline import Timeline, timeline_bytes
from cablefx.support import memory
from cablefx.support.errors import InputError

# The solves that a basis takes for a few loads at the default tolerance. Each adds a vector.
TYPICAL_BASIS = 30
# A basis takes about this many solves, and this many more for each independent load.
_SOLVES_FOR_ANY_BASIS = 20
_SOLVES_PER_LOAD = 10
# Beyond this, the dense work on the basis outgrows the sparse solves that it saves.
MOST_BASIS_VECTORS = 600
# The dense work on a basis grows with the cube of its size. Up to this size nobody notices it.
_SMALL_BASIS = 100
# A step on n unknowns takes as long as n + this many would without Python's overhead...
_OVERHEAD_IN_UNKNOWNS = 500
# ...and each of those takes as long as this many units of size³.
_CUBES_PER_UNKNOWN = 3
# The vectors that a compressed history holds. Up to as many steps, keeping them all costs no more.
_COMPRESSED_VECTORS = 100
# A gate's state and look-ups for each unknown; and S, M and the parts of a reaction's Jacobian.
_NUMBERS_PER_STATE = 6
_REACTION_MATRICES = 4
# The interpreter with DOLFINx and PETSc, on each rank.
_PROCESS_BYTES = 2e8
# The mesh, its maps and a few working vectors, for each unknown.
_BYTES_PER_UNKNOWN = 300
# A basis is measured by the matrix of d/dt, which must therefore be a multiple of M.
_UNEVEN = "the highest Caputo derivative differs from place to place"


@dataclass(frozen=True)
class Plan:
    """An engine, the reason for it, and the bytes that the whole run should need."""

    engine: EngineName
    reason: str
    memory: float


def choose(system: System, timeline: Timeline, asked: EngineName | None) -> Plan:
    """The engine that was `asked` for, if it can serve; or else the fastest that can."""
    if asked == "reduced":
        require_reducible(system)
    if asked:
        return plan_for(system, timeline, asked, "as asked")
    obstacle = needs_stepping(system) or _against_a_basis(system, timeline.grid.steps)
    if obstacle is None:
        reason = "the data separate, so a few solves serve all steps"
        return plan_for(system, timeline, "reduced", reason)
    engine = on_all_unknowns(timeline)
    history = "the history is short" if engine == "direct" else "the history is long"
    return plan_for(system, timeline, engine, " and ".join(filter(None, [history, obstacle])))


def require_reducible(system: System) -> None:
    """Refuse the engine `reduced` for a system that no basis can serve."""
    if system.varying:
        need = (
            f"separable data, and {system.varying[0].key} is not a short sum of (function of t) × "
            "(function of space)"
        )
    elif system.mechanisms:
        need = f"a linear problem, and {system.mechanisms[0].key} depends on the solution"
    elif not system.is_symmetric:
        need = "symmetric matrices, and that of model.drift is not"
    elif system.terms[0].matrix is not system.mass:
        need = f"one highest Caputo derivative for the whole mesh, and here {_UNEVEN}"
    else:
        return
    raise InputError(f'solver.engine: "reduced" needs {need}. Use "auto" or "compressed".')


def needs_stepping(system: System) -> str | None:
    """Why no basis can serve a system, however few its loads; None if one can."""
    if system.mechanisms:
        return f"{system.mechanisms[0].key} depends on the solution"
    if not system.is_symmetric:
        return "model.drift makes a matrix that is not symmetric"
    if system.terms[0].matrix is not system.mass:
        return _UNEVEN
    return f"{system.varying[0].key} does not separate" if system.varying else None


def basis_pays(loads: int, steps: int, unknowns: int) -> bool:
    """Whether a basis for so many independent `loads` costs less than a solve at each step."""
    size = min(_SOLVES_FOR_ANY_BASIS + _SOLVES_PER_LOAD * loads, unknowns)
    stepping = _CUBES_PER_UNKNOWN * steps * (unknowns + _OVERHEAD_IN_UNKNOWNS)
    is_cheap = size <= _SMALL_BASIS or (size <= MOST_BASIS_VECTORS and size**3 <= stepping)
    return is_cheap and size < steps


def _against_a_basis(system: System, steps: int) -> str | None:
    """Why a basis would not pay, which goes without saying for a few steps; None if it would."""
    if steps <= 2 * TYPICAL_BASIS:
        return ""
    unknowns = system.space.size
    if basis_pays(len(system.loads), steps, unknowns):
        return None
    enough = MOST_BASIS_VECTORS // _SOLVES_PER_LOAD  # No basis holds more.
    if basis_pays(independent_loads(system, enough), steps, unknowns):
        return None
    return f"a basis for {len(system.loads):,} loads would cost more than it saves"


def on_all_unknowns(timeline: Timeline) -> EngineName:
    """The faster of the engines that solve at every step."""
    is_short = timeline.derivatives.are_local or timeline.grid.steps <= _COMPRESSED_VECTORS
    return "direct" if is_short else "compressed"


def plan_for(system: System, timeline: Timeline, engine: EngineName, reason: str) -> Plan:
    """The plan for one engine, once that is known to fit in memory."""
    space = system.space
    steps = timeline.grid.steps
    vectors = {
        "direct": 3 if timeline.derivatives.are_local else steps,
        "compressed": _COMPRESSED_VECTORS,
        "reduced": TYPICAL_BASIS,
    }[engine]
    if system.mechanisms:  # Further histories, and the states.
        vectors *= 1 + len(system.memories)
        vectors += _NUMBERS_PER_STATE * system.state_count
    solves = TYPICAL_BASIS if engine == "reduced" else steps
    copies = (_matrix_count(system) - 1) * (engine == "compressed")
    copies += _REACTION_MATRICES * bool(system.reaction)
    needed = (
        run_bytes(system, vectors, solves)
        + copies * matrix_bytes(space.domain, space.degree)
        + timeline_bytes(system, timeline.grid, timeline.start)
        + timeline.foreseen.nbytes * space.comm.size
    )
    could_compress = engine == "direct" and steps > _COMPRESSED_VECTORS
    cure = 'Use solver.engine = "auto", or fewer' if could_compress else "Use fewer"
    what = f'solver.engine: "{engine}" with a history of {steps:,} steps on {space.size:,} unknowns'
    memory.require(space.comm, needed, what, f"{cure} steps or cells, or more machines.")
    return Plan(engine, reason, needed)


def basis_run_bytes(system: System, solvers: int) -> float:
    """The memory of a run that grows a basis with several `solvers`, without its data in time."""
    return run_bytes(system, TYPICAL_BASIS, TYPICAL_BASIS, solvers)


def _matrix_count(system: System) -> int:
    return len({term.matrix for term in system.terms})


def run_bytes(system: System, vectors: int, solves: int, solvers: int = 1) -> float:
    """The memory of a run that holds so many `vectors` and `solvers`, without its data in time."""
    space = system.space
    matrices = _matrix_count(system) + solvers
    return (
        _PROCESS_BYTES * space.comm.size
        + _BYTES_PER_UNKNOWN * space.size
        + matrices * matrix_bytes(space.domain, space.degree)
        + solvers * solver_bytes(space.layout, solves)
        + 8.0 * space.size * (vectors + 2 * len(system.loads))
    )
