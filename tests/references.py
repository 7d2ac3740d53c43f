"""Answers that owe nothing to cablefx: Laplace transforms, inverted by mpmath."""

import mpmath
import numpy as np


def invert(transform, t):
    if t <= 0:
        return 0.0
    with mpmath.workdps(20):
        return float(mpmath.invertlaplace(transform, t, method="talbot", degree=48))


def pulse_response(step_transform, t, start, end):
    return invert(step_transform, t - start) - invert(step_transform, t - end)


def wave_number(s, gamma, kappa, mu=1, diffusivity=1, capacity=1):
    return mpmath.sqrt((capacity * s**gamma + mu**2 * s ** (gamma - kappa)) / diffusivity)


def eigenmode(t, eigenvalue, gamma, kappa, mu=1):
    return invert(lambda s: 1 / (s + eigenvalue * s ** (1 - gamma) + mu**2 * s ** (1 - kappa)), t)


def left_half_charged(x, t, gamma, kappa):
    """u0 = 1 on (0, 1/2) in a sealed cable of length 1, at x < 1/2."""

    def transform(s):
        q = wave_number(s, gamma, kappa)
        return (1 - mpmath.cosh(q * x) / (2 * mpmath.cosh(q / 2))) / (s + s ** (1 - kappa))

    return invert(transform, t)


def weights_by_series(family, alpha, theta, count):
    """Multiply out binomial series in 50 digits."""
    with mpmath.workdps(50):
        alpha, theta = mpmath.mpf(alpha), mpmath.mpf(theta)

        def binomial(a, b, power):
            return np.array(
                [a**power * mpmath.binomial(power, k) * (b / a) ** k for k in range(count)]
            )

        # p(ξ) = (1 - ξ) ((3/2 - θ) - (1/2 - θ) ξ)
        series = np.convolve(
            binomial(mpmath.mpf(1), -1, alpha), binomial(1.5 - theta, theta - 0.5, alpha)
        )
        last = (
            binomial(1 - theta, theta, -alpha)
            if family == "fbt"
            else [1 + alpha * theta, -alpha * theta]
        )
        return np.convolve(series[:count], last)[:count]
