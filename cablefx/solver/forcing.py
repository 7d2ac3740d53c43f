"""The right-hand side F^n of each step."""

from collections.abc import Callable

import numpy as np

from cablefx.fem.system import System, Term, VaryingLoad
from cablefx.fractional.averages import step_moments
from cablefx.solver.history import History
from cablefx.solver.timeline import Timeline
from cablefx.support.arrays import Array
from cablefx.support.parallel import largest


class StepwiseLoad:
    """A load that is assembled anew at each step. Under a derivative it has its own history."""

    def __init__(
        self,
        load: VaryingLoad,
        system: System,
        timeline: Timeline,
        new_history: Callable[[int], History],
    ) -> None:
        self.load, self.system, self.timeline = load, system, timeline
        self.terms = list(Term) if load.is_lift else [] if load.through is None else [load.through]
        self.history = new_history(len(load.rows)) if self.terms else None
        self._averaged = timeline.start == "averaged"
        self._breaks = load.data.breaks(timeline.end + timeline.tau, timeline.steps + 1)
        self._moments: tuple[int, Array] = (-1, np.zeros((2, len(load.rows))))
        # The value at t = 0 is in the initial vector (a lift), or is differentiated exactly.
        subtracts_start = load.is_lift or (self.terms and not self._averaged)
        self._start = load.at(0.0) if subtracts_start else np.zeros(len(load.rows))

    def change(self, t: float) -> Array:
        """The values at time `t`, less those that are dealt with elsewhere."""
        with np.errstate(all="ignore"):
            return self.load.at(t) - self._start

    def _magnitude(self, values: Array) -> float:
        return largest(self.system.space.comm, values)

    def _step_moments(self, step: int) -> Array:
        if self._moments[0] != step:
            with np.errstate(all="ignore"):
                self._moments = (
                    step,
                    step_moments(
                        self.change, self.timeline.tau, step, self._breaks, self._magnitude
                    ),
                )
        return self._moments[1]

    def _values(self, step: int) -> Array:
        timeline = self.timeline
        if self._averaged:
            values = (self._step_moments(step - 1)[1] if step else 0) + self._step_moments(step)[0]
            if step == timeline.steps and not np.isfinite(self._magnitude(values)):
                values = self.change(timeline.end)
        else:
            values = self.change(timeline.times[step]) if step else np.zeros(len(self.load.rows))
        if not np.isfinite(self._magnitude(values)):
            raise timeline.failure(
                step, f"{self.load.key} is not finite there. Correct its formula."
            )
        return values

    def add_to(self, rhs: Array, first: int) -> None:
        """Add the load to the right-hand sides of the steps from `first` on."""
        steps, rows = first + np.arange(len(rhs)), self.load.rows
        values = np.array([self._values(step) for step in steps.tolist()])
        if self.history is None:
            rhs[:, rows] += values
            return
        derivatives = self.history.differentiate(values)
        for term in self.terms:
            if not self.load.is_lift:
                constant = np.outer(self.timeline.of_constant(term, steps), self._start)
                rhs[:, rows] += derivatives[term] + constant
                continue
            lifted = np.zeros(rhs.shape[1])
            for target, derivative in zip(rhs, derivatives[term], strict=True):
                lifted[rows] = derivative
                target -= self.system.product(term, lifted)


class Forcing:
    """Σ_j sequences[n, j] vectors[j], plus the loads that do not separate."""

    def __init__(
        self, sequences: Array, vectors: Array, stepwise: list[StepwiseLoad], watched: Array
    ) -> None:
        self.sequences, self.vectors, self.stepwise = sequences, vectors, stepwise
        self._watched = watched
        self._record: list[Array] = []

    def rows(self, first: int, count: int) -> Array:
        """F^n for `count` steps from `first` on. Steps must be asked for in order, once."""
        factors = self.sequences[first : first + count]
        # For one step, a matrix-vector product takes half the time of a matrix product.
        rhs: Array = (factors[0] @ self.vectors)[None] if count == 1 else factors @ self.vectors
        if self.stepwise:
            before = rhs[:, self._watched]
            for load in self.stepwise:
                load.add_to(rhs, first)
            self._record.append(rhs[:, self._watched] - before)
        return rhs

    def take_watched(self) -> Array | None:
        """What the stepwise loads put on the watched unknowns since the last call."""
        record, self._record = self._record, []
        return np.concatenate(record) if record else None
