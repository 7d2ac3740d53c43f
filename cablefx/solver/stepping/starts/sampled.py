"""The paper's two starts, which take the data at the steps' times."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cablefx.fem.data.functions import Signal
from cablefx.fem.data.time_grid import TimeGrid
from cablefx.fractional import starting
from cablefx.fractional.weights import Formula
from cablefx.solver.stepping.starts.base import Follower, OnGrid, Start, VectorSignal
from cablefx.support.arrays import Array
from cablefx.support.diagnostics import Diagnostics


class _Sampled(Start):
    samples_data = True

    def on_grid(
        self, signal: Signal, grid: TimeGrid, diagnostics: Diagnostics, *, is_differentiated: bool
    ) -> OnGrid:
        """Follow data that do not separate by sampling them at each step."""
        if not is_differentiated:
            return OnGrid(grid.samples(signal))
        (constant,) = grid.finite(signal.key, np.array([signal.at_zero()]))
        return OnGrid(grid.samples(signal.change()), constant=float(constant))

    def follow(self, signal: VectorSignal, grid: TimeGrid, diagnostics: Diagnostics) -> Follower:
        """Follow data that do not separate by sampling them at each step."""
        return _Samples(signal, grid)


@dataclass(frozen=True, eq=False)
class _Samples:
    signal: VectorSignal
    grid: TimeGrid

    def values(self, step: int) -> Array:
        if step:
            return self.signal.at(self.grid.times[step])
        # Step 0 is not solved for, and the data may be infinite there.
        return np.zeros_like(self.signal.at(self.grid.tau))

    def foreseen(self, step: int) -> None:
        return None


class Uncorrected(_Sampled):
    """A start without corrections, but for backward Euler in the first step."""

    name = "none"

    def starting_weights(self, formulas: Sequence[Formula], count: int) -> Array:
        """BDF2's first weight is 3/2, and backward Euler's is 1."""
        weights = np.zeros((len(formulas), count, 1))
        weights[0, 1] = 1 - 3 / 2  # The first term is d/dt.
        return weights


@dataclass(frozen=True)
class Exponents(_Sampled):
    """Starting weights that make each formula exact on t^σ for the σ in `exponents`."""

    name = "exponents"

    exponents: tuple[float, ...]

    def starting_weights(self, formulas: Sequence[Formula], count: int) -> Array:
        """The starting weights of each formula, one for each exponent."""
        return np.array([starting.starting_weights(f, self.exponents, count) for f in formulas])
