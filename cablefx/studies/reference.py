"""Runs with a tolerance in time: a study's reference, or the levels of a study in space."""

from dataclasses import replace

from cablefx.solver.preparation import DiscreteCase
from cablefx.solver.run import Run
from cablefx.solver.runs import against_the_transform, completed, has_states, start
from cablefx.studies.norms import Gauge
from cablefx.support.arrays import Array
from cablefx.support.diagnostics import Diagnostics
from cablefx.support.errors import InputError, RunError

# Far below what a second-order scheme reaches in 10⁴ steps, and still clear of rounding.
_TOLERANCE = 1e-10
# Variable steps pay nearly twice as much for each further digit.
_TOLERANCE_BY_STEPS = 1e-9
# So many outputs tell the order of magnitude of the solution's largest norm.
_SIZE_SAMPLES = 64


class Accurate:
    """A reference solution: a run with a tolerance, and the size to which that is relative."""

    def __init__(self, run: Run, gauge: Gauge) -> None:
        self.run = run
        self._gauge = gauge
        self._size = gauge.size(run.discrete.system.initial)

    def at(self, step: int) -> Array:
        """Advance to `step`, and return u there. A tentative run is good only at its last."""
        stride = max(self.run.grid.steps // _SIZE_SAMPLES, 1)
        while self.run.step < step:
            run = self.run
            limit = min((run.step // stride + 1) * stride, step)
            if limit in run.advance(limit):
                from_rest = run.values(limit) - run.discrete.system.rest
                self._size = max(self._size, self._gauge.size(from_rest))
            if run.is_finished:
                self.run = run.finer() or run
        return self.run.values(step)

    @property
    def method(self) -> str:
        """How the reference is computed, in words."""
        is_transform = self.run.engine_summary()["time_method"] == "transform"
        return "the transform" if is_transform else "variable steps"

    @property
    def error(self) -> float:
        """Return the reference run's estimate of its own error in time, in the gauge's norm."""
        return float(self.run.engine_summary()["time_error_estimate"]) * self._size


def reference_for(finest: DiscreteCase, gauge: Gauge) -> Accurate | str:
    """Return a reference solution on the same mesh, or else why there is none.

    It comes from the transform if that applies, and else from variable steps.
    """
    if has_states(finest.system):
        return f"{finest.system.mechanisms[-1].key} has states of its own"
    reason = against_the_transform(finest)
    tolerance = _TOLERANCE_BY_STEPS if reason else _TOLERANCE
    scheme = replace(finest.case.scheme, tolerance=tolerance)
    case = replace(
        finest.case, scheme=scheme, settings=replace(finest.case.settings, engine="auto")
    )
    try:
        run = start(replace(finest, case=case, diagnostics=Diagnostics()))
        return Accurate(completed(run).repeated() if run.is_tentative else run, gauge)
    except (InputError, RunError) as error:  # The scheme's own runs may still serve.
        return str(error).split(". ")[0].rstrip(".")
