"""The currents that voltage clamps deliver."""

import numpy as np

from cablefx.assembly.system import System
from cablefx.fem.data.time_grid import TimeGrid
from cablefx.fem.functional import Functional
from cablefx.solver.engines.step_space import StepSpace
from cablefx.solver.stepping.history import HistoryShape
from cablefx.solver.stepping.retention import Retention
from cablefx.solver.stepping.stepper import Batch
from cablefx.solver.traces.base import Observer
from cablefx.support.arrays import Array
from cablefx.support.state import Saved, Stored


class ClampCurrents(Observer):
    """A clamp's current is what its node's equation lacks: Σ_term D_term (row · w) - F.

    The products of w with the node's row of each term's matrix have a history of their own.
    """

    def __init__(
        self, system: System, grid: TimeGrid, space: StepSpace, retention: Retention
    ) -> None:
        super().__init__(system.clamps, grid)
        nodes = system.clamps.values()
        rows = [Functional.of(term.row(node)) for node in nodes for term in system.terms]
        self._products = space.gauge(rows)
        self._leading = retention.kernels.leading
        self._history = retention.history(HistoryShape("history of clamps", len(rows)))
        # What the last step foresaw, and the next one must show.
        self._deferred = np.zeros(len(system.clamps))

    def _observe(self, batch: Batch) -> Array:
        by_clamp = (-1, len(self.traces), len(self._leading))
        derivatives = self._history.differentiate(self._products(batch.taken.w))
        # Term i's derivative of term i's product, as (step, clamp).
        currents = np.einsum("inci->nc", derivatives.reshape(len(self._leading), *by_clamp))
        currents -= batch.taken.clamp_loads

        # The charge that a coming jump drew too early is shown one step later, so none is lost.
        early = np.zeros_like(currents)
        if len(batch.early):
            products = self._products(batch.foreseen.w).reshape(by_clamp)
            early[batch.early] = products @ self._leading - batch.foreseen.clamp_loads
        currents += np.vstack([self._deferred, early[:-1]]) - early
        self._deferred = early[-1]
        if not batch.steps.start:
            currents[0] = 0
        return currents

    def save(self) -> Stored:
        """The history, and the current that is yet to be shown."""
        return self._history.save() | Stored({"deferred_currents": self._deferred.tolist()})

    def restore(self, saved: Saved) -> None:
        """A checkpoint need not have deferred currents."""
        self._history.restore(saved)
        self._deferred[:] = saved.facts.get("deferred_currents", 0.0)
