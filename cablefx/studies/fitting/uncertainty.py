"""The errors of a least-squares fit whose residuals are correlated in time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cablefx.studies.fitting.noise import NoiseModels, noise_models
from cablefx.support.arrays import Array

# Users take value ± 1.96 stderr as the 95% interval.
CONFIDENCE = 0.95
NORMAL_QUANTILE = 1.96
# Differences give a Jacobian to half the digits at best, so weaker directions may be nothing.
WEAKEST_DIRECTION = 1e-8
# A parameter's share in such a direction is more than rounding from here on.
SMALLEST_SHARE = 1e-6
# Half the usual 5%, as the errors are themselves estimates and have heavy tails.
SIGNIFICANCE = 0.025
# These odds against a fit rule it out, to match the 95% intervals.
DECISIVE_ODDS = 20.0


@dataclass(frozen=True, eq=False)
class Linearised:
    """A fit near one point.

    Attributes:
        jacobian: (sample, parameter): the varied keys' columns, and then the linear parts'.
        residuals: (sample,).
        times: The sample times of each recording, in the order in which they are stacked.
    """

    jacobian: Array
    residuals: Array
    times: Sequence[Array]


def covariance(jacobian: Array, residuals: Array, times: Sequence[Array]) -> Array:
    """Return the covariance of the fitted parameters, (JᵀJ)⁻¹ JᵀΣJ (JᵀJ)⁻¹.

    The noise's covariance Σ is estimated for each recording. The result is widened for the
    doubt about Σ, so that value ± 1.96 √variance is a 95% interval. A parameter that the
    data cannot determine has an infinite variance, and no covariance with the others.

    Args:
        jacobian: (sample, parameter), with parameters of like scale.
        residuals: (sample,), at the best fit.
        times: The sample times of each recording, in the order in which they are stacked.
    """
    count = jacobian.shape[1]
    unknown = np.diag(np.full(count, np.inf))
    if not (np.isfinite(jacobian).all() and np.isfinite(residuals).all()):
        return unknown
    directions, recordings = _analysed(jacobian, residuals, times)
    total = np.zeros((count, count))
    for models in recordings:
        if models is None:
            return unknown
        total += _widened(models)

    lost = np.linalg.norm(np.eye(count) - directions.T @ directions, axis=0) > SMALLEST_SHARE
    return np.where(lost | lost[:, None], unknown, total)


def bounded_covariance(
    jacobian: Array, residuals: Array, times: Sequence[Array], at_bound: Array
) -> Array:
    """Return `covariance`, with no variance below what it is with the parameters `at_bound` fixed.

    The fit is then the one without them, and under correlated noise that may scatter more.
    """
    result = covariance(jacobian, residuals, times)
    free = np.flatnonzero(~at_bound)
    if 0 < len(free) < len(at_bound):
        held = covariance(jacobian[:, free], residuals, times)
        result[free, free] = np.maximum(result[free, free], np.diag(held))
    return result


def log_odds(first: Linearised, second: Linearised) -> float:
    """Return how much likelier the first fit's residuals are as noise than the second's.

    The rms cannot say: slow noise dominates it, and hides a brief misfit that no noise explains.
    """
    total = 0.0
    noises = (_analysed(fit.jacobian, fit.residuals, fit.times)[1] for fit in (first, second))
    for ours, theirs in zip(*noises, strict=True):
        if ours and theirs:
            # Taken per degree of freedom, or the residuals' unit would count where those differ.
            gain = ours.log_likelihood / ours.freedom - theirs.log_likelihood / theirs.freedom
            total += gain * min(ours.freedom, theirs.freedom)
    return total


def excesses(best: Linearised, others: Sequence[Array]) -> Array:
    """Return by how much the residuals of `others` are worse than the best fit's, as a χ².

    Under white noise that is the rise in the sum of squares, over the variance. Here the variance
    is that of the noise along the difference of the two traces, since slow noise can mimic a slow
    difference far better than a fast one. For a model that is linear in a key, the excess is 1.96²
    at 1.96 standard errors.
    """
    differences = np.column_stack(others) - best.residuals[:, None]
    rises = np.sum(differences * (differences + 2 * best.residuals[:, None]), axis=0)
    directions = differences / np.maximum(np.linalg.norm(differences, axis=0), np.finfo(float).tiny)
    variances = np.zeros(len(others))
    for models in _analysed(best.jacobian, best.residuals, best.times, directions)[1]:
        variances += np.diag(_widened(models)) if models else np.inf
    with np.errstate(all="ignore"):  # Without any noise, any rise is decisive.
        return np.where(rises > 0, rises / variances, 0.0)


def is_decisive(excess: float, freedom: int) -> bool:
    """Say whether an excess rejects a model that has `freedom` fewer parameters than the best."""
    from scipy.special import chdtri

    return bool(excess > chdtri(freedom, SIGNIFICANCE))


def _analysed(
    jacobian: Array, residuals: Array, times: Sequence[Array], influence: Array | None = None
) -> tuple[Array, list[NoiseModels | None]]:
    """Return the (direction, parameter) that the data resolve, and each recording's noise.

    The noise is seen through the columns of `influence`: by default, as it moves the parameters.
    """
    basis, strengths, directions = np.linalg.svd(jacobian, full_matrices=False)
    resolved = strengths > WEAKEST_DIRECTION * strengths[0]
    basis = basis[:, resolved]
    directions = directions[resolved]
    if influence is None:
        influence = basis / strengths[resolved] @ directions

    recordings = []
    start = 0
    for recording in filter(len, times):
        order = np.argsort(recording, kind="stable")
        rows = start + order
        start += len(recording)
        recordings.append(
            noise_models(recording[order], residuals[rows], basis[rows], influence[rows])
        )
    return directions, recordings


def _widened(models: NoiseModels) -> Array:
    """Return the models' mean covariance, rescaled so that ±1.96 stderr holds 95% of the error.

    Under each model, a parameter's error follows Student's t. Over all, it is their mixture.
    """
    from scipy.special import stdtr, stdtrit

    # Together, the models that are left out hold less than a thousandth of the probability.
    likely = models.probabilities > 1e-3 / len(models.probabilities)
    probabilities = models.probabilities[likely] / models.probabilities[likely].sum()
    mean = np.tensordot(probabilities, models.covariances[likely], 1)
    variances = np.einsum("mii->mi", models.covariances[likely])
    affected = (variances > 0).all(axis=0)
    scales = np.sqrt(variances[:, affected] / np.diag(mean)[affected])

    below = (1 + CONFIDENCE) / 2
    low = stdtrit(models.freedom, below) * scales.min(axis=0)
    high = stdtrit(models.freedom, below) * scales.max(axis=0)
    for _ in range(12):  # Bisection of the logarithm, to a fraction of a percent.
        middle = np.sqrt(low * high)
        enough = probabilities @ stdtr(models.freedom, middle / scales) >= below
        low = np.where(enough, low, middle)
        high = np.where(enough, middle, high)
    factors = np.ones(len(mean))
    factors[affected] = high / NORMAL_QUANTILE
    widened: Array = mean * np.outer(factors, factors)
    return widened
