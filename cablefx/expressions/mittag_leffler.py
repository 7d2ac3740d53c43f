"""The Mittag-Leffler function of a real argument, E(z) = Σ z^k / Γ(αk + β).

Small arguments use that series. Others use the inverse Laplace transform

    E(z) = 1/(2πi) ∫ e^s s^(α-β) / (s^α - z) ds

along a keyhole of an arc and two rays, plus the residues of the poles outside it. The poles lie on
the circle |s| = |z|^(1/α), at angles that depend only on α and the sign of z. So a few fixed
keyholes serve a whole array. pymittagleffler 0.3 is not used: it is wrong at α = 3, at α = 1 with
β = 2, and for large β.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from cablefx.fractional.rules import gauss
from cablefx.support.arrays import Array

# Each term is at most half the one before, so this many reach rounding.
SERIES_TERMS = 58
# The arc's radius stays this factor away from the poles' circle.
CLEARANCE = 1.25
# A panel spans this much of log s. With the clearance, its Gauss rule is exact to rounding.
PANEL_WIDTH = 0.2
PANEL_POINTS = 12
# The rays end where e^s has fallen by e^-60, which outweighs any admitted power of s.
DECAY = 60.0
# Past this radius of the poles, E is close to its expansion in 1/z.
FAR_RADIUS = 50.0
# Arguments for each pass over the keyhole, few enough to stay in the cache.
BLOCK = 128

_GAUSS = gauss(PANEL_POINTS)


def mittag_leffler(z: ArrayLike, alpha: float, beta: float) -> Array:
    """E_(α,β)(z) for α in [0.01, 10] and β in (0, 20], in the shape of `z`."""
    from scipy.special import poch, rgamma

    z = np.asarray(z, dtype=float)
    if alpha == beta == 1:  # The one case that falls below the rounding of the integral.
        return np.exp(z)
    values = np.full(z.shape, np.nan)

    # The ratio Γ(αk + α + β) / Γ(αk + β) grows with k, so the one at k = 1 bounds the rest.
    small = np.abs(z) <= poch(alpha + beta, alpha) / 2
    coefficients = rgamma(alpha * np.arange(SERIES_TERMS) + beta)
    values[small] = np.polynomial.polynomial.polyval(z[small], coefficients)

    large = np.isfinite(z) & ~small
    far = large & (z < -(FAR_RADIUS**alpha)) & (alpha < 2)
    near = large & ~far
    with np.errstate(all="ignore"):
        values[near] = _by_contour(z[near], alpha, beta)
        # The term in 1/z vanishes at β = α. Taking it out keeps the digits of what remains.
        shifted = _by_contour(z[far], alpha, beta - alpha)
        values[far] = (shifted - rgamma(beta - alpha)) / z[far]
    return values


def mittag_leffler_rate(z: Array, alpha: float, beta: float) -> Array:
    """z E'(z), which is (E_(α,β-1)(z) - (β - 1) E_(α,β)(z)) / α."""
    from scipy.special import poch, rgamma

    if alpha == beta == 1:
        return np.asarray(z * np.exp(z))
    values = np.empty(z.shape)
    small = np.abs(z) <= poch(alpha + beta, alpha) / 2
    k = np.arange(SERIES_TERMS)
    values[small] = np.polynomial.polynomial.polyval(z[small], k * rgamma(alpha * k + beta))
    large = z[~small]
    with np.errstate(all="ignore"):
        lower = _by_contour(large, alpha, beta - 1)
        values[~small] = (lower - (beta - 1) * mittag_leffler(large, alpha, beta)) / alpha
    return values


def _by_contour(z: Array, alpha: float, beta: float) -> Array:
    """Evaluate the Mittag-Leffler function by a contour integral, at non-zero `z` of shape (n,)."""
    values = np.empty(z.shape)
    if not z.size:
        return values
    pole_radius = np.abs(z) ** (1 / alpha)
    # An arc near the saddle point of e^s s^(α-β) suffers the least cancellation.
    saddle = max(1.0, beta - alpha)
    for negative in (False, True):
        pole_angles = np.arange(int(negative), alpha + 2, 2) * math.pi / alpha
        opening = _opening(pole_angles)
        for outside in (False, True):
            chosen = ((z < 0) == negative) & ((pole_radius > saddle) == outside)
            if not chosen.any():
                continue
            radius = saddle / CLEARANCE if outside else saddle * CLEARANCE
            values[chosen] = _integral(z[chosen], alpha, beta, radius, opening)
            if outside:
                angles = pole_angles[pole_angles < opening]
                values[chosen] += _residues(pole_radius[chosen], angles, beta) / alpha
    # Positive arguments give positive values, so inf - inf among the residues is an overflow.
    return np.where(np.isnan(values) & (z > 0), np.inf, values)


def _opening(pole_angles: Array) -> float:
    """Choose the angle of the contour's rays: far from every pole, and where e^s decays well."""
    candidates = np.linspace(0.7, 1, 13) * math.pi
    distances = np.abs(candidates[:, None] - pole_angles).min(axis=1)
    return float(candidates[distances.argmax()])


def _panels(start: float, end: float) -> tuple[Array, Array]:
    """The points and weights of a composite Gauss rule."""
    count = math.ceil((end - start) / PANEL_WIDTH)
    width = (end - start) / count
    offsets = np.arange(count)[:, None] + _GAUSS.points
    return start + width * offsets.ravel(), np.tile(_GAUSS.weights * width, count)


def _integral(z: Array, alpha: float, beta: float, radius: float, opening: float) -> Array:
    """Integrate along the keyhole contour, from its upper half, in the variable log s."""
    angles, arc_weights = _panels(0, opening)
    ray_end = radius + DECAY / -math.cos(opening)
    log_radii, ray_weights = _panels(math.log(radius), math.log(ray_end))
    log_s = np.concatenate([math.log(radius) + 1j * angles, log_radii + 1j * opening])
    weights = np.concatenate([1j * arc_weights, ray_weights])
    weights = weights * np.exp(np.exp(log_s) + (1 + alpha - beta) * log_s) / math.pi
    powers = np.exp(alpha * log_s)

    # Im(w / (p - z)) = (Im(w p*) - z Im w) / |p - z|², which needs only real arithmetic.
    numerators = np.column_stack([(weights * powers.conj()).imag, weights.imag])
    real_parts = powers.real.copy()
    heights = powers.imag**2
    values = np.empty(z.shape)
    for start in range(0, len(z), BLOCK):
        block = slice(start, start + BLOCK)
        squares = real_parts - z[block, None]
        squares *= squares
        squares += heights
        sums = np.reciprocal(squares, out=squares) @ numerators
        values[block] = sums[:, 0] - z[block] * sums[:, 1]
    return values


def _residues(pole_radius: Array, angles: Array, beta: float) -> Array:
    """Σ s^(1-β) e^s over the poles at `angles` and their mirror images."""
    total = np.zeros(pole_radius.shape)
    for angle in angles:
        size = np.exp(pole_radius * math.cos(angle) + (1 - beta) * np.log(pole_radius))
        phase = pole_radius * math.sin(angle) + (1 - beta) * angle
        total += size if angle == 0 else 2 * size * np.cos(phase)
    return total
