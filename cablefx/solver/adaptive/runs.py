"""A run with variable steps. If its estimate misses the tolerance, it starts again, more finely."""

from dataclasses import asdict, dataclass, replace

import numpy as np
from petsc4py import PETSc

from cablefx.solver.adaptive.equation import IntegratedEquation
from cablefx.solver.adaptive.march import March, kernel_accuracy
from cablefx.solver.adaptive.measures import Measures
from cablefx.solver.adaptive.stages import MANY_SOLVES, StageSolver
from cablefx.solver.adaptive.watch import DataWatch
from cablefx.solver.engines.plan import Plan, require_reducible, run_bytes
from cablefx.solver.known import KnownPart
from cablefx.solver.preparation import DiscreteCase
from cablefx.solver.run import OTHER_SAVED_VECTORS, Run
from cablefx.solver.view import Unknowns
from cablefx.support import memory
from cablefx.support.arrays import Array
from cablefx.support.state import Facts, Saved, Stored, Vectors

METHOD = "adaptive"
# The share of the tolerance that one step of the first attempt may err by.
_FIRST_AIM = 0.25
# A new attempt aims this far below the tolerance, so that it is usually the last...
_MARGIN = 2.5
# ...but by no more than this below the one before, whose estimate may be far off.
_LARGEST_TIGHTENING = 1e3
# Below this aim, rounding decides.
_FINEST_AIM = 2e-14
_MOST_ATTEMPTS = 5
# A batch of outputs holds about this many numbers.
_NUMBERS_PER_BATCH = 200_000
# Two histories of sums, and a step's stages.
_VECTORS = 330
_SOLVERS = 2


@dataclass(frozen=True)
class Attempt:
    """What a run takes over from those that missed the tolerance before it.

    Attributes:
        aim: The relative error that one step may make.
        sizes: What the last one found the errors to be relative to.
        estimate, solves: The last one's error, and the sparse solves of all.
    """

    aim: float
    number: int = 1
    sizes: list[float] | None = None
    estimate: float | None = None
    solves: int = 0


class VariableSteps(Run):
    """One attempt. `reason` says why the transform does not serve."""

    @np.errstate(all="ignore")
    def __init__(
        self,
        discrete: DiscreteCase,
        tolerance: float,
        reason: str,
        saved: Saved | None = None,
        attempt: Attempt | None = None,
    ) -> None:
        system = discrete.system
        settings = discrete.case.settings
        self.discrete = discrete
        self.plan = _planned(discrete, reason)
        self._tolerance = tolerance
        self._reason = reason
        self._attempt = attempt or Attempt(max(_FIRST_AIM * tolerance, _FINEST_AIM))
        if saved:
            self._attempt = Attempt(**saved.facts["attempt"])
        sizes = self._attempt.sizes
        self._measures = Measures(system, tolerance, None if sizes is None else np.array(sizes))
        equation = IntegratedEquation(system)
        self._stages = StageSolver(equation, settings.petsc, discrete.diagnostics)
        times = self.grid.times
        watch = DataWatch(system, times)
        self._march = March(equation, self._stages, watch, times, self._measures, self._attempt.aim)
        self._known = KnownPart(system, self.grid)
        self._observe(Unknowns(system.space.comm), self._known)
        self._step = -1
        self._latest = np.zeros((0, system.space.owned))
        if saved:
            for part in (self._march, self._stages, self._measures):
                part.restore(saved)
            self._step = saved.facts["step"]
            self._latest = np.array(list(saved.vectors("latest", np.arange(system.space.owned))))
            self._restore_traces(saved)

    @property
    def step(self) -> int:
        """The last output so far, or -1."""
        return self._step

    @np.errstate(all="ignore")
    def advance(self, limit: int) -> range:
        """Take a step unless outputs are waiting, and return some of those that it has passed."""
        march = self._march
        if self._step == march.position.output:
            march.advance()
        batch = max(_NUMBERS_PER_BATCH // self.discrete.system.space.size, 1)
        steps = range(self._step + 1, min(march.position.output, limit, self._step + batch) + 1)
        if not steps:
            return steps
        elapsed = self.grid.times[steps.start : steps.stop] - march.origin
        self._latest = march.points.weights(elapsed) @ march.points.w
        currents = march.points.weights(elapsed, slopes=True) @ march.points.charges
        self._record(steps, self._latest, currents)
        self._measures.note_traces(self.traces, steps)
        self._step = steps[-1]
        if self.is_finished and self._next_attempt() is None:
            self.discrete.diagnostics.warn(self._closing_notes())
        return steps

    def values(self, step: int) -> Array:
        """This rank's part of u, at one of the outputs that `advance` last returned."""
        w = self._latest[step - self._step - 1]
        result: Array = self._known.at(step) + w + self.discrete.system.rest
        return result

    @property
    def _estimate(self) -> float:
        """Both solutions share the sums of exponentials, so their gap leaves out that error."""
        return self._measures.estimate() + kernel_accuracy(self._attempt.aim)

    @property
    def _solves(self) -> int:
        return self._attempt.solves + self._stages.solves

    def _next_attempt(self) -> Attempt | None:
        """The attempt to come. None if the tolerance is met, or finer steps no longer help."""
        last = self._attempt
        estimate = self._estimate
        has_stalled = self._march.pace.aim > last.aim
        is_stuck = last.number > 2 and last.estimate is not None and estimate > last.estimate / 1.5
        is_spent = last.aim == _FINEST_AIM or last.number == _MOST_ATTEMPTS
        if estimate <= self._tolerance or has_stalled or is_stuck or is_spent:
            return None
        aim = last.aim / min(_MARGIN * estimate / self._tolerance, _LARGEST_TIGHTENING)
        sizes = self._measures.sizes.tolist()
        return Attempt(max(aim, _FINEST_AIM), last.number + 1, sizes, estimate, self._solves)

    def _closing_notes(self) -> list[str]:
        notes = self._measures.notes(self._estimate)
        reaction = self.discrete.system.reaction
        if reaction and (cause := reaction.undershoot(self.values(self._step), self.grid.end)):
            notes.append(cause)
        if self._estimate > self._tolerance:
            notes.append(
                f"time.tolerance = {self._tolerance:g} was not reached, because of rounding, or as "
                f"the problem magnifies errors too much; the error in time is about "
                f"{self._estimate:.1e}"
            )
        return notes

    @property
    def is_tentative(self) -> bool:
        """Until the end, no attempt knows whether it will do."""
        return True

    def finer(self) -> "VariableSteps | None":
        """The next attempt, if this one missed and another may do better."""
        attempt = self._next_attempt()
        return self._again(attempt) if attempt else None

    def repeated(self) -> "VariableSteps":
        """The same attempt again from t = 0."""
        return self._again(replace(self._attempt, solves=self._solves))

    def _again(self, attempt: Attempt) -> "VariableSteps":
        self.close()
        del self._march  # Two attempts' histories need not share the memory.
        return VariableSteps(self.discrete, self._tolerance, self._reason, attempt=attempt)

    @property
    def state_bytes(self) -> float:
        """Roughly the size of a checkpoint."""
        return 8.0 * (self._march.held + OTHER_SAVED_VECTORS) * self.discrete.system.space.size

    def engine_summary(self) -> Facts:
        """The steps and solves, and the estimate of the error."""
        return {
            "start": METHOD,
            "engine": self.plan.engine,
            "engine_reason": self.plan.reason,
            "linear_solver": self._stages.solver_name,
            "linear_solves": self._solves,
            "time_method": METHOD,
            "time_method_reason": self._reason,
            "time_steps": 2 * self._march.pace.steps,
            "attempts": self._attempt.number,
            "time_error_estimate": self._estimate,
        }

    def save(self) -> Stored:
        """All that is needed to go on from here, on any number of ranks."""
        facts = {
            "engine": self.plan.engine,
            "time_method": METHOD,
            "time_method_reason": self._reason,
            "attempt": asdict(replace(self._attempt, solves=self._solves)),
        }
        latest = Vectors(1, self._latest[-1:], np.arange(self._latest.shape[1]))
        own = Stored(facts, {"latest": latest}) | self._save_traces()
        return own | self._march.save() | self._stages.save() | self._measures.save()

    def close(self) -> None:
        """Free PETSc's objects. This waits for all ranks, so it must not follow a failure."""
        self._stages.close()
        PETSc.garbage_cleanup(self.discrete.system.space.comm)


def _planned(discrete: DiscreteCase, reason: str) -> Plan:
    """The plan, once it is known to fit in memory. Any engine but `reduced` means these steps."""
    system = discrete.system
    space = system.space
    engine = discrete.case.settings.engine
    if engine == "reduced":
        require_reducible(system)
    needed = run_bytes(system, _VECTORS, MANY_SOLVES, _SOLVERS)
    needed += 8.0 * (2 + len(system.traces)) * discrete.grid.steps * space.comm.size
    what = f"time.tolerance: variable steps on {space.size:,} unknowns"
    memory.require(space.comm, needed, what, "Use fewer cells or outputs, or more machines.")
    return Plan("direct" if engine == "direct" else "compressed", reason, needed)
