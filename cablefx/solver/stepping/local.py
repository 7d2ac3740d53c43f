"""The solve of a step whose loads depend on u.

Such a load N(u) is taken at the step itself. With memory it goes through the leak's derivative, and
has a history of its own for each zone of κ. Its value at t = 0 is a constant load: the averaged
start takes half of that at step 0, and the others differentiate it exactly.
"""

from functools import partial

import numpy as np

from cablefx.assembly.system import System
from cablefx.linalg.matrix import Matrix
from cablefx.mechanisms.interface import Step, kind_of
from cablefx.mechanisms.membrane import ActiveMembrane
from cablefx.model.roles import Role
from cablefx.solver.engines.full_space import FullSpace
from cablefx.solver.known import KnownPart
from cablefx.solver.nonlinear.newton import Newton, StepEquation, StepTooLongError
from cablefx.solver.nonlinear.opening import open_with_reaction
from cablefx.solver.nonlinear.overshoot import require_no_overshoot
from cablefx.solver.stepping.history import HistoryShape
from cablefx.solver.stepping.retention import Retention
from cablefx.solver.stepping.timeline import Timeline
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError, RunError
from cablefx.support.state import Saved, Stateful, Stored, Vectors

# Newton's accuracy stays between rounding and a value that one more solve reaches.
_ACCURACY = (1e-13, 1e-10)
# A batch of steps holds about this many numbers, and takes some milliseconds.
_NUMBERS_PER_BATCH = 60_000
_LONGEST_BATCH = 32


class LocalSteps:
    """Takes the place of `FullSpace.solve`, and takes over the space's solver.

    Attributes:
        batch: The steps that may be taken between two looks at the clock.
        load: If there are clamps, what the local loads added to F at the latest steps, as rows.
    """

    def __init__(
        self,
        system: System,
        timeline: Timeline,
        space: FullSpace,
        retention: Retention,
        known: KnownPart,
        tolerance: float,
        first: int,
    ) -> None:

        self._system = system
        self._timeline = timeline
        self._space = space
        self._known = known
        self._reaction = reaction = system.reaction
        self._accuracy = float(np.clip(tolerance / timeline.grid.steps, *_ACCURACY))
        self._initial = system.initial + system.rest
        self._recent = [self._initial] * 3  # u at the latest steps, the newest last.
        self.load = np.zeros((1, system.space.owned))

        # The factor on each kind of load at its own step: plain, and perhaps with memory.
        self._memories = memories = system.memories
        self._factors = np.append(1.0, retention.kernels.leading[memories])
        rows = np.arange(system.space.owned)
        self._histories = [
            retention.history(
                HistoryShape(f"history of local loads{f' {k}' if k else ''}", len(rows), rows),
                np.eye(len(system.terms))[[term]],
            )
            for k, term in enumerate(memories)
        ]

        self._membrane = None
        if others := [mechanism for mechanism in system.mechanisms if mechanism is not reaction]:
            if timeline.start.samples_data:
                raise InputError(f'time.start: {others[0].key} needs "averaged". Set that.')
            self._membrane = ActiveMembrane(
                system.space.comm, others, system.settled, timeline.grid, memories, first
            )
            self._diagonal = space.solver.matrix.diagonal()
        mechanisms = self._membrane.mechanisms if self._membrane else []
        self._readers = [
            [read for mechanism in mechanisms if (read := mechanism.reader(gauge))]
            for gauge in system.gauges
        ]
        self._readings: list[list[float]] = []
        self._newton = None
        self._reaction_kind = kind_of(reaction.through, memories) if reaction else 0
        if reaction:
            factor = float(self._factors[self._reaction_kind])
            self._newton = Newton(reaction, factor, space.solver, system.fixed, self._accuracy)
            # The capacity that a step sees: M, where d/dt is the only term that stores.
            capacity = system.diagonals(1 / timeline.grid.tau)[Role.STORAGE]
            self._reach = factor * reaction.mass.diagonal() / capacity
            self._reach[system.fixed] = 0
        # A failure loses its batch, and a reaction may fail.
        fitting = min(_NUMBERS_PER_BATCH // system.space.size, _LONGEST_BATCH)
        self.batch = 1 if reaction or system.varying else max(fitting, 1)

        # What a start that samples takes out of the loads with memory, and differentiates exactly.
        self._constant = np.zeros((len(self._factors), system.space.owned))
        if timeline.start.samples_data and memories:
            self._constant = self._loads(self._initial, 0.0, None)

    def _known_at(self, step: int) -> Array:
        if self._system.lifts or not self._known.separates:
            return self._known.at(step) + self._system.rest
        return self._initial

    def _loads(
        self, u: Array, t: float, membrane: Array | None, of_reaction: Array | None = None
    ) -> Array:
        """N(u) before any derivative, as (kind, unknown).

        Args:
            membrane: G and J.
            of_reaction: The reaction's load, if that is known.
        """
        if membrane is None:
            loads = np.zeros((len(self._factors), len(u)))
        else:
            loads = membrane[1] - membrane[0] * u
        if of_reaction is not None:
            loads[self._reaction_kind] += of_reaction
        elif reaction := self._reaction:
            loads[self._reaction_kind] += reaction.current(u, t)
        return loads

    def solve(self, step: int, loads: Array, past: Array) -> Array:
        """w at one step, as `FullSpace.solve` gives it."""
        t = float(self._timeline.grid.times[step])
        known = self._known_at(step)
        oldest, before_last, last = self._recent
        membrane = self._membrane.at(self._ahead(step, t, known)) if self._membrane else None
        # Less `taken_out`, the loads are what the derivative acts on.
        taken_out = self._constant
        if not step:
            taken_out = self._loads(self._initial, t, membrane) / 2
        from_before = self._from_before(step, taken_out)
        rhs = self._space.right_hand_side(loads, past) + from_before

        diagonal = None
        if membrane is not None:
            diagonal, drive = self._factors @ membrane if self._histories else membrane[:, 0]
            rhs += drive - diagonal * known
        implied = None
        if self._newton and self._reaction:
            starts = np.array([3 * (last - before_last) + oldest, last]) - known
            starts[:, self._system.fixed] = 0
            equation = StepEquation(t, known, rhs, diagonal)
            try:
                w = self._newton.solve(equation, *starts)
            except StepTooLongError:
                if cause := self._reaction.undershoot(last, t):
                    raise RunError(f"{cause}.") from None
                raise
            require_no_overshoot(self._reaction, self._recent, known + w, t, self._reach)
            if self._reaction_kind:
                implied = self._newton.implied_load(equation, w)
        else:
            self._space.solver.matrix.set_diagonal(self._diagonal + diagonal)
            w = self._space.solved(rhs)

        u = known + w
        self._recent = [before_last, last, u]
        if self._readers:
            self._readings.append(self._read(u if step else known, t))
        if self._histories or self._system.clamps:
            by_kind = self._loads(u, t, membrane, implied)
            if self._system.clamps:
                self.load = (self._factors @ by_kind + from_before)[None]
            for kind, history in enumerate(self._histories, 1):
                history.push((by_kind[kind] - taken_out[kind])[None])
        return w[None]

    def _read(self, u: Array, t: float) -> list[float]:
        return [sum([read(u, t) for read in readers], 0.0) for readers in self._readers]

    def read_again(self, step: int, w: Array) -> None:
        """Read the gauges at the latest `step` anew, for the w that users see there."""
        t = float(self._timeline.grid.times[step])
        self._readings[-1] = self._read(self._known_at(step) + w, t)

    def take_readings(self) -> Array:
        """This rank's share of the gauges at the steps since the last call, as (step, gauge)."""
        readings, self._readings = self._readings, []
        return np.array(readings)

    def final_notes(self) -> list[str]:
        """A warning, if the reaction has made the mesh's undershoot grow by the end."""
        end = self._timeline.grid.end
        note = self._reaction.undershoot(self._recent[-1], end) if self._reaction else None
        return [note] if note else []

    def _ahead(self, step: int, t: float, known: Array) -> Step:
        """u extrapolated into a step. Where it is given it may jump, so there it is looked up."""
        _, before_last, last = self._recent
        change = last - before_last
        middle = last + 0.5 * change
        predicted = last + change
        if lifts := self._system.lifts:
            fixed = self._system.fixed
            halfway = (step - 0.5) * self._timeline.grid.tau
            changes = (lift.signal.at(halfway) * lift.vector[fixed] for lift in lifts)
            is_lifted = np.any([lift.vector[fixed] for lift in lifts], axis=0)
            middle[fixed] = np.where(is_lifted, self._initial[fixed] + sum(changes), middle[fixed])
            predicted[fixed] = known[fixed]
        return Step(step, t, middle, predicted)

    def _from_before(self, step: int, taken_out: Array) -> Array | float:
        """All that the local loads add to F^n, but for `factors` @ N(u^n)."""
        total: Array | float = 0.0
        for history in self._histories:
            total = total + history.past(1)[0, 0]
        if self._memories and self._timeline.start.samples_data:  # Only a reaction allows that.
            of_constant = self._timeline.derivatives.of_constant(self._memories[0], np.array(step))
            return total + (of_constant - self._factors[1]) * taken_out[1]
        return total if step else total - self._factors @ taken_out

    def opening(self, coupling: Array, loads: Array) -> Array:
        """w⁰ = 0 and the coupled steps after it, for a start that samples. `loads` begin at 0."""
        reaction = self._reaction
        assert reaction is not None
        steps = np.arange(1, len(loads))
        times = self._timeline.grid.times[steps]
        known = np.reshape([self._known_at(step) for step in steps.tolist()], loads[1:].shape)
        weights = np.eye(len(steps))
        from_constant = np.zeros_like(known)
        if self._memories:
            (weights,) = self._histories[0].kernels.coupling()
            of_constant = self._timeline.derivatives.of_constant(self._memories[0], steps)
            from_constant = np.outer(of_constant - weights.sum(axis=1), self._constant[1])

        def solve(matrix: Matrix, own: Array, rhs: Array) -> Array:
            return self._space.solve_coupled(np.concatenate([coupling, own[None]]), rhs, matrix)

        w = np.zeros_like(loads)
        if len(steps):
            opened = partial(open_with_reaction, reaction, weights, times, known)
            w[1:] = opened(loads[1:] + from_constant, self._system.fixed, solve, self._accuracy)
        solutions = known + w[1:]
        assert self._newton is not None
        for k, t in enumerate(times.tolist()):
            equation = StepEquation(t, known[k], loads[k + 1], None)
            self._newton.require_no_pole(known[k] + w[k], solutions[k], t)
            self._newton.require_one_branch(equation, w[k], w[k + 1] - w[k])
            require_no_overshoot(reaction, self._recent, solutions[k], t, self._reach)
            self._recent = [*self._recent[1:], solutions[k]]
        values = np.zeros_like(loads)
        for row, u, t in zip(values[1:], solutions, times.tolist(), strict=True):
            row[:] = self._loads(u, t, None)[self._reaction_kind]
        self.load = np.zeros_like(loads)
        self.load[1:] = weights @ values[1:] + from_constant
        if self._memories:
            values[1:] -= self._constant[1]
            self._histories[0].push(values)
        return w

    @property
    def held(self) -> int:
        """How many vectors a checkpoint takes from here."""
        of_histories = sum(history.held for history in self._histories)
        return len(self._recent) + self._system.state_count + of_histories

    def _stateful(self) -> list[Stateful]:
        return [*self._histories, *([self._membrane] if self._membrane else [])]

    def save(self) -> Stored:
        """The latest solutions, the history and the mechanisms' states, for a checkpoint."""
        recent = Vectors(len(self._recent), self._recent, np.arange(len(self._initial)))
        stored = Stored(vectors={"recent": recent})
        for part in self._stateful():
            stored |= part.save()
        return stored

    def restore(self, saved: Saved) -> None:
        """Restore the latest solutions, the history and the states from a checkpoint."""
        self._recent = list(saved.vectors("recent", np.arange(len(self._initial))))
        for part in self._stateful():
            part.restore(saved)

    def close(self) -> None:
        """Free PETSc's objects."""
        if self._newton:
            self._newton.close()
