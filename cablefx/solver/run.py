"""What the run loop, the recorder and the library ask of any way to solve a case."""

from abc import ABC, abstractmethod

import numpy as np

from cablefx.fem.data.time_grid import TimeGrid
from cablefx.fem.norms.l2 import error_norm
from cablefx.solver.engines.plan import Plan
from cablefx.solver.known import KnownPart
from cablefx.solver.preparation import DiscreteCase
from cablefx.solver.stepping.stepper import Batch, Response
from cablefx.solver.traces.base import Observer
from cablefx.solver.traces.errors import L2_ERROR, Errors
from cablefx.solver.traces.readings import Readings
from cablefx.solver.traces.spikes import spikes_on
from cablefx.solver.view import View
from cablefx.support.arrays import Array
from cablefx.support.state import Facts, Saved, Stored, Vectors

# Besides its own vectors, a checkpoint has seven that identify the mesh, and w.
OTHER_SAVED_VECTORS = 8


class Run(ABC):
    """Ready at t = 0, or after a saved step. All ranks call every method together.

    Attributes:
        plan: The engine, the reason for it, and the memory that it should need.
        traces: Of each probe and then each clamp's current, by name, over all steps.
        errors: The L2 error over all steps, if the exact solution is known.
    """

    discrete: DiscreteCase
    plan: Plan
    traces: dict[str, Array]
    errors: Array | None

    @property
    def grid(self) -> TimeGrid:
        """The times at which the run reports."""
        return self.discrete.grid

    @property
    @abstractmethod
    def step(self) -> int:
        """The last step that was taken, or -1."""

    @property
    def is_finished(self) -> bool:
        """Whether the last step has been taken."""
        return self.step == self.grid.steps

    @abstractmethod
    def advance(self, limit: int) -> range:
        """Work for a short while towards step `limit`, and return the steps that were completed."""

    @abstractmethod
    def values(self, step: int) -> Array:
        """This rank's part of u, at one of the steps that `advance` last returned."""

    @property
    def is_tentative(self) -> bool:
        """Whether the run may yet be replaced by a `finer` one."""
        return False

    def finer(self) -> "Run | None":
        """Of a finished run: one to take its place from t = 0, if it missed its tolerance."""
        return None

    def repeated(self) -> "Run":
        """Of a tentative run that has proved good: the same again from t = 0."""
        raise NotImplementedError

    @property
    @abstractmethod
    def state_bytes(self) -> float:
        """Roughly the size of a checkpoint."""

    @abstractmethod
    def engine_summary(self) -> Facts:
        """What summary.json says of how the case was solved."""

    def spikes(self) -> dict[str, list[float]]:
        """The times of the spikes so far at each probe of u. Empty if the case seeks none."""
        return {name: spikes_on(self.grid, u) for name, u in self._above_threshold().items()}

    def _above_threshold(self) -> dict[str, Array]:
        """The traces so far in which to seek spikes, less the threshold."""
        case = self.discrete.case
        if (threshold := case.spike_threshold) is None:
            return {}
        names = case.problem.voltage_probes()
        return {name: self.traces[name][: self.step + 1] - threshold for name in names}

    @abstractmethod
    def save(self) -> Stored:
        """All that is needed to go on from here, on any number of ranks."""

    @abstractmethod
    def close(self) -> None:
        """Free PETSc's objects. This waits for all ranks, so it must not follow a failure."""

    def _observe(self, view: View, known: KnownPart) -> None:
        """Set up the traces of a run that computes the clamps' currents itself, for `_record`."""
        system = self.discrete.system
        self._observers: list[Observer] = [Readings(system, self.grid, view, known)]
        self._currents = np.zeros((len(system.clamps), self.grid.steps + 1))
        currents = dict(zip(system.clamps, self._currents, strict=True))
        self.traces = self._observers[0].traces | currents
        self.errors = None
        if system.exact is not None:
            errors = Errors(error_norm(system.space, system.exact), self.grid, view, known)
            self._observers.append(errors)
            self.errors = errors.traces[L2_ERROR]

    def _record(self, steps: range, w: Array, currents: Array) -> None:
        """Fill in the traces at some outputs, from a row of w and of the currents for each."""
        self._currents[:, steps.start : steps.stop] = currents.T
        batch = Batch(steps, Response(w, w[:, :0]), np.zeros(0, int), Response(w[:0], w[:0]))
        for observer in self._observers:
            self._require_finite(steps, observer.record(batch), observer.culprit)

    def _filled_traces(self) -> list[Array]:
        """The traces up to the current step, in the order in which a checkpoint holds them."""
        errors = [] if self.errors is None else [self.errors]
        return [trace[: self.step + 1] for trace in (*self.traces.values(), *errors)]

    def _save_traces(self) -> Stored:
        traces = self._filled_traces()
        return Stored({"step": self.step}, {"traces": Vectors(len(traces), traces)})

    def _restore_traces(self, saved: Saved) -> None:
        for trace, stored in zip(self._filled_traces(), saved.vectors("traces"), strict=True):
            trace[:] = stored

    def _require_finite(self, steps: range, is_finite: Array, culprit: str) -> None:
        if not np.all(is_finite):
            step = steps[int(is_finite.argmin())]
            raise self.grid.failure(
                step, f"{culprit} is not finite. Check the data for huge values."
            )
