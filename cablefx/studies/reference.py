"""Runs with a tolerance in time: a study's reference, or the levels of a study in space."""

from dataclasses import replace

from cablefx.solver.laplace.inversion import Inversion
from cablefx.solver.preparation import DiscreteCase
from cablefx.solver.run import Run
from cablefx.solver.runs import against_the_transform
from cablefx.studies.norms import Gauge
from cablefx.support.arrays import Array
from cablefx.support.diagnostics import Diagnostics
from cablefx.support.errors import InputError, RunError

# Far below what a second-order scheme reaches in 10⁴ steps, and still clear of rounding.
_TOLERANCE = 1e-10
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
    def error(self) -> float:
        """Return the reference run's estimate of its own error in time, in the gauge's norm."""
        return float(self.run.engine_summary()["time_error_estimate"]) * self._size


def reference_for(finest: DiscreteCase, gauge: Gauge) -> Accurate | str:
    """Return a reference solution by the transform on the same mesh, or why there is none."""
    if reason := against_the_transform(finest):
        return reason
    scheme = replace(finest.case.scheme, tolerance=_TOLERANCE)
    discrete = replace(finest, case=replace(finest.case, scheme=scheme), diagnostics=Diagnostics())
    try:
        return Accurate(Inversion(discrete, _TOLERANCE, None), gauge)
    except (InputError, RunError) as error:  # The scheme's own runs may still serve.
        return str(error).split(". ")[0].rstrip(".")
