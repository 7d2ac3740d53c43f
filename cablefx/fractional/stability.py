"""The quantities on which the paper's stability proof rests."""

import numpy as np

from cablefx.fractional.weights import Formula
from cablefx.support.arrays import Array

# Both ends are approached geometrically: the symbol can vanish at either.
_NEAR_END = np.geomspace(1e-7, 1e-2, 200)
_ANGLES = np.concatenate([_NEAR_END, np.linspace(0, np.pi, 1001)[1:-1], np.pi - _NEAR_END])


def real_part(formula: Formula, angles: Array) -> Array:
    """Re ω(e^(ix)). The formula is positive if this is nonnegative on [0, π]."""
    return formula.symbol(np.exp(1j * angles)).real


def positivity_margin(formula: Formula) -> float:
    """H(α, θ), the least cos(arg ω(e^(ix))). It is negative where positivity fails."""
    symbol = formula.symbol(np.exp(1j * _ANGLES))
    return float(np.cos(np.angle(symbol)).min())


def is_positive(formula: Formula) -> bool:
    """Whether the quadratic form is nonnegative for every vector, up to rounding."""
    # A singularity of ω inside the unit circle makes the weights grow, whatever its values on it.
    grows = any(abs(x) > 1 and power not in (0, 1) for x, power in formula.factors()[1])
    return not grows and positivity_margin(formula) > -1e-7


def quadratic_form(formula: Formula, v: Array) -> float:
    """Σ_j v^j Σ_(k≤j) ω_(j-k) v^k."""
    return float(v @ np.convolve(formula.weights(len(v)), v)[: len(v)])


def szego_constant(formula: Formula) -> float:
    """exp((1/2π) ∫ ln Re ω(e^(ix)) dx): the quadratic form is at least this times (v^last)²."""
    from scipy.integrate import quad

    if not is_positive(formula):
        raise ValueError("Szegő's constant exists only for a positive formula")
    if formula.alpha == 1 and (formula.family == "fbt" or formula.theta == 0):
        # Re ω cancels to x⁴ at 0, so it is taken in closed form.
        theta = formula.theta

        def value(x: float) -> float:
            denominator = 1 - 4 * theta * (1 - theta) * np.sin(x / 2) ** 2
            return float(4 * (1 - 2 * theta) * (1 - theta) * np.sin(x / 2) ** 4 / denominator)
    else:

        def value(x: float) -> float:
            return float(real_part(formula, np.array(x)))

    integral = quad(lambda x: np.log(max(value(x), 1e-300)), 0, np.pi, limit=200, full_output=1)[0]
    return float(np.exp(integral / np.pi))
