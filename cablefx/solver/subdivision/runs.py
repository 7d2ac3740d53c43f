"""The general way to a tolerance: three simulations side by side, with m, 2m and 4m steps to an
output. The finest is reported. If its estimate misses, all start again with a larger m.
"""

import math
from dataclasses import replace

import numpy as np

from cablefx.solver.nonlinear.newton import StepTooLongError
from cablefx.solver.preparation import DiscreteCase
from cablefx.solver.run import Run
from cablefx.solver.stepping.simulation import Simulation
from cablefx.solver.subdivision.gaps import Gaps
from cablefx.solver.subdivision.jumps import nearest_jump
from cablefx.solver.subdivision.lattice import lattice_of
from cablefx.support.arrays import Array
from cablefx.support.diagnostics import Diagnostics
from cablefx.support.errors import InputError
from cablefx.support.state import Facts, Nested, Saved, Stored, Vectors

METHOD = "subdivision"
_LEVELS = (1, 2, 4)
# The coarsest run needs this many steps to an output before its errors fall regularly...
_LEAST_SUBSTEPS = 2
# ...and this many between a jump and the next output.
_STEPS_AFTER_A_JUMP = 1.5
# The finest run takes at most the first number of steps, or the second to each output.
_MOST_STEPS = 500_000
_MOST_TO_AN_OUTPUT = 64
# A new attempt aims this far below the tolerance, so that it is usually the last.
_MARGIN = 2.0
# An order from coarse steps is not to be trusted, so no attempt is more than this much finer...
_LARGEST_GROWTH = 16.0
# ...and none is less than this.
_LEAST_GROWTH = 1.3
# Steps that cannot be solved are tried this much shorter, up to this m. Beyond, it is a blow-up.
_SHORTER = 4
_MOST_AFTER_FAILURES = 128
# The engines get this share of the tolerance, down to the least that they accept.
_ENGINE_SHARE = 0.01
_FINEST_ENGINE = 1e-13


class Subdivision(Run):
    """One attempt. `reason` says why the transform does not serve.

    Args:
        substeps: m; by default the least that can serve.
    """

    def __init__(
        self,
        discrete: DiscreteCase,
        tolerance: float,
        reason: str,
        saved: Saved | None = None,
        substeps: int | None = None,
    ) -> None:
        grid, self._marks = lattice_of(discrete.grid)
        self._lattice = grid
        self.discrete = discrete
        self._tolerance = tolerance
        self._reason = reason
        self._most = max(_MOST_STEPS // grid.steps, _MOST_TO_AN_OUTPUT) // _LEVELS[-1]
        self._jump = nearest_jump(discrete.system, grid, discrete.grid.times)
        self._least = math.ceil(_STEPS_AFTER_A_JUMP * grid.tau / self._jump.wait)
        first = max(self._least if self._least <= self._most else 0, _LEAST_SUBSTEPS)
        self._substeps: int = saved.facts["substeps"] if saved else substeps or first
        self._levels = [
            Simulation(self._finer(level * self._substeps), saved and Nested(saved, f"run {level}"))
            for level in _LEVELS
        ]
        finest = self._levels[-1]
        memory = sum(run.plan.memory for run in self._levels)
        self.plan = replace(finest.plan, memory=memory)
        reported = self._marks * _LEVELS[-1] * self._substeps
        self.traces = {name: trace[reported] for name, trace in finest.traces.items()}
        self.errors = None if finest.errors is None else finest.errors[reported]
        self._has_failed = False
        self._gaps = Gaps(discrete.system, tolerance, saved)
        self._step: int = saved.facts["step"] if saved else -1
        self._field = discrete.system.initial + discrete.system.rest
        if saved:
            (self._field,) = saved.vectors("output", np.arange(len(self._field)))
        self._earlier_solves: int = saved.facts["earlier_solves"] if saved else 0

    def _finer(self, substeps: int) -> DiscreteCase:
        case = self.discrete.case
        steps = self._lattice.steps * substeps
        scheme = replace(case.scheme, steps=steps, step=None, outputs=None, tolerance=None)
        share = max(_ENGINE_SHARE * self._tolerance, _FINEST_ENGINE)
        settings = replace(case.settings, tolerance=min(case.settings.tolerance, share))
        finer = replace(case, scheme=scheme, settings=settings)
        return replace(self.discrete, case=finer, diagnostics=Diagnostics(), outputs=None)

    @property
    def step(self) -> int:
        """The last output that all three have reached, or -1."""
        return self._step

    @property
    def is_finished(self) -> bool:
        """An attempt also ends at a step that is too long to be solved."""
        return self._has_failed or super().is_finished

    def advance(self, limit: int) -> range:
        """Let each run work towards the next output, and return that once all are there."""
        output = self._step + 1
        targets = [int(self._marks[output]) * level * self._substeps for level in _LEVELS]
        pairs = list(zip(self._levels, targets, strict=True))
        try:
            for run, target in pairs:
                if run.step < target:  # At t = 0 one advance always suffices.
                    run.advance(target)
        except StepTooLongError:
            if self._substeps * _SHORTER > min(_MOST_AFTER_FAILURES, self._most):
                raise
            self._has_failed = True
            return range(output, output)
        if any(run.step < target for run, target in pairs):
            return range(output, output)
        fields = [run.values(target) for run, target in pairs]
        traces = [[trace[target] for trace in run.traces.values()] for run, target in pairs]
        self._gaps.add(fields, np.array(traces))
        finest = self._levels[-1]
        for name, trace in self.traces.items():
            trace[output] = finest.traces[name][targets[-1]]
        if self.errors is not None and finest.errors is not None:
            self.errors[output] = finest.errors[targets[-1]]
        self._step = output
        self._field = fields[-1]
        if self.is_finished and self._next_substeps() is None:
            self.discrete.diagnostics.warn(self._closing_notes())
        return range(output, output + 1)

    def values(self, step: int) -> Array:
        """The finest run's u at the current output. That run may since have moved on."""
        return self._field

    @property
    def _estimate(self) -> float:
        """A jump that no step resolves leaves an error that the three runs share."""
        of_engine = self._levels[-1].discrete.case.settings.tolerance
        return max(self._gaps.estimate() + of_engine, float(self._substeps < self._least))

    def _needed_substeps(self, order: float) -> float:
        return self._substeps * (_MARGIN * self._estimate / self._tolerance) ** (1 / order)

    def _next_substeps(self) -> int | None:
        """None if the tolerance is met, or is out of reach even at second order."""
        estimate = self._estimate
        if estimate <= self._tolerance or self._least > self._most or self._substeps >= self._most:
            return None
        # The first attempt may be too coarse to tell, so only a later one can end the search.
        is_first = self._substeps <= max(self._least, _LEAST_SUBSTEPS)
        if not is_first and self._needed_substeps(2) > _MARGIN * self._most:
            return None
        growth = self._needed_substeps(self._gaps.order()) / self._substeps
        growth = min(max(growth, _LEAST_GROWTH), _LARGEST_GROWTH)
        return min(math.ceil(growth * self._substeps), self._most)

    def _closing_notes(self) -> list[str]:
        notes = [*self._levels[-1].discrete.diagnostics.warnings, *self._gaps.notes()]
        if self._estimate <= self._tolerance:
            return notes
        missed = f"time.tolerance = {self._tolerance:g} was not reached"
        if self._substeps < self._least:
            return [
                *notes,
                f"{missed}: {self._jump.key} jumps only {self._jump.wait:.1e} before the output at "
                f"t = {self._jump.output:.6g}, whose error is unknown; move the jump onto it",
            ]
        most = self._most * _LEVELS[-1] * self._lattice.steps
        return [
            *notes,
            f"{missed}, as it would take over {most:,} steps or more memory; the error in time is "
            f"about {self._estimate:.1e}",
        ]

    @property
    def is_tentative(self) -> bool:
        """Until the end, no attempt knows whether it will do."""
        return True

    def finer(self) -> "Subdivision | None":
        """The next attempt, if this one missed and another may do better."""
        if self._has_failed:
            return self._again(self._substeps * _SHORTER)
        if (substeps := self._next_substeps()) is None:
            return None
        try:
            return self._again(substeps)
        except InputError:  # It does not fit in memory.
            self._most = self._substeps
            self.discrete.diagnostics.warn(self._closing_notes())
            return None

    def repeated(self) -> "Subdivision":
        """A new subdivision with the same number of substeps."""
        return self._again(self._substeps)

    def _again(self, substeps: int) -> "Subdivision":
        """A new attempt, which takes the place of this one."""
        run = Subdivision(self.discrete, self._tolerance, self._reason, substeps=substeps)
        run._earlier_solves = self.engine_summary()["linear_solves"]
        self.close()
        return run

    @property
    def state_bytes(self) -> float:
        """The bytes that the states of all three runs take in a checkpoint."""
        return sum(run.state_bytes for run in self._levels)

    def engine_summary(self) -> Facts:
        """The finest run's engine summary, with the linear solves of all three runs."""
        solves = self._earlier_solves + sum(run.engine.linear_solves for run in self._levels)
        return {
            **self._levels[-1].engine_summary(),
            "linear_solves": solves,
            "time_method": METHOD,
            "time_method_reason": self._reason,
            "substeps": _LEVELS[-1] * self._substeps,
            "time_error_estimate": self._estimate,
        }

    def spikes(self) -> dict[str, list[float]]:
        """The spikes of the finest run, which may fall between two outputs."""
        return self._levels[-1].spikes()

    def save(self) -> Stored:
        """The three runs, each under a name of its own."""
        facts = {
            "step": self._step,
            "engine": self.plan.engine,
            "time_method": METHOD,
            "time_method_reason": self._reason,
            "substeps": self._substeps,
            "earlier_solves": self._earlier_solves,
        }
        field = Vectors(1, [self._field], np.arange(len(self._field)))
        stored = Stored(facts, {"output": field}) | self._gaps.save()
        for level, run in zip(_LEVELS, self._levels, strict=True):
            stored |= run.save().nested(f"run {level}")
        return stored

    def close(self) -> None:
        """Close the three runs."""
        for run in self._levels:
            run.close()
