"""What the solvers ask of a mechanism. To add one, implement this and list it in `kinds.py`.

Here u is the value that users see, so on a neuron it includes the resting voltage. A current is
inward, as a stimulus is. It is integrated over the membrane, so it is in nA at each node.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cablefx.fem.data.functions import Data
from cablefx.fem.data.gauges import Gauge
from cablefx.fem.data.time_grid import TimeGrid
from cablefx.mechanisms.steady import SteadyCurrent
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError
from cablefx.support.state import Saved, Stored, Vectors

# From u on all of this rank's unknowns, and t, to this rank's share of a gauge's value.
type Reader = Callable[[Array, float], float]


@dataclass(frozen=True, eq=False)
class Step:
    """A time step that is about to be solved, with u on all of this rank's unknowns.

    Attributes:
        number, t: The step's number, and the time at which it ends.
        middle: u half a step before t, extrapolated.
        predicted: u at t, extrapolated.
    """

    number: int
    t: float
    middle: Array
    predicted: Array


def kind_of(through: int | None, memories: Sequence[int | None]) -> int:
    """The place of a term among those with `memories`, from 1; and 0 for a plain current."""
    return 1 + memories.index(through) if through in memories else 0


class Mechanism(ABC):
    """A current that depends on u, and perhaps on states of its own. Nothing here communicates.

    The system holds one that never changes. Each run takes a shallow copy, and calls `start` on it.

    Attributes:
        key: Its key in a case file, for messages and checkpoints.
        through: The index of the term whose derivative its current goes through: that of the leak,
            for a current with memory. None for a plain one.
        rows: This rank's unknowns at which it acts. The arguments `u` hold only these.
        state_count: How many states it has at each of them.
        states: Their values as (state, row), once it has started.
    """

    key: str
    through: int | None
    rows: Array
    state_count = 0
    states: Array

    def initial_states(self, u: Array) -> Array:
        """The states at t = 0, as (state, row), for a cell that has settled at `u`."""
        return np.zeros((self.state_count, len(u)))

    def advance(self, step: Step) -> None:  # noqa: B027
        """Bring the states to the end of a step. Each step comes once, in order, from step 0."""

    @abstractmethod
    def current(self, u: Array, t: float) -> Array:
        """The inward current at each row, with the states as they are."""

    @abstractmethod
    def slope(self, u: Array, t: float) -> Array:
        """The derivative of `current` by u at each row, with the states held."""

    def save(self) -> Stored:
        """The states, for a checkpoint."""
        if not self.state_count:
            return Stored()
        return Stored(vectors={self._dataset: Vectors(self.state_count, self.states, self.rows)})

    def restore(self, saved: Saved) -> None:
        """Take the states from a checkpoint, in place of those at t = 0."""
        if self.state_count:
            self.states[:] = list(saved.vectors(self._dataset, self.rows))

    @property
    def _dataset(self) -> str:
        return f"states of {self.key}"

    def start(self, settled: Array, grid: TimeGrid, first: int) -> None:
        """Begin a run on a `grid` at step `first`. `settled` is u before anything acts on it."""
        self.tau = grid.tau
        self.states = self.initial_states(settled[self.rows])

    def tangent(self, step: Step) -> tuple[Array, Array]:
        """G and J, such that the current is J - G u near the step's predicted u."""
        u = step.predicted[self.rows]
        conductance = -self.slope(u, step.t)
        return conductance, self.current(u, step.t) + conductance * u

    @property
    def terms(self) -> set[int | None]:
        """The terms that its currents go through, with None for plain ones."""
        return {self.through}

    def add_tangent(self, step: Step, total: Array, memories: Sequence[int]) -> None:
        """Add G and J to a `total` of the shape (2, kind, unknown), with kinds as in `kind_of`."""
        conductance, drive = self.tangent(step)
        # A slice costs nothing, and channels often lie everywhere.
        rows = slice(None) if len(self.rows) == total.shape[2] else self.rows
        kind = kind_of(self.through, memories)
        total[0, kind, rows] += conductance
        total[1, kind, rows] += drive

    def reader(self, gauge: Gauge) -> Reader | None:
        """What reads a `gauge` after each step of this run; None if it is of another mechanism."""
        return None

    def at_rest(self, u: Array) -> Sequence[SteadyCurrent]:
        """The current for each memory, with the states settled at `u`. Call `start` first."""
        raise InputError(
            f"{self.key}: an impedance is linearised about rest, which is not done for this key. "
            "Remove it, or run the case with a small sinusoidal current."
        )

    def rest_notes(self) -> Sequence[str]:
        """Warnings of what `at_rest` assumes. They are the same on all ranks."""
        return ()

    def frozen(self) -> Sequence[Data]:
        """The current as data in space and time, at typical values of u. Steps must resolve it."""
        return ()

    def samples(self, unknown_keys: Array, grid: TimeGrid) -> Iterator[tuple[Array, Array]]:
        """Values that tell a Python function from another on resuming, each with a number."""
        return iter(())


class Conductance(Mechanism):
    """A mechanism whose current is `drive` - `conductance` × u once its states are known."""

    conductance: Array
    drive: Array

    def current(self, u: Array, t: float) -> Array:
        """The inward current by Ohm's law."""
        return self.drive - self.conductance * u

    def slope(self, u: Array, t: float) -> Array:
        """The derivative of the current by u, which is minus the conductance."""
        return -self.conductance

    def tangent(self, step: Step) -> tuple[Array, Array]:
        """The conductance and the drive, which hold for any u."""
        return self.conductance, self.drive
