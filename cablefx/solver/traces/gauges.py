"""The states and currents that mechanisms supply at each step."""

from cablefx.assembly.system import System
from cablefx.fem.data.time_grid import TimeGrid
from cablefx.solver.stepping.local import LocalSteps
from cablefx.solver.stepping.stepper import Batch
from cablefx.solver.traces.base import Observer
from cablefx.support.arrays import Array
from cablefx.support.parallel import summed


class Gauges(Observer):
    """Adds up the ranks' shares of each gauge, which `LocalSteps` has read."""

    culprit = "a probe's state or current"

    def __init__(self, system: System, grid: TimeGrid, local: LocalSteps) -> None:
        super().__init__((gauge.name for gauge in system.gauges), grid)
        self._comm = system.space.comm
        self._local = local

    def _observe(self, batch: Batch) -> Array:
        last = batch.steps[-1]
        # A step that foresees a jump ends its batch, so the states are still its own.
        if last and len(batch.early):
            self._local.read_again(last, batch.reported[-1])
        return summed(self._comm, self._local.take_readings())
