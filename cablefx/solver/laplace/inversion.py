"""A run without a time loop: each output is a product of the data's features with one table."""

import numpy as np
from petsc4py import PETSc

from cablefx.assembly.system import System
from cablefx.solver.engines.kept import KeptBases
from cablefx.solver.engines.plan import MOST_BASIS_VECTORS, TYPICAL_BASIS, Plan, basis_run_bytes
from cablefx.solver.known import KnownPart
from cablefx.solver.laplace.accuracy import Inverse, invert
from cablefx.solver.laplace.transfer import Transfer
from cablefx.solver.preparation import DiscreteCase
from cablefx.solver.run import OTHER_SAVED_VECTORS, Run
from cablefx.solver.view import Span
from cablefx.support import memory
from cablefx.support.arrays import Array
from cablefx.support.errors import RunError
from cablefx.support.state import Facts, Saved, Stored

METHOD = "transform"
# The numbers for each output of a signal's pieces, with their copies while they are made.
_NUMBERS_PER_PIECE = 24
# The bands that a run usually has, each with a solver and its matrix.
_USUAL_BANDS = 3
# The features that are kept, and their working copies.
_FEATURE_BYTES = 3e8
# Below this tolerance, rounding stops variable steps too.
_FINEST_BY_STEPS = 1e-10


class TooManyVectorsError(RunError):
    """The largest basis is far from the tolerance."""


def planned(system: System, outputs: int) -> tuple[Plan, int]:
    """The plan, once it is known to fit in memory; and the most vectors that fit beside it."""
    space = system.space
    per_output = 2 + len(system.traces) + len(system.lifts)
    per_output += _NUMBERS_PER_PIECE * len(system.loads)
    per_rank = 8.0 * per_output * outputs + min(_FEATURE_BYTES, 4e3 * outputs * len(system.loads))
    needed = basis_run_bytes(system, _USUAL_BANDS) + per_rank * space.comm.size
    what = f"time.tolerance: {outputs:,} outputs on {space.size:,} unknowns"
    memory.require(space.comm, needed, what, "Use fewer steps or cells, or more machines.")
    spare = (memory.capacity(space.comm) - needed) / (8 * space.size)
    plan = Plan("reduced", "the problem is linear and its data separate", needed)
    return plan, min(MOST_BASIS_VECTORS, TYPICAL_BASIS + int(spare / 2))


class Inversion(Run):
    """A checkpoint needs only the traces: all else is computed again.

    Raises:
        TooManyVectorsError: If another way should be taken.
    """

    @np.errstate(all="ignore")  # Values that are not finite are reported with their step.
    def __init__(
        self,
        discrete: DiscreteCase,
        tolerance: float,
        saved: Saved | None,
        kept: KeptBases | None = None,
    ) -> None:
        system = discrete.system
        grid = discrete.grid
        self.discrete = discrete
        self.plan, capacity = planned(system, grid.steps)
        petsc = discrete.case.settings.petsc
        self._transfer = Transfer(system, system.loads, capacity, petsc, discrete.diagnostics)
        self._known = KnownPart(system, grid)
        self._inverse = self._inverted(tolerance, capacity, kept)
        self._span = Span(system.space.comm, self._transfer.space.vectors)

        self._observe(self._span, self._known)
        self._step = -1
        self._latest = np.zeros((0, self._transfer.space.size))
        self._chunks = self._inverse.drive.chunks() if self._inverse else iter(())
        # The features of the next outputs. Those of t = 0 are zero.
        self._waiting = np.zeros((1, len(self._inverse.of_basis)) if self._inverse else (1, 0))
        if saved is not None:
            while self._step < saved.facts["step"]:
                self._next_features(saved.facts["step"])
            self._restore_traces(saved)

    def _inverted(self, tolerance: float, capacity: int, kept: KeptBases | None) -> Inverse | None:
        system = self.discrete.system
        if not system.loads:
            return None
        if kept:
            kept.lend(system, self._transfer)
        inverse = invert(system, self._transfer, self.grid.times[1:], tolerance)
        if kept:
            kept.keep(system, self._transfer.space)
        else:
            self._transfer.space.close()
        if self.grid.listed and inverse.from_basis > tolerance >= _FINEST_BY_STEPS:
            # Early outputs bring fast modes into the basis, whose rounding then blurs the slowest.
            raise TooManyVectorsError("one basis misses the tolerance over these outputs")
        self.discrete.diagnostics.warn(inverse.notes)
        if inverse.estimate <= tolerance:
            return inverse
        if self._transfer.space.size == capacity and not inverse.estimate < tolerance**0.5:
            raise TooManyVectorsError(f"a basis of {capacity} vectors is too small")
        cause = "the basis is full" if self._transfer.space.size == capacity else "of rounding"
        self.discrete.diagnostics.warn(
            [
                f"time.tolerance = {tolerance:g} was not reached, because {cause} or the data are "
                f"singular; the error in time is about {inverse.estimate:.1e}"
            ]
        )
        return inverse

    @property
    def step(self) -> int:
        """The last output so far, or -1."""
        return self._step

    def _next_features(self, limit: int) -> Array:
        if not len(self._waiting):
            self._waiting = next(self._chunks, np.zeros((self.grid.steps, 0)))
        features, self._waiting = np.split(self._waiting, [limit - self._step])
        self._step += len(features)
        return features

    @np.errstate(all="ignore")
    def advance(self, limit: int) -> range:
        """Evaluate the next outputs, up to `limit`."""
        first = self._step + 1
        exact = self.discrete.system.exact
        is_slow = exact is not None and exact.inseparable  # Then each output costs an integral.
        features = self._next_features(min(first, limit) if is_slow else limit)
        steps = range(first, self._step + 1)
        self._latest = features
        currents = np.zeros((len(steps), len(self._currents)))
        if self._inverse:
            self._latest = features @ self._inverse.of_basis
            currents = features @ self._inverse.of_currents
        self._require_finite(steps, np.isfinite(self._latest.sum(axis=1)), "the solution")
        self._record(steps, self._latest, currents)
        return steps

    def values(self, step: int) -> Array:
        """This rank's part of u, at one of the outputs that `advance` last returned."""
        w = self._span.expand(self._latest[step - self._step - 1])
        result: Array = self._known.at(step) + w + self.discrete.system.rest
        return result

    @property
    def state_bytes(self) -> float:
        """The bytes in a checkpoint of the vectors that identify the mesh."""
        return 8.0 * OTHER_SAVED_VECTORS * self.discrete.system.space.size

    def engine_summary(self) -> Facts:
        """The entries of summary.json that describe the basis and the contour."""
        inverse = self._inverse
        return {
            "start": METHOD,
            "engine": self.plan.engine,
            "engine_reason": self.plan.reason,
            "linear_solver": self._transfer.solver_name,
            "linear_solves": self._transfer.solves,
            "basis_size": self._transfer.space.size,
            "time_method": METHOD,
            "contour_nodes": len(inverse.drive.frequencies) if inverse else 0,
            "time_error_estimate": inverse.estimate if inverse else 0.0,
        }

    def save(self) -> Stored:
        """The traces so far and the method that gave them, for a checkpoint."""
        return Stored({"engine": self.plan.engine, "time_method": METHOD}) | self._save_traces()

    def close(self) -> None:
        """Let PETSc collect its garbage. The linear solvers were freed earlier."""
        PETSc.garbage_cleanup(self.discrete.system.space.comm)
