"""A run that takes the scheme's steps, one after another."""

from functools import reduce
from operator import or_

import numpy as np
from petsc4py import PETSc

from cablefx.fem.norms.l2 import error_norm
from cablefx.solver.checks.trial import start_notes
from cablefx.solver.engines.engine import EngineBuilder
from cablefx.solver.engines.full_space import FullSpace
from cablefx.solver.engines.kept import KeptBases
from cablefx.solver.known import KnownPart
from cablefx.solver.preparation import DiscreteCase
from cablefx.solver.run import OTHER_SAVED_VECTORS, Run
from cablefx.solver.stepping.forcing import Forcing
from cablefx.solver.stepping.local import LocalSteps
from cablefx.solver.stepping.stepper import Stepper
from cablefx.solver.stepping.stepwise import StepwiseLoad
from cablefx.solver.traces.currents import ClampCurrents
from cablefx.solver.traces.errors import L2_ERROR, Errors
from cablefx.solver.traces.gauges import Gauges
from cablefx.solver.traces.readings import Readings
from cablefx.solver.traces.spikes import coarse_spike_notes
from cablefx.support.arrays import Array
from cablefx.support.state import Facts, Saved, Stateful, Stored, Vectors


class Simulation(Run):
    """Ready at t = 0, or after the step that was `saved`."""

    @np.errstate(all="ignore")  # Values that are not finite are reported with their step.
    def __init__(
        self, discrete: DiscreteCase, saved: Saved | None = None, kept: KeptBases | None = None
    ) -> None:
        system = discrete.system
        timeline = discrete.timeline
        settings = discrete.case.settings
        self.discrete = discrete
        builder = EngineBuilder(system, timeline, settings, discrete.diagnostics, kept)
        self.engine = builder.planned() if saved is None else builder.restored(saved)
        self.plan = self.engine.plan
        step_space = self.engine.space
        retention = self.engine.retention
        discrete.diagnostics.warn(start_notes(system, timeline, step_space))

        stepwise = [
            StepwiseLoad(load, system, timeline, retention, discrete.diagnostics)
            for load in system.varying
        ]
        self._history = retention.history(step_space.history_shape, step_space.mix)
        forcing = Forcing(system, timeline, step_space, stepwise)
        self._known = KnownPart(system, self.grid)
        self._local = None
        if system.mechanisms:
            assert isinstance(step_space, FullSpace)
            first = saved.facts["step"] + 1 if saved else 0
            self._local = LocalSteps(
                system, timeline, step_space, retention, self._known, settings.tolerance, first
            )
        self._stepper = Stepper(timeline, step_space, self._history, forcing, self._local)
        self._latest = np.zeros((0, step_space.history_shape.width))

        self._observers = []
        if system.readings:
            self._observers.append(Readings(system, self.grid, step_space, self._known))
        if system.clamps:
            self._observers.append(ClampCurrents(system, self.grid, step_space, retention))
        if self._local and system.gauges:
            self._observers.append(Gauges(system, self.grid, self._local))
        observed = {name: trace for o in self._observers for name, trace in o.traces.items()}
        self.traces = {name: observed[name] for name in system.traces}
        self.errors = None
        if system.exact is not None:
            errors = Errors(
                error_norm(system.space, system.exact), self.grid, step_space, self._known
            )
            self._observers.append(errors)
            self.errors = errors.traces[L2_ERROR]

        self._stateful: list[Stateful] = [self._history, *stepwise, *self._observers]
        if self._local:
            self._stateful.append(self._local)
        if saved is not None:
            self._restore(saved)

    @property
    def step(self) -> int:
        """The last step that was taken, or -1."""
        return self._history.count - 1

    @np.errstate(all="ignore")
    def advance(self, limit: int) -> range:
        """Take a short while's worth of steps up to `limit`, and return those that were taken.

        The steps that a start couples are all taken at once, whatever the limit.
        """
        batch = self._stepper.advance(self._stepper.batch_end(limit))
        self._latest = batch.reported
        is_finite = self.engine.space.are_finite(batch.taken.w)
        self._require_finite(batch.steps, is_finite, "the solution")
        for observer in self._observers:
            self._require_finite(batch.steps, observer.record(batch), observer.culprit)
        if self.is_finished:
            self.discrete.diagnostics.warn(coarse_spike_notes(self._above_threshold()))
            self.discrete.diagnostics.warn(self._local.final_notes() if self._local else [])
        return batch.steps

    def values(self, step: int) -> Array:
        """This rank's part of u, at one of the steps that `advance` last returned."""
        first = self.step + 1 - len(self._latest)
        w = self.engine.space.expand(self._latest[step - first])
        result: Array = self._known.at(step) + w + self.discrete.system.rest
        return result

    @property
    def state_bytes(self) -> float:
        """Roughly the size of a checkpoint."""
        vectors = self.engine.space.vectors_held(self._history) + OTHER_SAVED_VECTORS
        vectors += self._local.held if self._local else 0
        return 8.0 * vectors * self.discrete.system.space.size

    def engine_summary(self) -> Facts:
        """What summary.json says of the engine."""
        engine = self.engine
        return {
            "start": self.discrete.timeline.start.name,
            "engine": engine.plan.engine,
            "engine_reason": engine.plan.reason,
            "linear_solver": engine.solver_name,
            "linear_solves": engine.linear_solves,
            **engine.space.summary(self._history),
            **engine.retention.summary(),
        }

    def save(self) -> Stored:
        """All that is needed to go on from here, on any number of ranks."""
        latest = Vectors(1, self._latest[-1:], self.engine.space.history_shape.rows)
        own = self._save_traces() | Stored(vectors={"latest": latest})
        return reduce(or_, (part.save() for part in self._stateful), own | self.engine.save())

    def _restore(self, saved: Saved) -> None:
        for part in self._stateful:
            part.restore(saved)
        self._latest = np.array(list(saved.vectors("latest", self.engine.space.history_shape.rows)))
        self._restore_traces(saved)

    def close(self) -> None:
        """Free PETSc's objects. This waits for all ranks, so it must not follow a failure."""
        self.engine.space.close()
        if self._local:
            self._local.close()
        PETSc.garbage_cleanup(self.discrete.system.space.comm)
