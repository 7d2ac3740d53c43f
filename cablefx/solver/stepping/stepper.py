"""The time loop, the same for every engine.

At step n the scheme is Σ_i A_i (D_i w)^n = F^n. Each derivative is its leading weight times w^n,
plus what the history of the earlier steps adds. So with S = Σ_i (leading weight of D_i) A_i,

    S w^n = F^n - Σ_i A_i past_i^n.

Loads that depend on the solution add to F^n, and then `LocalSteps` solves that equation.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cablefx.solver.engines.step_space import StepSpace
from cablefx.solver.stepping.forcing import Forcing
from cablefx.solver.stepping.history import History
from cablefx.solver.stepping.local import LocalSteps
from cablefx.solver.stepping.timeline import Timeline
from cablefx.support.arrays import Array
from cablefx.support.errors import RunError


@dataclass(frozen=True, eq=False)
class Response:
    """w at some steps, and the entries of F at the clamps that went with it, a row for each."""

    w: Array
    clamp_loads: Array


@dataclass(frozen=True, eq=False)
class Batch:
    """Some steps that have been taken.

    Attributes:
        taken: The solution of the scheme's equations, which the history stores.
        early: The positions in `steps` whose F^n averages over a jump or kink that is yet to come.
        foreseen: The response to that part of F^n, a row for each of `early`.
    """

    steps: range
    taken: Response
    early: Array
    foreseen: Response

    @cached_property
    def reported(self) -> Array:
        """w as users see it: without what is yet to come, and zero at t = 0."""
        if self.steps.start and not len(self.early):
            return self.taken.w
        w = self.taken.w.copy()
        w[self.early] -= self.foreseen.w
        if not self.steps.start:
            w[0] = 0
        return w


@dataclass(frozen=True, eq=False)
class Stepper:
    """Takes the steps n = 0, 1, ... in order. All its state is the `history` of w, and `local`."""

    timeline: Timeline
    space: StepSpace
    history: History
    forcing: Forcing
    local: LocalSteps | None = None

    def batch_end(self, limit: int) -> int:
        """The step before which the next batch should stop, if it must not pass `limit`."""
        first = self.history.count
        if self.local is None:
            return min(first + self.space.batch, limit + 1)
        stop = min(first + self.local.batch, limit + 1)
        # S changes from step to step, and the response to a foreseen load needs that of its own.
        early = np.flatnonzero(self.timeline.foreseen.at(range(first, stop)).any(axis=1))
        return first + int(early[0]) + 1 if len(early) else stop

    def advance(self, stop: int) -> Batch:
        """Take the steps before `stop`, and at least those that the start couples."""
        first = self.history.count
        blocks = []
        while self.history.count < stop:
            blocks.append(self._next_block(stop))
        steps = range(first, self.history.count)
        early, loads = self.forcing.foreseen(steps)
        change = self.space.respond(loads.in_space) if len(early) else loads.in_space
        return Batch(steps, _joined(blocks), early, Response(change, loads.at_clamps))

    def _next_block(self, stop: int) -> Response:
        step = self.history.count
        is_opening = step == 0 and self.timeline.start.samples_data
        if is_opening:
            count = 1 + self.timeline.coupled
        else:
            count = min(self.space.stride, self.history.room, stop - step)
        loads = self.forcing.at(range(step, step + count))
        try:
            if is_opening:
                w = self._opening(loads.in_space)
            elif self.local:
                w = self.local.solve(step, loads.in_space, self.history.past(count))
            else:
                w = self.space.solve(loads.in_space, self.history.past(count))
        except RunError as error:
            raise self.timeline.grid.failure(max(step, 1), error) from None
        self.history.push(w)
        if self.local and loads.at_clamps.size:
            return Response(w, loads.at_clamps + self.forcing.at_clamps(self.local.load))
        return Response(w, loads.at_clamps)

    def _opening(self, loads: Array) -> Array:
        """w⁰ = 0, and the steps 1 to s, each of whose derivatives involves all the others."""
        if self.local:
            return self.local.opening(self.history.kernels.coupling(), loads)
        w = np.zeros_like(loads)
        if len(loads) > 1:
            w[1:] = self.space.solve_coupled(self.history.kernels.coupling(), loads[1:])
        return w


def _joined(blocks: list[Response]) -> Response:
    if len(blocks) == 1:
        return blocks[0]
    w = np.concatenate([block.w for block in blocks])
    return Response(w, np.concatenate([block.clamp_loads for block in blocks]))
