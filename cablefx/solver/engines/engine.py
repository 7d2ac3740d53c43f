"""An engine is a space to step in, and a way to keep the past.

direct       FullSpace       Retention
compressed   FullSpace       Compression
reduced      ReducedSpace    Compression
"""

from dataclasses import dataclass

import numpy as np

from cablefx.assembly.system import System
from cablefx.linalg.choice import choose_method
from cablefx.linalg.solver import LinearSolver
from cablefx.model.scheme import Settings
from cablefx.reduction.basis import Basis, BasisError
from cablefx.solver.engines.full_space import FullSpace
from cablefx.solver.engines.kept import KeptBases
from cablefx.solver.engines.plan import Plan, choose, on_all_unknowns, plan_for
from cablefx.solver.engines.reduced_space import ReducedSpace, saved_basis
from cablefx.solver.engines.reducer import Reducer
from cablefx.solver.engines.step_space import StepSpace
from cablefx.solver.pencil import gather
from cablefx.solver.stepping import retention
from cablefx.solver.stepping.derivatives import CompressionError
from cablefx.solver.stepping.retention import Compression, Retention
from cablefx.solver.stepping.timeline import Timeline
from cablefx.support.diagnostics import Diagnostics
from cablefx.support.errors import RunError
from cablefx.support.state import Saved, Stored

# The vectors that the blocks of a compressed history may take: two for each step of a block, and
# one more for each matrix. With up to 60 sums, that keeps the history within 100.
_BLOCK_VECTORS = 40
# On a basis, keeping this many steps is cheaper than fitting the weights.
_SHORT_REDUCED_HISTORY = 200
# An iterative solver's tolerance stays between rounding and a value that is cheap to reach.
_SOLVE_ACCURACY = (1e-14, 1e-10)


@dataclass(frozen=True, eq=False)
class Engine:
    """A step space and a retention of the history, set up for one run.

    Attributes:
        basis_solver: The method of the solves that grew a basis, in PETSc's words.
        earlier_solves: Those that grew a basis, or came before a checkpoint.
    """

    plan: Plan
    space: StepSpace
    retention: Retention
    basis_solver: str = "none"
    earlier_solves: int = 0

    @property
    def linear_solves(self) -> int:
        """The sparse solves so far."""
        return self.earlier_solves + self.space.linear_solves

    @property
    def solver_name(self) -> str:
        """The method of the sparse solves, in PETSc's words."""
        return self.space.solver_name or self.basis_solver

    def save(self) -> Stored:
        """What `EngineBuilder.restored` needs."""
        facts = {"engine": self.plan.engine, "linear_solves": self.linear_solves}
        return Stored(facts) | self.space.save() | self.retention.save()


class EngineBuilder:
    """Makes the engine of one run. `diagnostics` hears if a linear solver has to be replaced."""

    def __init__(
        self,
        system: System,
        timeline: Timeline,
        settings: Settings,
        diagnostics: Diagnostics,
        bases: KeptBases | None = None,
    ) -> None:
        self._bases = bases
        self._system = system
        self._timeline = timeline
        self._settings = settings
        self._diagnostics = diagnostics
        self._kernels = timeline.derivatives.kernels
        self._pencil = gather(system.terms, self._kernels)

    def planned(self) -> Engine:
        """The planned engine. Under "auto", one that misses the tolerance gives way to the next."""
        system = self._system
        timeline = self._timeline
        asked = None if self._settings.engine == "auto" else self._settings.engine
        plan = choose(system, timeline, asked)
        reducer = Reducer(
            system, timeline, self._pencil, self._settings, self._diagnostics, self._bases
        )
        while True:
            try:
                if plan.engine == "reduced":
                    return self._reduced(plan, reducer)
                return self._full(plan, self._retention(plan), reducer.solves)
            except BasisError as error:
                if asked:
                    raise RunError(f'{error}. Raise that, or set solver.engine = "auto".') from None
                plan = plan_for(system, timeline, on_all_unknowns(timeline), str(error))
            except CompressionError as error:
                if asked:
                    raise
                plan = plan_for(system, timeline, "direct", str(error).partition(". ")[0])

    def restored(self, saved: Saved) -> Engine:
        """The engine of a saved run, with its basis and its fit of the weights."""
        plan = plan_for(self._system, self._timeline, saved.facts["engine"], "as in the checkpoint")
        kept = retention.restored(self._kernels, saved)
        solves = saved.facts["linear_solves"]
        if plan.engine != "reduced":
            return self._full(plan, kept, solves)
        space = self._on(saved_basis(saved, self._system.space.owned))
        return Engine(plan, space, kept, earlier_solves=solves)

    def _retention(self, plan: Plan) -> Retention:
        if plan.engine == "direct":
            return Retention(self._kernels)
        return self._compression(_BLOCK_VECTORS // (2 + len(self._pencil.matrices)))

    def _compression(self, block: int) -> Compression:
        return Compression.fitted(self._timeline.derivatives, block, self._settings.tolerance)

    def _full(self, plan: Plan, kept: Retention, earlier_solves: int) -> Engine:
        system = self._system
        pencil = self._pencil
        steps = self._timeline.grid.steps
        # Each step's error stays in the solution, so N steps need N times the accuracy, and more.
        accuracy = float(np.clip(self._settings.tolerance / (10 * steps), *_SOLVE_ACCURACY))
        leading = pencil.mix @ self._kernels.leading
        method = choose_method(system.space.layout, steps, self._settings.petsc)
        matrix = pencil.combined(leading, system.fixed)
        solver = LinearSolver(matrix, method, accuracy, self._diagnostics.warn)
        if plan.engine == "compressed" and not (solver.is_iterative or system.mechanisms):
            pencil = pencil.with_total(solver.matrix, leading)
        return Engine(
            plan,
            FullSpace(pencil, self._kernels, system.fixed, solver),
            kept,
            earlier_solves=earlier_solves,
        )

    def _on(self, basis: Basis) -> ReducedSpace:
        return ReducedSpace(self._system.space.comm, basis, self._pencil, self._kernels)

    def _reduced(self, plan: Plan, reducer: Reducer) -> Engine:
        space = self._on(reducer.grow(plan.memory))
        steps = self._timeline.grid.steps
        kept = self._compression(steps + 1 if steps <= _SHORT_REDUCED_HISTORY else space.stride)
        return Engine(plan, space, kept, reducer.solver_name, reducer.solves)
