"""What the rest of the solver asks of a start."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

from cablefx.fem.data.functions import Signal
from cablefx.fem.data.time_grid import TimeGrid
from cablefx.fractional.stretches import NOTHING, Sparse
from cablefx.fractional.weights import Formula
from cablefx.support.arrays import Array
from cablefx.support.diagnostics import Diagnostics


@dataclass(frozen=True, eq=False)
class OnGrid:
    """A signal as one number for each step.

    Attributes:
        values: The numbers, without the `constant`.
        foreseen: The part of each that comes from an abrupt turn after the step's time.
        constant: A part whose derivative is to be taken exactly.
    """

    values: Array
    foreseen: Sparse = NOTHING
    constant: float = 0.0


@dataclass(frozen=True, eq=False)
class VectorSignal:
    """A distributed vector that changes in time, and costs an assembly at each.

    Attributes:
        breaks: The times of its jumps and kinks.
        magnitude: Its largest entry on any rank.
    """

    key: str
    at: Callable[[float], Array]
    breaks: Array
    magnitude: Callable[[Array], float]


class Follower(Protocol):
    """A `VectorSignal` on the grid, step by step."""

    def values(self, step: int) -> Array:
        """The vector that stands for it at a step."""

    def foreseen(self, step: int) -> Array | None:
        """The part of that which comes from an abrupt turn after the step's time, if any."""


class Start(ABC):
    """One way to deal with a solution that is not smooth at t = 0.

    Attributes:
        name: Its name in a case file.
        samples_data: Whether it takes data at the steps' times, with their value at t = 0 apart.
            Then w⁰ = 0, and the scheme's order holds at every step. Otherwise w⁰ is an auxiliary
            unknown, for which 0 is reported, and the order holds at fixed times.
        exponents: The powers of t for which it is exact.
    """

    name: ClassVar[str]
    samples_data: ClassVar[bool]
    exponents: tuple[float, ...] = ()

    @abstractmethod
    def starting_weights(self, formulas: Sequence[Formula], count: int) -> Array:
        """What step j ≥ 1 adds to each formula at step n < count, as (formula, n, j - 1)."""

    @abstractmethod
    def on_grid(
        self, signal: Signal, grid: TimeGrid, diagnostics: Diagnostics, *, is_differentiated: bool
    ) -> OnGrid:
        """The numbers that stand for a signal."""

    @abstractmethod
    def follow(self, signal: VectorSignal, grid: TimeGrid, diagnostics: Diagnostics) -> Follower:
        """Turn data that do not separate into one vector a step, as the run proceeds."""
