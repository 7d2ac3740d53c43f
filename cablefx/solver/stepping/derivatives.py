"""The terms' derivatives on one time grid."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cablefx.fem.data.time_grid import TimeGrid
from cablefx.fractional.convolution import differentiate
from cablefx.fractional.exponentials import Tail, fit_tail
from cablefx.fractional.weights import Formula
from cablefx.solver.stepping.kernels import Kernels
from cablefx.support.arrays import Array
from cablefx.support.errors import RunError

# The fit of the weights aims at the first share of the tolerance, and settles for the second where
# rounding does not allow that.
_MARGINS = (100, 4)


class CompressionError(RunError):
    """No sum of exponentials fits the weights well enough."""


@dataclass(frozen=True, eq=False)
class Derivatives:
    """The discrete derivative of each term, beginning with d/dt. Arrays have a row for each.

    Attributes:
        scales: What turns a formula's weights into those of the grid: 1/τ, or (t0/τ)^α.
        kernels: The scaled weights, with the start's.
    """

    formulas: tuple[Formula, ...]
    scales: Array
    kernels: Kernels

    @staticmethod
    def on(
        grid: TimeGrid,
        formulas: tuple[Formula, ...],
        reference_time: float,
        starting_weights: Array,
    ) -> "Derivatives":
        """Scale the formulas. `starting_weights` are unscaled, as (term, step, j - 1)."""
        units = np.array([reference_time if formula.alpha < 1 else 1.0 for formula in formulas])
        scales = (units / grid.tau) ** [formula.alpha for formula in formulas]
        kernels = Kernels(formulas, np.diag(scales), scales[:, None, None] * starting_weights)
        return Derivatives(formulas, scales, kernels)

    @property
    def are_local(self) -> bool:
        """Whether no term has a memory, as at γ = κ = 1."""
        return all(formula.is_local for formula in self.formulas)

    def of_sequence(self, term: int, values: Array) -> Array:
        """One term's derivative of a sequence of numbers, at every step."""
        starting = self.kernels.starting[term]
        derivative = differentiate(self.formulas[term].partial_sums(len(values), float), values)
        result: Array = self.scales[term] * derivative
        if starting.size:
            result += starting @ values[1 : 1 + starting.shape[1]]
        return result

    def of_constant(self, term: int, steps: Array) -> Array:
        """The exact derivative of 1, t^(-α) / Γ(1 - α), at some steps; 0 at step 0."""
        alpha = self.formulas[term].alpha
        factor = self.scales[term] / math.gamma(1 - alpha) if alpha < 1 else 0.0
        result: Array = factor * np.maximum(steps, 1.0) ** -alpha * (steps > 0)
        return result

    def symbols(self, xi: Array) -> Array:
        """The generating function of each term's scaled weights, as (term, point)."""
        return self.scales[:, None] * np.array([formula.symbol(xi) for formula in self.formulas])

    def fit_tail(self, lag: int, tolerance: float) -> Tail:
        """The scaled weights from `lag` on, as a sum of exponentials."""
        computed = {f: f.weights(f.reach(self.kernels.count)) for f in set(self.formulas)}
        weights = [computed[formula] for formula in self.formulas]
        for margin in _MARGINS:
            try:
                tail = fit_tail(self.formulas, weights, lag, tolerance / margin)
            except RunError as error:
                failure = str(error)
            else:
                return replace(tail, coefficients=self.scales[:, None] * tail.coefficients)
        raise CompressionError(failure)
