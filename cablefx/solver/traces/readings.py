"""Linear functionals of the solution, such as its values at the probes."""

import numpy as np

from cablefx.assembly.system import System
from cablefx.fem.data.time_grid import TimeGrid
from cablefx.solver.known import Functionals, KnownPart, uniform_responses
from cablefx.solver.stepping.stepper import Batch
from cablefx.solver.traces.base import Observer
from cablefx.solver.view import View
from cablefx.support.arrays import Array


class Readings(Observer):
    """Each of a system's readings, applied to u = rest + known + w."""

    def __init__(self, system: System, grid: TimeGrid, space: View, known: KnownPart) -> None:
        super().__init__(system.readings, grid)
        functionals = list(system.readings.values())
        self._of_rest = system.rest * uniform_responses(system)
        self._direct = np.zeros((len(grid.times) if system.direct else 0, len(functionals)))
        for part in system.direct:
            self._direct[:, list(system.readings).index(part.trace)] += part.at(grid.times)
        self._known = known
        self._of_w = space.gauge(functionals)
        self._of_vectors = Functionals(system.space.comm, functionals)
        self._of_known_vectors = self._of_vectors(known.vectors)

    def _observe(self, batch: Batch) -> Array:
        steps = batch.steps
        if self._known.separates:
            known = self._known.amplitudes(steps) @ self._of_known_vectors
        else:
            known = self._of_vectors(np.array([self._known.at(step) for step in steps]))
        result: Array = self._of_w(batch.reported) + known + self._of_rest
        if len(self._direct):
            result += self._direct[steps.start : steps.stop]
        return result
