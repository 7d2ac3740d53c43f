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
_COMFORTABLE_CONDITION = 5e4
_EQUAL = 1e-9


def merged(exponents: Iterable[float]) -> tuple[float, ...]:
    """The distinct exponents that some formula needs, in ascending order."""
    kept: list[float] = []
    for sigma in sorted(exponents):
        if _EQUAL < sigma < 3 - _EQUAL and (not kept or sigma - kept[-1] > _EQUAL):
            kept.append(float(sigma))
    return tuple(kept)


def _powers(exponents: Sequence[float]) -> Array:
    """The matrix j^σ, a row for each σ."""
    result: Array = np.arange(1.0, len(exponents) + 1) ** np.array(exponents)[:, None]
    return result


def _condition(exponents: Sequence[float]) -> float:
    if len(exponents) > 12:
        return np.inf
    return float(np.linalg.cond(_powers(exponents))) if exponents else 1.0


def check_conditioning(exponents: Sequence[float]) -> None:
    """Refuse exponents whose starting weights would amplify rounding into the answer."""
    if _condition(exponents) > LARGEST_CONDITION:
        listed = ", ".join(f"{sigma:.6g}" for sigma in exponents[:8])
        raise InputError(
            f"the exponents {listed}{', ...' if len(exponents) > 8 else ''} are too many or too "
            f"close: their starting weights are ill-conditioned (limit {LARGEST_CONDITION:.0e}). "
            'List fewer in time.exponents, or use start = "averaged", which needs none.'
        )


def amplifies_rounding(exponents: Sequence[float]) -> bool:
    """Whether rounding can grow past the default tolerance, though the exponents are accepted."""
    return _condition(exponents) > LARGEST_CONDITION / 100


def natural_exponents(orders: Iterable[float]) -> tuple[float, ...]:
    """The sums of `orders`, which are the powers of t in a solution with smooth data.

    Second order needs those below 2, and the paper takes all below 3. The highest are dropped until
    the rest are well conditioned, but none below 1: without those nothing is gained.
    """
    multiples = [[j * order for j in range(14)] for order in set(orders)]
    wanted = merged(map(sum, itertools.product(*multiples)))
    if _condition(wanted) > _COMFORTABLE_CONDITION:
        wanted = tuple(sigma for sigma in wanted[:13] if sigma < 2 - _EQUAL)
    while _condition(wanted) > _COMFORTABLE_CONDITION and wanted[-1] > 1 - _EQUAL:
        wanted = wanted[:-1]
    return wanted


def starting_weights(formula: Formula, exponents: Sequence[float], count: int) -> Array:
    """Return w[n, j - 1] for n < count, which makes `formula` exact on t^σ for σ < 2 + α."""
    weights = np.zeros((count, len(exponents)))
    needed = [sigma for sigma in exponents if sigma < 2 + formula.alpha - _EQUAL]
    if needed and formula.alpha:
        sums = formula.partial_sums(count)
        defects = np.array([_defect(formula.alpha, sums, sigma) for sigma in needed])
        weights[1:, : len(needed)] = np.linalg.solve(_powers(needed), defects).T
    return weights


def _defect(alpha: float, partial_sums: Array, sigma: float) -> Array:
    """D^α t^σ minus the formula's value, at t = 1, 2, ... with a unit step.

    The two agree to a relative n^-2, so they are formed in extended precision.
    """
    import mpmath

    n = np.arange(1, len(partial_sums), dtype=np.longdouble)
    power = np.longdouble(sigma)
    increments = np.ones_like(n)
    increments[1:] = -(n[1:] ** power) * np.expm1(power * np.log1p(-1 / n[1:]))
    with mpmath.workdps(30):
        shifted = mpmath.mpf(sigma) + 1
        ratio = np.longdouble(str(mpmath.gamma(shifted) / mpmath.gamma(shifted - alpha)))
    defect: Array = ratio * n ** (power - alpha) - convolve(partial_sums, increments)
    return defect.astype(float)
