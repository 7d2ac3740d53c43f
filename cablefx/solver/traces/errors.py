"""The distance to the exact solution."""

from cablefx.fem.data.time_grid import TimeGrid
from cablefx.fem.norms.l2 import ErrorNorm
from cablefx.solver.known import KnownPart
from cablefx.solver.stepping.stepper import Batch
from cablefx.solver.traces.base import Observer
from cablefx.solver.view import View
from cablefx.support.arrays import Array

L2_ERROR = "l2_error"


class Errors(Observer):
    """The L2 error at each step."""

    culprit = "model.exact"

    def __init__(self, norm: ErrorNorm, grid: TimeGrid, space: View, known: KnownPart) -> None:
        super().__init__([L2_ERROR], grid)
        self._gauge = space.error_gauge(norm, known)

    def _observe(self, batch: Batch) -> Array:
        return self._gauge(batch.steps, batch.reported)[:, None]
