"""Hands a run to the package `reduction`, and counts what its basis costs."""

import numpy as np

from cablefx.assembly.system import System
from cablefx.linalg.choice import choose_method
from cablefx.linalg.solver import LinearSolver
from cablefx.model.scheme import Settings
from cablefx.reduction.basis import Basis, BasisError, grow_basis, regrow_basis
from cablefx.reduction.convolution import Convolution
from cablefx.solver.engines.kept import KeptBases
from cablefx.solver.engines.plan import MOST_BASIS_VECTORS, TYPICAL_BASIS
from cablefx.solver.pencil import Pencil
from cablefx.solver.stepping.timeline import Timeline
from cablefx.support import memory
from cablefx.support.arrays import Array
from cablefx.support.diagnostics import Diagnostics
from cablefx.support.errors import RunError

# A solve whose error the bound cannot count is this much more accurate, down to rounding.
_SOLVE_MARGIN = 1e-4
_ROUNDING = 1e-14


class Reducer:
    """Grows the basis of one run.

    Attributes:
        solves, solver_name: The sparse solves that it made, also if it failed, and their method.
    """

    def __init__(
        self,
        system: System,
        timeline: Timeline,
        pencil: Pencil,
        settings: Settings,
        diagnostics: Diagnostics,
        kept: KeptBases | None = None,
    ) -> None:
        self._system = system
        self._timeline = timeline
        self._pencil = pencil
        self._settings = settings
        self._diagnostics = diagnostics
        # The errors of a kept space's solves are not followed through starting weights.
        self._kept = None if timeline.derivatives.kernels.starting.size else kept
        self._solver: LinearSolver | None = None
        self.solves = 0
        self.solver_name = "none"

    def grow(self, planned_bytes: float) -> Basis:
        """A basis that meets the tolerance, or else a `BasisError`."""
        system = self._system
        if not system.loads:
            return Basis(np.zeros((0, system.space.owned)), 0.0)
        capacity = self._capacity(planned_bytes)
        run = self._convolution()
        tolerance = self._settings.tolerance
        kept = self._kept
        try:
            space = kept.for_scheme(system, self._pencil.mix) if kept else None
            if space and (basis := regrow_basis(run, space, tolerance)):
                return basis
            basis = grow_basis(run, self._solver_for, tolerance, capacity, keep=bool(kept))
        except BasisError:
            self._release()
            raise
        except RunError as error:
            raise RunError(f"before step 1, growing the reduced basis: {error}") from None
        if kept and basis.source:
            kept.keep(system, basis.source, self._pencil.mix)
        else:
            self._release()
        return basis

    def _capacity(self, planned_bytes: float) -> int:
        space = self._system.space
        # Each vector of a kept space exists twice once the basis is cut from it.
        spare = (memory.capacity(space.comm) - planned_bytes) / (2 * 8 * space.size)
        capacity = min(MOST_BASIS_VECTORS, TYPICAL_BASIS + int(spare))
        if self._settings.engine == "auto":  # Past one solve for each step, nothing is gained.
            return min(capacity, self._timeline.grid.steps)
        return capacity

    def _convolution(self) -> Convolution:
        system = self._system
        derivatives = self._timeline.derivatives
        mix = self._pencil.mix
        kernels = derivatives.kernels.mixed(mix)
        return Convolution(
            matrices=self._pencil.matrices,
            fixed=system.fixed,
            loads=[load.vector for load in system.loads],
            sequences=self._timeline.sequences,
            initial=system.initial,
            symbols=lambda xi: mix @ derivatives.symbols(xi),
            formulas=derivatives.formulas,
            starting=kernels.starting,
            coupling=kernels.coupling(),
            exponents=self._timeline.start.exponents,
        )

    def _solver_for(self, weights: Array) -> LinearSolver:
        system = self._system
        method = choose_method(system.space.layout, TYPICAL_BASIS, self._settings.petsc)
        margin = 0 if method.lattice else _SOLVE_MARGIN  # Multigrid is told for each solve.
        accuracy = max(self._settings.tolerance * margin, _ROUNDING)
        matrix = self._pencil.combined(weights, system.fixed)
        self._solver = LinearSolver(matrix, method, accuracy, self._diagnostics.warn)
        return self._solver

    def _release(self) -> None:
        if self._solver:
            self.solves = self._solver.solves
            self.solver_name = self._solver.describe()
            self._solver.destroy()
