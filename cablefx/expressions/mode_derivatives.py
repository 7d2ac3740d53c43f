"""D^(1-γ) of a sum of modes, for γ in [0, 1]: from the slope at γ = 0 to the sum itself at 1.

Putting s = t σ in D^(1-γ) g = d/dt I^γ g takes the derivative inside the integral:

    D^(1-γ) g = I^γ (γ g + t g') / t

`fractional/integral.py` does that for any mode. Exponentials also have a power series for small
|λt|, which keeps the digits of 1 - cos(t), and an expansion for large |λt|, at a cost that does not
grow with the number of periods.
"""

import math
from functools import cached_property, partial

import numpy as np
from numpy.polynomial.polynomial import polyval

from cablefx.expressions.modes import SERIES_TERMS, Mode, Modes, power_series
from cablefx.expressions.separate import POWER_DIGITS
from cablefx.fractional.integral import FractionalIntegral
from cablefx.support.arrays import Array

# From |λt| = 50 + 3p on, this many terms of the expansion in 1/(λt) reach rounding.
_FAR = 50
_FAR_PER_POWER = 3
_FAR_TERMS = 40
# Up to this |z|, the series of a Mittag-Leffler function reaches rounding, whatever its α.
_NEAR = 0.1


class ModeDerivative:
    """D^(1 - order) of `modes`, whose powers are not negative, as a function of times."""

    def __init__(self, modes: Modes, order: float) -> None:
        self._order = order
        self._all_modes = modes
        # A mode stands for its conjugate too.
        self._modes = {
            m: c * (2 if m.rate.imag else 1) for m, c in modes.items() if m.rate.imag >= 0
        }
        self._integrals = {
            mode: FractionalIntegral(partial(self._integrand, mode), order)
            for mode in self._modes
            if 0 < order < 1
        }
        # The series is in t over this unit, so that its coefficients cannot overflow.
        self._unit = 1 / max([1.0, *(abs(mode.rate) for mode in modes)])
        self._series = power_series(
            {
                Mode(mode.power, mode.rate * self._unit): coefficient * self._unit**mode.power
                for mode, coefficient in modes.items()
                if not mode.relaxations
            }
        )

    def __call__(self, times: Array) -> Array:
        """Evaluate the fractional derivative at `times`, which are not negative."""
        values = np.zeros(times.shape)
        is_early = times <= self._unit
        with np.errstate(all="ignore"):
            values[is_early] = self._by_series(times[is_early])
            for mode in self._modes:
                chosen = times > (0 if mode.relaxations else self._unit)
                values[chosen] += self._of_mode(mode, times[chosen])
        values[times == 0] = self.at_zero
        return values

    @cached_property
    def at_zero(self) -> float:
        """The derivative's limit at t = 0, which may be infinite."""
        for power, coefficient in power_series(self._all_modes).items():
            if power + self._order:
                exponent = derived_power(power, self._order)
                size = math.inf if exponent < 0 else 0.0**exponent
                return coefficient * power_factor(power, self._order) * size
        return 0.0

    def _by_series(self, times: Array) -> Array:
        scaled = times / self._unit
        total = np.zeros(times.shape)
        for power, coefficient in self._series.items():
            if power + self._order:
                factor = coefficient * power_factor(power, self._order)
                total += factor * scaled ** derived_power(power, self._order)
        result: Array = total * self._unit ** (self._order - 1)
        return result

    def _integrand(self, mode: Mode, times: Array) -> Array:
        value, slope = mode.factors(times)
        result: Array = (self._modes[mode] * (self._order * value + slope)).real * times**mode.power
        return result

    def _of_mode(self, mode: Mode, times: Array) -> Array:
        order = self._order
        coefficient = self._modes[mode]
        powers: Array = times ** (mode.power + order - 1)
        if order in (0, 1):
            value, slope = mode.factors(times)
            return np.asarray((coefficient * (value if order else slope)).real * powers)
        if not (mode.rate or mode.relaxations):
            return coefficient.real * power_factor(mode.power, order) * powers

        known, scaled = _by_expansion(mode, order, times)
        values = np.empty(times.shape)
        values[known] = (coefficient * scaled).real * powers[known]
        values[~known] = self._integrals[mode](times[~known]) * times[~known] ** (order - 1)
        return values


def derived_power(power: float, order: float) -> float:
    """The power of t in D^(1-γ) t^p. Rounding must not turn a constant into a pole."""
    exponent = power + order - 1
    return 0.0 if abs(exponent) < 10.0**-POWER_DIGITS else exponent


def power_factor(power: float, order: float) -> float:
    """Return Γ(p + 1)/Γ(p + γ), the factor of t^(p + γ - 1) in D^(1-γ) t^p."""
    return math.gamma(power + 1) / math.gamma(power + order)


def _by_expansion(mode: Mode, order: float, times: Array) -> tuple[Array, Array]:
    """Which times an expansion serves, and its values there of D^(1-γ) mode over t^(p + γ - 1)."""
    from scipy.special import poch, rgamma

    if not mode.relaxations:
        far = abs(mode.rate) * times >= _FAR + _FAR_PER_POWER * mode.power
        return far, _far_expansion(mode.power, order, mode.rate * times[far])
    if mode.rate or len(mode.relaxations) > 1:
        return np.zeros(times.shape, bool), np.zeros(0)
    ((alpha, beta, scale, power),) = mode.relaxations
    z = scale * times**power
    near = np.abs(z) <= _NEAR
    k = np.arange(SERIES_TERMS)
    factors = poch(mode.power + k * power + order, 1 - order)
    return near, np.asarray(polyval(z[near], factors * rgamma(alpha * k + beta)))


def _far_expansion(power: float, order: float, z: Array) -> Array:
    """D^(1-γ) t^p e^(λt) over t^(p + γ - 1), for large z = λt with Im z ≥ 0.

    That is Γ(p + 1)/Γ(p + γ) times Kummer's M(p + 1, p + γ, z), expanded by DLMF 13.7.2.
    """

    def series(a: float, b: float, w: Array) -> Array:
        k = np.arange(_FAR_TERMS)
        return np.asarray(polyval(1 / w, np.cumprod([1, *((a + k) * (b + k) / (k + 1))])))

    z = z.astype(complex)
    present = np.exp(z) * z ** (1 - order) * series(-power, order - 1, z)
    weight = math.gamma(power + 1) * (order - 1) / math.gamma(order)
    memory = weight * (-z) ** -(power + 1) * series(power + 1, 2 - order, -z)
    result: Array = present + memory
    return result
