"""The loop of variable steps.

Each step is taken twice: as two halves, which are reported, and whole. The halves' embedded
estimate chooses the length. The two solutions never meet, so the gap between them shows the error
that has built up at the outputs.
"""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import partial

import numpy as np

from cablefx.solver.adaptive.branches import objection
from cablefx.solver.adaptive.clock import Clock, Position, Stride
from cablefx.solver.adaptive.dense import MOST_POINTS, Points
from cablefx.solver.adaptive.equation import Instant, IntegratedEquation
from cablefx.solver.adaptive.failure import failure
from cablefx.solver.adaptive.integrator import Integrator, Trial
from cablefx.solver.adaptive.kernel import Kernel
from cablefx.solver.adaptive.measures import Measures
from cablefx.solver.adaptive.stages import StageSolver
from cablefx.solver.adaptive.tableaus import HALVES, WHOLES, Tableau
from cablefx.solver.adaptive.watch import SAME_TIME, DataWatch
from cablefx.solver.nonlinear.newton import StepTooLongError
from cablefx.solver.scales import worst_ratio
from cablefx.support.arrays import Array
from cablefx.support.errors import RunError
from cablefx.support.state import Saved, Stored, Vectors

# The gap is 15 times the error at order 4, and 3 times at order 2, which stiff problems can have.
_GAP_PER_ERROR = 3.0
# If the second solution fails this far from the first, relative to its size, it is set back onto
# the first, and the gap counts as an error.
_STRAYED = 1e-3
# The shares of a step's allowed error that the sums of exponentials and a stage's iteration get.
KERNEL_SHARE = 3e-3
_STAGE_SHARE = 0.1
# A step's estimate goes with the fourth power of its length. The next is this much shorter still.
_SAFETY = 0.85
_MOST_GROWTH = 8.0
_MOST_SHRINKING = 1e-3
# No step is shorter than this share of the time since a break, and of the run.
_SHORTEST = (1e-13, 1e-100)
# So many of the shortest steps may pass a jump that nothing announced.
_MOST_FORCED = 12
# If so many steps cover less than this share of the run, they are chasing noise or a chattering
# reaction. The aim is then loosened by this factor, and the estimate shows what that cost.
_WINDOW = 1000
_STALLED = 1e-3
_LOOSER = 10.0
_LOOSEST = 1e-2


@dataclass
class Pace:
    """What the choice of the next step depends on, besides the solution.

    Attributes:
        aim: The relative error that one step may make.
        wanted: The length that the next step should have; 0 after a jump.
        at_jump: The field's largest mean before the latest jump.
        forced: The steps that were accepted at the shortest length, since the last longer one.
        steps, window: The accepted steps; and the count and the time when a window of them began.
    """

    aim: float
    wanted: float = 0.0
    at_jump: float = 0.0
    forced: int = 0
    steps: int = 0
    window: tuple[int, float] = (0, 0.0)


class March:
    """One attempt's steps, from t = 0.

    Attributes:
        points: The solution at the latest ends of steps, from the break at the time `origin`.
    """

    def __init__(
        self,
        equation: IntegratedEquation,
        stages: StageSolver,
        watch: DataWatch,
        times: Array,
        measures: Measures,
        aim: float,
    ) -> None:
        system = equation.system
        self._equation = equation
        self._stages = stages
        self._watch = watch
        self._measures = measures
        self._clock = Clock(times, watch.breaks)
        kernel = Kernel(
            equation.orders, float(times[-1]), system.reference_time, kernel_accuracy(aim)
        )
        self._fine = Integrator("halves", equation, kernel, stages)
        self._coarse = Integrator("wholes", equation, kernel, stages)
        self.position = Position()
        self.pace = Pace(aim, at_jump=measures.peak)
        self.origin = 0.0
        self.points = Points(np.zeros(1), self._fine.w[None], np.zeros((1, len(system.clamps))))
        self._known = system.initial + system.rest
        # At the latest step's end: the gap's magnitudes, and the gap in each clamp's charge.
        self._gap = np.zeros(1 + len(system.traces))
        self._charge_gap = np.zeros(len(system.clamps))

    def advance(self) -> None:
        """Take one step, as long as its error allows."""
        clock = self._clock
        position = self.position
        pace = self.pace
        is_new = clock.is_on_break(position)
        is_opening = is_new and bool(clock.breaks.is_jump[position.segment])
        if is_new:
            self.origin = clock.origin(position)
            last = self.points.latest(0 if is_opening else 1)
            self.points = replace(last, elapsed=0 * last.elapsed)
        if is_opening:
            pace.at_jump = self._measures.peak
            has_memory = len(self._equation.orders) > 2  # Then the solution starts like a power.
            pace.wanted = clock.wait(position) * (
                min(100 * pace.aim, 0.01) if has_memory else pace.aim**0.4
            )
        while True:
            stride = clock.stride(position, pace.wanted, is_opening=is_opening)
            shortest = max(_SHORTEST[0] * stride.elapsed, _SHORTEST[1] * clock.times[-1])
            is_last_resort = pace.wanted <= shortest
            try:
                excess = self._attempt(stride, is_opening=is_opening, is_forced=is_last_resort)
            except StepTooLongError as error:
                if is_last_resort:
                    raise self._failure(stride, str(error)) from None
                pace.wanted = max(stride.length / (_MOST_GROWTH if is_opening else 2), shortest)
                continue
            # After a jump the error goes only with the length itself.
            factor = _SAFETY * max(excess, 1e-30) ** (-1 if is_opening and excess > 1 else -1 / 4)
            wanted = stride.length * min(max(factor, _MOST_SHRINKING), _MOST_GROWTH)
            if excess <= 1 or is_last_resort:
                break
            pace.wanted = max(min(wanted, stride.length / 2), shortest)
        # A step that was cut short by a mark says nothing against a longer one.
        is_cut = stride.length < pace.wanted / 2 and factor >= 2
        pace.wanted = max(wanted, stride.length, pace.wanted * is_cut)
        pace.forced = pace.forced + 1 if stride.length <= 4 * shortest else 0
        if pace.forced > _MOST_FORCED:
            raise self._failure(stride, "the solution changes faster than any step can follow")
        self._count(stride)

    def _attempt(self, stride: Stride, *, is_opening: bool, is_forced: bool) -> float:
        """Try a step, and accept it if it may be. Return its error over what is allowed."""
        measures = self._measures
        aim = self.pace.aim
        clip = partial(self._clock.clipped, self.position)
        start = self.origin + stride.elapsed
        if not (is_forced or self._watch.is_seen(start, stride.length, clip, aim)):
            raise StepTooLongError("the data change too fast")

        def instants(tableau: Tableau) -> Iterator[Instant]:
            return self._equation.instants(
                clip(self.origin + (stride.elapsed + stride.length * tableau.nodes[1:]))
            )

        earlier = (self.points.elapsed[:-1] - stride.elapsed) / stride.length
        hints = list(zip(earlier.tolist(), self.points.w, strict=False))
        leeway = aim / self._weight(stride, measures.peak)
        accuracy = _STAGE_SHARE * leeway * measures.scales_for_a_step(0.0, 0 * self._charge_gap)[0]
        tableau = HALVES[is_opening]
        fine = self._fine.trial(tableau, stride.length, instants(tableau), hints, accuracy)
        ends = list(tableau.ends)
        points = self.points.extended(
            stride.elapsed + stride.length * tableau.nodes[ends], fine.w[ends], fine.charges[ends]
        )
        # The resting value goes first, or it would round a small response away.
        mean = measures.mean(fine.last.known - self._equation.system.rest + fine.w[-1])
        if not np.isfinite(mean):
            raise StepTooLongError("the solution is not finite")
        outputs = (
            self._clock.times[self.position.output + 1 : stride.target.output + 1] - self.origin
        )
        doubt, currents = self._between(points, outputs)
        local = measures.of(self._stages.respond(fine.defect)) * self._weight(stride, mean)
        scales = measures.scales_for_a_step(mean, currents)
        excess = worst_ratio(np.maximum(local, doubt), scales) / aim
        if not (excess <= 1 or is_forced):
            return excess if np.isfinite(excess) else 1 / _MOST_SHRINKING
        if reason := objection(self._equation, self._stages, self._known + self._fine.w, fine):
            raise StepTooLongError(reason)

        offset = self._coarse.w - self._fine.w
        hints = [(float(tableau.nodes[end]), fine.w[end] + offset) for end in ends]
        whole = WHOLES[is_opening]
        try:
            coarse = self._coarse.trial(
                whole, stride.length, instants(whole), hints, accuracy * _GAP_PER_ERROR
            )
        except StepTooLongError:
            if self._gap[0] > _STRAYED * mean:  # As when it blows up a little sooner.
                self._coarse.follow(self._fine)
                np.maximum(measures.errors, self._gap, out=measures.errors)
                self._gap[0] = 0
            raise
        self._fine.accept(fine)
        self._coarse.accept(coarse)
        self._stages.note_accepted_step()
        self._note_errors(fine, coarse, outputs, doubt, mean)
        self._known = fine.last.known
        self.points = points
        self.position = stride.target
        return excess

    def _weight(self, stride: Stride, mean: float) -> float:
        """The share of a step's error that is left at the first output after a jump.

        An error of the past fades like t^(α-1). Where the solution grows from nothing, like t^α,
        it also matters less beside what is to come.
        """
        if not self._clock.breaks.is_jump[self.position.segment]:
            return 1.0
        is_young = self.pace.at_jump <= mean / 2
        power = 1.0 if is_young else 1 - self._equation.orders[1]
        return float(
            min((stride.elapsed + stride.length) / self._clock.wait(self.position), 1) ** power
        )

    def _between(self, points: Points, outputs: Array) -> tuple[Array, Array]:
        """The error of the polynomial at a step's outputs, and the largest currents there."""
        doubt = np.zeros(len(self._gap))
        currents = np.zeros(len(self._charge_gap))
        if len(outputs) and len(currents):
            currents = np.abs(points.weights(outputs, slopes=True) @ points.charges).max(axis=0)
            doubt[-len(currents) :] = np.abs(points.doubt(outputs, slopes=True) @ points.charges)
        misses = np.abs(outputs[:, None] - points.elapsed[-2:]).min(axis=1)
        if (misses > SAME_TIME * (self.origin + outputs)).any():
            doubt += self._measures.of(points.doubt(outputs) @ points.w)
        return doubt, currents

    def _note_errors(
        self, fine: Trial, coarse: Trial, outputs: Array, doubt: Array, mean: float
    ) -> None:
        measures = self._measures
        charge_gap = coarse.charges[-1] - fine.charges[-1]
        gap = measures.of(coarse.w[-1] - fine.w[-1], (charge_gap - self._charge_gap) / fine.length)
        measures.peak = max(measures.peak, mean)
        if len(outputs):
            around = np.maximum(gap, self._gap) if len(outputs) > 1 else gap
            np.maximum(measures.errors, around / _GAP_PER_ERROR + doubt, out=measures.errors)
            measures.sizes[0] = max(measures.sizes[0], mean)
        self._gap = gap
        self._charge_gap = charge_gap

    def _count(self, stride: Stride) -> None:
        """Count a step, and loosen the aim if the steps have stalled."""
        pace = self.pace
        pace.steps += 1
        began, elapsed = pace.window
        if pace.steps - began >= _WINDOW:
            covered = stride.elapsed - elapsed
            if covered < min(_STALLED * self._clock.times[-1], elapsed):
                if pace.aim >= _LOOSEST:
                    raise self._failure(
                        stride, "the steps stall, as where model.reaction jumps in u"
                    )
                pace.aim *= _LOOSER
        elif stride.elapsed:
            return
        pace.window = pace.steps, stride.elapsed

    def _failure(self, stride: Stride, reason: str) -> RunError:
        """The error for a run that no step can continue."""
        earlier = self.points.w[0] if len(self.points.w) else self._fine.w
        u = self._known + self._fine.w
        t = self.origin + stride.elapsed
        mean = self._measures.sizes[0]
        return failure(self._equation.system, t, u, self._fine.w - earlier, mean, reason)

    @property
    def held(self) -> int:
        """How many vectors a checkpoint takes from here."""
        return self._fine.held + self._coarse.held + MOST_POINTS + 1

    def save(self) -> Stored:
        """The two solutions, and all that decides the next step."""
        facts = {
            "position": asdict(self.position),
            "pace": asdict(self.pace),
            "origin": self.origin,
            "elapsed": self.points.elapsed.tolist(),
            "charges": self.points.charges.tolist(),
            "gap": self._gap.tolist(),
            "charge_gap": self._charge_gap.tolist(),
        }
        fields = Vectors(
            1 + len(self.points.w), [self._known, *self.points.w], np.arange(len(self._known))
        )
        return Stored(facts, {"points": fields}) | self._fine.save() | self._coarse.save()

    def restore(self, saved: Saved) -> None:
        """Go on from a checkpoint."""
        facts = saved.facts
        self.position = Position(**facts["position"])
        self.pace = Pace(**facts["pace"])
        self.origin = facts["origin"]
        self._known, *fields = saved.vectors("points", np.arange(len(self._known)))
        self.points = Points(
            np.array(facts["elapsed"]), np.array(fields), np.array(facts["charges"])
        )
        self._gap = np.array(facts["gap"])
        self._charge_gap = np.array(facts["charge_gap"])
        self._fine.restore(saved)
        self._coarse.restore(saved)


def kernel_accuracy(aim: float) -> float:
    """The relative accuracy of the sums of exponentials, for steps with this `aim`."""
    return min(max(KERNEL_SHARE * aim, 1e-15), 1e-7)
