"""A load that does not separate, and is assembled anew at each step."""

from functools import partial

import numpy as np

from cablefx.assembly.system import System
from cablefx.fem.loads.load import VaryingLoad
from cablefx.solver.stepping.history import HistoryShape
from cablefx.solver.stepping.retention import Retention
from cablefx.solver.stepping.starts.base import VectorSignal
from cablefx.solver.stepping.timeline import Timeline
from cablefx.support.arrays import Array
from cablefx.support.diagnostics import Diagnostics
from cablefx.support.parallel import largest
from cablefx.support.state import Saved, Stored


class StepwiseLoad:
    """What one `VaryingLoad` adds to F^n. Under a derivative it has a history of its own."""

    def __init__(
        self,
        load: VaryingLoad,
        system: System,
        timeline: Timeline,
        retention: Retention,
        diagnostics: Diagnostics,
    ) -> None:
        self._load = load
        self._system = system
        self._timeline = timeline
        self._magnitude = partial(largest, system.space.comm)
        self._history = None
        if load.is_lift or load.through is not None:
            shape = HistoryShape(f"history of {load.key}", len(load.rows), load.rows)
            self._history = retention.history(shape)
        # The value at t = 0 is in U⁰ for a lift. A start that samples differentiates it exactly.
        is_apart = load.is_lift or (self._history and timeline.start.samples_data)
        self._constant = load.at(0.0) if is_apart else np.zeros(len(load.rows))

        grid = timeline.grid
        breaks = load.data.breaks(grid.end + grid.tau, grid.steps + 1)
        signal = VectorSignal(
            load.key, lambda t: load.at(t) - self._constant, breaks, self._magnitude
        )
        self._follower = timeline.start.follow(signal, grid, diagnostics)

    def at(self, steps: range) -> Array:
        """The load at the next steps, as rows on this rank's unknowns."""
        values = np.array([self._checked(step) for step in steps])
        if self._history is None:
            return self._spread(values)
        derivatives = self._history.differentiate(values)
        if (term := self._load.through) is not None:
            of_constant = self._timeline.derivatives.of_constant(term, np.array(steps))
            derivatives[term] += np.outer(of_constant, self._constant)
        return self._through_terms(derivatives)

    def foreseen(self, step: int) -> Array | None:
        """The part of the load at a step that comes from a turn after its time, if any."""
        if (surplus := self._follower.foreseen(step)) is None:
            return None
        if self._history is None:
            return self._spread(surplus[None])[0]
        leading = self._timeline.derivatives.kernels.leading
        return self._through_terms(leading[:, None, None] * surplus)[0]

    def _checked(self, step: int) -> Array:
        values = self._follower.values(step)
        if not np.isfinite(self._magnitude(values)):
            raise self._timeline.grid.not_finite(step, self._load.key)
        return values

    def _through_terms(self, derivatives: Array) -> Array:
        """The load, from each term's derivative of the values as (term, step, row)."""
        if self._load.through is not None:
            return self._spread(derivatives[self._load.through])
        products = [
            [term @ lifted for lifted in self._spread(derivative)]
            for term, derivative in zip(self._system.terms, derivatives, strict=True)
        ]
        return -np.sum(products, axis=0)

    def _spread(self, values: Array) -> Array:
        """Rows of values on the load's unknowns, with zeros on the others."""
        vectors = np.zeros((len(values), self._system.space.owned))
        vectors[:, self._load.rows] = values
        return vectors

    def save(self) -> Stored:
        """The load's history for a checkpoint, if it has one."""
        return self._history.save() if self._history else Stored()

    def restore(self, saved: Saved) -> None:
        """Restore the load's history from a checkpoint, if it has one."""
        if self._history:
            self._history.restore(saved)
