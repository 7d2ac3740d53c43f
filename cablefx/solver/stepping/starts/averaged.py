"""The default start: data are averaged against the hat functions of the grid."""

from collections.abc import Sequence

import numpy as np

from cablefx.fem.data.functions import Signal
from cablefx.fem.data.time_grid import TimeGrid
from cablefx.fractional import foresight
from cablefx.fractional.averages import staircase_integrals, step_integrals
from cablefx.fractional.breaks import breaks_by_step
from cablefx.fractional.moments import step_moments
from cablefx.fractional.rules import require_integrable
from cablefx.fractional.stretches import Sparse
from cablefx.fractional.weights import Formula
from cablefx.solver.stepping.starts.base import Follower, OnGrid, Start, VectorSignal
from cablefx.support.arrays import Array
from cablefx.support.diagnostics import Diagnostics

# The share of the first step's integral that may be uncertain without a warning.
_DOUBTFUL = 1e-4
# Where in the run a vector's size is sampled, as shares that avoid round times.
_SIZE_SAMPLES = (0.13, 0.37, 0.61, 1.0)


class Averaged(Start):
    """The start that averages data over the steps, and so needs no starting weights."""

    name = "averaged"
    samples_data = False

    def starting_weights(self, formulas: Sequence[Formula], count: int) -> Array:
        """Return no starting weights, as an array of shape (formula, step, 0)."""
        return np.zeros((len(formulas), count, 0))

    def on_grid(
        self, signal: Signal, grid: TimeGrid, diagnostics: Diagnostics, *, is_differentiated: bool
    ) -> OnGrid:
        """Average a signal against each step's hat function. The constant 1 gives 1/2, 1, 1, ..."""
        count = grid.steps + 1
        if signal.is_constant:
            return OnGrid(signal.at_zero() * np.append(0.5, np.ones(grid.steps)))
        reach = grid.end + grid.tau
        breaks = signal.breaks(reach, count)
        if signal.is_staircase:
            integrals = staircase_integrals(signal.values, grid.tau, count, breaks)
        else:
            panel_ends = signal.landmarks(reach, count).times
            integrals = step_integrals(signal.values, grid.tau, count, panel_ends)
        if np.isfinite(integrals.rising[0]):
            _judge_singularity(signal.key, integrals.falling[0], integrals.doubt, diagnostics)
        with np.errstate(all="ignore"):
            foreseen = foresight.foresight(signal.values, grid.tau, integrals, breaks)
        # No step follows the last, so it takes the past alone, and the data may end there.
        is_last = foreseen.steps == grid.steps
        integrals.falling[-1] = _or_zero(integrals.falling[-1]) - foreseen.values[is_last].sum()
        foreseen = Sparse(foreseen.steps[~is_last], foreseen.values[~is_last])
        return OnGrid(grid.finite(signal.key, integrals.averages()), foreseen)

    def follow(self, signal: VectorSignal, grid: TimeGrid, diagnostics: Diagnostics) -> Follower:
        """Return an object that averages a time-dependent vector, one step at a time."""
        return _Averages(signal, grid, diagnostics)


def _or_zero(values: Array) -> Array:
    return np.nan_to_num(values, posinf=0, neginf=0)


def _judge_singularity(key: str, integral: float, doubt: float, diagnostics: Diagnostics) -> None:
    """Refuse data whose first step has no `integral`, and warn where that is uncertain."""
    require_integrable(key, integral)
    if not doubt <= _DOUBTFUL * abs(integral):
        diagnostics.warn(
            [f"{key} is too singular at t = 0 to integrate well; its first step may be far off"]
        )


class _Averages:
    """The hat averages of a vector. A step holds one hat's falling half, and the next's rising."""

    def __init__(self, signal: VectorSignal, grid: TimeGrid, diagnostics: Diagnostics) -> None:
        self._signal = signal
        self._grid = grid
        self._turns = breaks_by_step(signal.breaks, grid.tau, grid.steps + 1)
        first, doubt = self._integrate(0)
        self._recent = {0: first}
        magnitude = signal.magnitude
        if np.isfinite(magnitude(signal.at(grid.tau / 2))):
            _judge_singularity(signal.key, magnitude(first), doubt, diagnostics)
        sizes = [2 * magnitude(first), *(magnitude(signal.at(s * grid.end)) for s in _SIZE_SAMPLES)]
        self._peak = max(filter(np.isfinite, sizes), default=0.0)

    def _integrate(self, step: int) -> tuple[Array, float]:
        signal = self._signal
        with np.errstate(all="ignore"):
            return step_moments(signal.at, self._grid.tau, step, signal.breaks, signal.magnitude)

    def _halves(self, step: int) -> Array:
        """Return a step's integrals against the falling and the rising hat, from a cache."""
        if step not in self._recent:
            reach = foresight.LOOK_BACK + 1
            self._recent = {n: kept for n, kept in self._recent.items() if abs(n - step) <= reach}
            self._recent[step], _ = self._integrate(step)
        return self._recent[step]

    def values(self, step: int) -> Array:
        rising = self._halves(step - 1)[1] if step else 0
        falling = self._halves(step)[0]
        if step == self._grid.steps and (surplus := self._surplus(step)) is not None:
            falling = _or_zero(falling) - surplus
        result: Array = rising + falling
        return result

    def foreseen(self, step: int) -> Array | None:
        return self._surplus(step) if 0 < step < self._grid.steps else None

    def _surplus(self, step: int) -> Array | None:
        """Return the part of a step's average that comes from an abrupt turn after it, if any."""
        if not self._is_abrupt(step, self._miss(step)):  # This first test costs no assembly.
            return None
        samples = [self._signal.at((step - lag) * self._grid.tau) for lag in foresight.LAGS]
        surplus: Array = _or_zero(self._halves(step)[0]) - foresight.tangent_half(np.array(samples))
        return surplus if self._is_abrupt(step, self._signal.magnitude(surplus)) else None

    def _miss(self, step: int) -> float:
        """Measure how far a step's falling half is from what the step before predicts."""
        expected = foresight.extrapolated_half(*self._halves(step - 1))
        return self._signal.magnitude(self._halves(step)[0] - expected)

    def _is_abrupt(self, step: int, surplus: float) -> bool:
        size = 2 * self._signal.magnitude(self._halves(step)[0])
        if self._turns[step] or not np.isfinite(size):
            return True
        earlier = range(step - foresight.LOOK_BACK, step)
        usual = max(map(self._miss, earlier)) if earlier.start > 0 else np.inf
        return bool(foresight.is_abrupt(np.array(surplus), np.array(usual), max(self._peak, size)))
