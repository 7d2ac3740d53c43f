"""Fractional integrals as sums of exponentials, and what one Runge-Kutta step makes of them.

    t^(α-1)/Γ(α) = (sin πα / π) ∫_0^∞ λ^(-α) exp(-λ t) dλ  ≈  Σ_q c_αq exp(-λ_q t) + d_α δ(t)

All orders share the rates λ_q. So one set of states z_q' = -λ_q z_q + Σ_α c_αq g_α holds the past
of all of them, and Σ_α I^α g_α ≈ Σ_q z_q + Σ_α d_α g_α.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from cablefx.fractional.rules import gauss
from cablefx.solver.adaptive.tableaus import Tableau
from cablefx.support.arrays import Array

# Each panel of Gauss points spans this much of ln λ, and gains so many e-folds for each point.
_PANEL = 2.0
_FOLDS_PER_POINT = 3.2
# Below λ = 1/T, interpolation at Chebyshev's points gains at least so many for each.
_FOLDS_PER_SLOW_POINT = 2.6
# Steps come in few lengths, and return to those that they have just had.
_KEPT_STEPS = 16


@dataclass(frozen=True, eq=False)
class StepWeights:
    """One step's linear maps from the states z and from G, the g_α at the stages.

    Attributes:
        of_states: Σ_α I^α g_α at each stage and then its error estimate, as (stage + 1, state).
        of_stages: The same from G, as (stage + 1, stage, order).
        decay, uptake: The new states are decay × z + uptake @ G, with G as (stage × order).
    """

    of_states: Array
    of_stages: Array
    decay: Array
    uptake: Array

    @property
    def own(self) -> Array:
        """For each order, the weight of a stage's own g."""
        result: Array = self.of_stages[1, 1]
        return result


class Kernel:
    """The sums for some `orders` in [0, 1] up to the time `end`, to a relative `accuracy`.

    An order α between 0 and 1 has the factor t0^(1-α), where t0 is the `reference_time`.
    """

    def __init__(self, orders: Array, end: float, reference_time: float, accuracy: float) -> None:
        folds = -math.log(accuracy)
        self._orders = orders
        self._end = end
        self._is_fractional = (orders > 0) & (orders < 1)
        self._rule = gauss(math.ceil(folds / _FOLDS_PER_POINT) + 1)
        self._slow_count = math.ceil(folds / _FOLDS_PER_SLOW_POINT) + 1
        sines = np.sin(np.pi * np.minimum(orders, 1 - orders)) / np.pi
        self._factors = sines * reference_time ** (1 - orders) * end**orders
        # Rates above Λ act at once, which errs by (Λ h)^(-1-α) on a step of length h.
        self._log_reach = folds / (1 + orders[self._is_fractional].min(initial=1))
        self.sums = cache(self._sums)
        self.weights = lru_cache(_KEPT_STEPS)(self._weights)

    def panels(self, tableau: Tableau, length: float) -> int:
        """How many panels of rates a step of this `length` needs."""
        solved = 4 * tableau.diagonal * length  # A method of two halves solves for half its length.
        return max(math.ceil((math.log(self._end / solved) + self._log_reach) / _PANEL), 0)

    def _sums(self, panels: int) -> tuple[Array, Array, Array]:
        """The rates λ_q, the c as (rate, order), and the d. More panels only append rates."""
        orders = self._orders
        if not self._is_fractional.any():
            return np.zeros(1), 1.0 * (orders == 1)[None], 1.0 * (orders == 0)
        alphas = np.where(self._is_fractional, orders, 0.5)  # The other orders have no factor.
        count = self._slow_count
        slow = (1 - np.cos(np.pi * np.arange(count) / (count - 1))) / 2
        moments = 1 / (np.arange(count)[:, None] + 1 - alphas)
        of_slow = np.linalg.solve(np.vander(slow, increasing=True).T, moments)
        fast = np.exp(_PANEL * (np.arange(panels)[:, None] + self._rule.points)).ravel()
        of_fast = (
            _PANEL * np.tile(self._rule.weights, panels)[:, None] * fast[:, None] ** (1 - alphas)
        )
        coefficients = np.vstack([of_slow, of_fast]) * self._factors / self._end
        coefficients[0, orders == 1] = 1
        at_once = self._factors * np.exp(-_PANEL * panels * alphas) / alphas + (orders == 0)
        return np.append(slow, fast) / self._end, coefficients, at_once

    def _weights(self, tableau: Tableau, length: float) -> StepWeights:
        """Apply the method to each z_q, and eliminate its stages."""
        rates, coefficients, at_once = self.sums(self.panels(tableau, length))
        identity = np.eye(len(tableau.defect))
        stiffness = length * rates
        inverse = np.linalg.inv(identity + stiffness[:, None, None] * tableau.matrix)
        from_state = inverse.sum(axis=2)
        from_stages = length * inverse @ tableau.matrix
        # The slopes at the stages are inverse @ (G - λ z). The estimate is damped as stages are.
        defect = tableau.defect @ inverse / (1 + stiffness * tableau.diagonal)[:, None]
        of_stages = np.einsum("qjk,qa->jka", from_stages, coefficients)
        of_stages += identity[:, :, None] * at_once
        return StepWeights(
            of_states=np.vstack([from_state.T, -stiffness * defect.sum(axis=1)]),
            of_stages=np.concatenate([of_stages, (length * defect.T @ coefficients)[None]]),
            decay=from_state[:, -1:],
            uptake=(from_stages[:, -1, :, None] * coefficients[:, None]).reshape(len(rates), -1),
        )
