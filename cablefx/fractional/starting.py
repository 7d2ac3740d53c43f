"""The paper's starting part: weights that make a formula exact on powers of t."""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from cablefx.fractional.convolution import convolve
from cablefx.fractional.weights import Formula
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError

# Rounding in the first steps is magnified by up to the condition number.
LARGEST_CONDITION = 1e8
# From here on, magnified rounding comes within reach of the default tolerance of 1e-8.
_NOTICEABLE_CONDITION = LARGEST_CONDITION / 100
# Exponents that we choose ourselves stay well below that.
_COMFORTABLE_CONDITION = 5e4
# Exponents this close differ only by rounding, as 0.1 + 0.2 and 0.3 do.
_EQUAL = 1e-9
# A formula of second order needs the exponents below 2 + α, and α is at most 1.
_ORDER = 2
_EXPONENT_LIMIT = _ORDER + 1
# More exponents than this are far past the largest condition, which is then not computed.
_MOST_EXPONENTS = 12
# A message lists this many, to stay short.
_LISTED = 8
# More decimal digits than extended precision holds.
_DIGITS = 30


def merged(exponents: Iterable[float]) -> tuple[float, ...]:
    """Return the distinct starting exponents that some formula needs, in ascending order."""
    kept: list[float] = []
    for sigma in sorted(exponents):
        is_new = not kept or sigma - kept[-1] > _EQUAL
        if _EQUAL < sigma < _EXPONENT_LIMIT - _EQUAL and is_new:
            kept.append(float(sigma))
    return tuple(kept)


def power_matrix(exponents: Sequence[float]) -> Array:
    """The square matrix j^σ, as (σ, j - 1)."""
    result: Array = np.arange(1.0, len(exponents) + 1) ** np.array(exponents)[:, None]
    return result


def _condition(exponents: Sequence[float]) -> float:
    if len(exponents) > _MOST_EXPONENTS:
        return np.inf
    return float(np.linalg.cond(power_matrix(exponents))) if exponents else 1.0


def check_conditioning(exponents: Sequence[float]) -> None:
    """Refuse exponents whose starting weights would amplify rounding into the answer."""
    if _condition(exponents) > LARGEST_CONDITION:
        listed = ", ".join(f"{sigma:.6g}" for sigma in exponents[:_LISTED])
        if len(exponents) > _LISTED:
            listed += ", ..."
        raise InputError(
            f"the exponents {listed} are too many or too "
            f"close: their starting weights are ill-conditioned (limit {LARGEST_CONDITION:.0e}). "
            'List fewer in time.exponents, or use start = "averaged", which needs none.'
        )


def amplifies_rounding(exponents: Sequence[float]) -> bool:
    """Whether rounding can grow past the default tolerance, though the exponents are accepted."""
    return _condition(exponents) > _NOTICEABLE_CONDITION


def natural_exponents(orders: Iterable[float]) -> tuple[float, ...]:
    """The sums of `orders`, which are the powers of t in a solution with smooth data.

    Second order needs those below 2, and the paper takes all below 3. The highest are dropped until
    the rest are well conditioned, but none below 1: without those nothing is gained.
    """
    too_many = _MOST_EXPONENTS + 1
    multiples = [[j * order for j in range(too_many + 1)] for order in set(orders)]
    wanted = merged(map(sum, itertools.product(*multiples)))
    if _condition(wanted) > _COMFORTABLE_CONDITION:
        wanted = tuple(sigma for sigma in wanted[:too_many] if sigma < _ORDER - _EQUAL)
    while _condition(wanted) > _COMFORTABLE_CONDITION and wanted[-1] > 1 - _EQUAL:
        wanted = wanted[:-1]
    return wanted


def leading_exponents(powers: Iterable[float]) -> tuple[float, ...]:
    """As many of the lowest powers of an endless series as are well conditioned."""
    wanted = merged(powers)[:_MOST_EXPONENTS]
    while amplifies_rounding(wanted):
        wanted = wanted[:-1]
    return wanted


def keeps_order(powers: Sequence[float]) -> bool:
    """Whether a start can be exact on all of these powers that matter.

    Leaving out even those near 2 spoils the order at any practical step, since the weights of the
    others magnify them. And data with a negative power cannot be sampled at t = 0.
    """
    return min(powers, default=0) > -_EQUAL and not amplifies_rounding(merged(powers))


def starting_weights(formula: Formula, exponents: Sequence[float], count: int) -> Array:
    """The weights that make `formula` exact on t^σ, for those `exponents` below 2 + α.

    At each step n < count they solve Σ_j weights[n, j - 1] j^σ = D^α t^σ - Σ_k ω_(n-k) k^σ.
    """
    weights = np.zeros((count, len(exponents)))
    needed = [sigma for sigma in exponents if sigma < _ORDER + formula.alpha - _EQUAL]
    if needed and formula.alpha:
        sums = formula.partial_sums(count)
        defects = np.array([_defect(formula.alpha, sums, sigma) for sigma in needed])
        weights[1:, : len(needed)] = np.linalg.solve(power_matrix(needed), defects).T
    return weights


def _defect(alpha: float, partial_sums: Array, sigma: float) -> Array:
    """D^α t^σ minus the formula's value, at t = 1, 2, ... with a unit step.

    The two agree to a relative n^-2, so they are formed in extended precision.
    """
    import mpmath

    n = np.arange(1, len(partial_sums), dtype=np.longdouble)
    power = np.longdouble(sigma)
    # n^σ - (n - 1)^σ, without cancellation.
    increments = np.ones_like(n)
    increments[1:] = -(n[1:] ** power) * np.expm1(power * np.log1p(-1 / n[1:]))
    with mpmath.workdps(_DIGITS):
        shifted = mpmath.mpf(sigma) + 1
        ratio = np.longdouble(str(mpmath.gamma(shifted) / mpmath.gamma(shifted - alpha)))
    exact = ratio * n ** (power - alpha)  # Γ(σ + 1) / Γ(σ + 1 - α) t^(σ - α)
    defect: Array = exact - convolve(partial_sums, increments)
    return defect.astype(float)
