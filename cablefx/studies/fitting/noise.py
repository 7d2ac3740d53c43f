"""What the residuals of one recording say about its noise.

The noise is taken to be white plus one correlated part, each of unknown size. Every
correlated part is a weighted sum of Ornstein-Uhlenbeck covariances exp(-|t - t'| / τ).
No single model is chosen: each gets a probability from its restricted likelihood, which
allows for the part of the noise that the fit has absorbed.
"""

from dataclasses import dataclass

import numpy as np

from cablefx.support.arrays import Array

# Means over so many runs of samples show the slow noise, which is what moves a fit. Faster
# noise counts as white at the level that the means show, and that errs on the wide side.
BINS = 64
# With 64 bins, so many correlation times lie about a factor of 2 apart.
CORRELATION_TIMES = 9
# The correlated part's variance over the white part's, in a bin: from unseen to dominant.
RATIOS = np.geomspace(1e-2, 1e4, 19)
# The fit absorbs about this share of the noise along a direction with this leverage.
NEGLIGIBLE_LEVERAGE = 0.02


@dataclass(frozen=True)
class NoiseModels:
    """Candidates for the noise e of one recording, each with its effect on the parameters.

    Attributes:
        probabilities: The probability of each model, given the residuals. They sum to 1.
        covariances: (model, parameter, parameter): of influenceᵀ e, at the best noise level.
        freedom: The degrees of freedom behind that level.
        log_likelihood: The residuals' log-likelihood under all the models, up to a constant.
    """

    probabilities: Array
    covariances: Array
    freedom: int
    log_likelihood: float


def noise_models(
    times: Array, residuals: Array, fitted: Array, influence: Array
) -> NoiseModels | None:
    """Weigh the noise models of one recording, or return None if the fit absorbs all its noise.

    Args:
        times: (sample,), in rising order.
        residuals: (sample,).
        fitted: (sample, direction): this recording's rows of an orthonormal basis of J.
        influence: (sample, parameter): its rows of J (JᵀJ)⁻¹.
    """
    edges = np.linspace(0, len(times), min(BINS, len(times)) + 1).round().astype(int)
    counts = np.diff(edges)
    contrasts = _contrasts(fitted, edges)
    freedom = contrasts.shape[1]
    if freedom == 0:
        return None
    seen = contrasts.T @ _scaled_sums(residuals, edges)

    taus = _correlation_times(times, len(counts))
    binned = np.array([_binned_covariance(times, edges, tau) for tau in taus])
    effects = np.array([_effect(times, influence, tau) for tau in taus])
    shapes = _shapes(taus)
    shapes /= (shapes @ np.einsum("tii->t", binned) / len(counts))[:, None]

    # In the eigenvectors of a shape, the contrasts are independent at every ratio.
    strengths, axes = np.linalg.eigh(np.tensordot(shapes, contrasts.T @ binned @ contrasts, 1))
    variances = 1 + RATIOS[:, None, None] * np.maximum(strengths, 0)  # (ratio, shape, contrast)
    levels = np.mean((seen @ axes) ** 2 / variances, axis=-1)
    log_levels = np.log(np.maximum(levels, np.finfo(float).tiny))
    log_likelihoods = -(np.log(variances).sum(axis=-1) + freedom * log_levels) / 2
    probabilities = np.exp(log_likelihoods - log_likelihoods.max())

    correlated = RATIOS[:, None, None, None] * np.tensordot(shapes, effects, 1)
    covariances = levels[..., None, None] * (influence.T @ influence + correlated)
    return NoiseModels(
        probabilities=probabilities.ravel() / probabilities.sum(),
        covariances=covariances.reshape(levels.size, *effects.shape[1:]),
        freedom=freedom,
        log_likelihood=float(log_likelihoods.max() + np.log(probabilities.sum())),
    )


def _scaled_sums(values: Array, edges: Array) -> Array:
    """Sum each bin's rows, over the root of their count: white noise keeps its variance."""
    sums: Array = (np.add.reduceat(values, edges[:-1]).T / np.sqrt(np.diff(edges))).T
    return sums


def _contrasts(fitted: Array, edges: Array) -> Array:
    """Return orthonormal combinations of the bins that the fit leaves as they were."""
    directions, sizes, _ = np.linalg.svd(_scaled_sums(fitted, edges))
    absorbed = np.count_nonzero(sizes**2 > NEGLIGIBLE_LEVERAGE)
    return directions[:, absorbed:]


def _correlation_times(times: Array, bins: int) -> Array:
    """Span the times that the bins can tell apart: from a part of one bin to the window."""
    steps = np.diff(times)
    if not steps.any():
        return np.geomspace(1, 2, CORRELATION_TIMES)  # At a single instant, any will do.
    bin_width = np.median(steps[steps > 0]) * len(times) / bins
    return np.geomspace(bin_width / 4, times[-1] - times[0], CORRELATION_TIMES)


def _shapes(taus: Array) -> Array:
    """Return (shape, τ): the weights of the Ornstein-Uhlenbeck terms in each correlated part."""
    single = np.eye(len(taus))
    # Equal variance in each octave up to some τ gives a spectrum like 1/f.
    flicker = np.tri(len(taus))[2:]
    # White noise through two low-pass filters in a row, which is smooth.
    filtered = np.diff(np.diag(taus), axis=0)[:-2]
    return np.vstack([single, flicker, filtered])


def _decayed_sums(decays: Array, values: Array) -> Array:
    """Return y with y[0] = values[0] and y[i] = values[i] + decays[i - 1] y[i - 1]."""
    from scipy.linalg.lapack import dtbtrs

    band = np.ones((2, len(values)), order="F")
    band[1, :-1] = -decays
    sums: Array = dtbtrs(band, values, uplo="L", diag="U")[0]
    return sums


def _effect(times: Array, influence: Array, tau: float) -> Array:
    """Return influenceᵀ Σ influence for Σ = exp(-|t - t'| / τ), without forming Σ."""
    lower = influence.T @ _decayed_sums(np.exp(-np.diff(times) / tau), influence)
    effect: Array = lower + lower.T - influence.T @ influence
    return effect


def _binned_covariance(times: Array, edges: Array, tau: float) -> Array:
    """Return the covariance of the bins' scaled sums, for Σ = exp(-|t - t'| / τ)."""
    counts = np.diff(edges)
    firsts = times[edges[:-1]]
    lasts = times[edges[1:] - 1]
    # Between two bins, the exponential splits into a factor for each and one for the gap.
    to_last = _scaled_sums(np.exp((times - np.repeat(lasts, counts)) / tau), edges)
    from_first = _scaled_sums(np.exp((np.repeat(firsts, counts) - times) / tau), edges)
    gaps = np.maximum(firsts - lasts[:, None], 0)
    between = np.triu(np.outer(to_last, from_first) * np.exp(-gaps / tau), 1)

    decays = np.exp(-np.diff(times) / tau)
    decays[edges[1:-1] - 1] = 0
    earlier = _decayed_sums(decays, np.ones((len(times), 1)))[:, 0]
    within = np.add.reduceat(2 * earlier - 1, edges[:-1]) / counts
    covariance: Array = between + between.T + np.diag(within)
    return covariance
