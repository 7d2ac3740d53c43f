"""Convolution weights of the FBT-θ and FBN-θ formulas."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dtbtrs

from cablefx.support.arrays import Array
from cablefx.support.errors import InputError

FAMILIES = ("fbt", "fbn")
# Below this the branch points of ω(ξ) crowd against ξ = 1 and the recurrence loses its digits.
LOWEST_THETA = -1000.0


@dataclass(frozen=True)
class Formula:
    """A second-order formula τ^(-α) Σ ω_(n-k) v^k for the derivative of order α.

    With p(ξ) = (3/2 - θ) - (2 - 2θ) ξ + (1/2 - θ) ξ², the ω_k are the Taylor coefficients of

        FBT-θ:  (1 - θ + θξ)^(-α) p(ξ)^α
        FBN-θ:  (1 + αθ - αθξ) p(ξ)^α
    """

    alpha: float
    theta: float = 0.0
    family: str = "fbt"

    def check_range(self) -> None:
        """Refuse a θ for which the formula is not positive, and so not stable."""
        if self.family == "fbt":
            allowed, valid = f"[{LOWEST_THETA:g}, 0.5)", LOWEST_THETA <= self.theta < 0.5
        else:
            lowest = max(-0.5 / self.alpha, LOWEST_THETA) if self.alpha else LOWEST_THETA
            # The end -1/(2α) is allowed, however 1 - γ was rounded.
            allowed, valid = f"[{lowest:.6g}, 1]", lowest * (1 + 1e-12) <= self.theta <= 1
        if not valid:
            raise InputError(
                f"{self.theta:g} is outside the range of {self.family.upper()} for a derivative "
                f"of order {self.alpha:.6g}. Choose theta in {allowed}."
            )

    @property
    def is_local(self) -> bool:
        """Whether only the first three weights are nonzero: the identity, or BDF2."""
        return self.alpha == 0 or (self.alpha == 1 and self.theta == 0)

    def factors(self) -> tuple[np.longdouble, list[tuple[np.longdouble, np.longdouble]]]:
        """Return c and the pairs (x, p) with ω(ξ) = c Π (1 - xξ)^p. The first x is 1."""
        alpha, theta = np.longdouble(self.alpha), np.longdouble(self.theta)
        pairs = [(np.longdouble(1), alpha), ((1 - 2 * theta) / (3 - 2 * theta), alpha)]
        if self.family == "fbt":
            scale = ((1.5 - theta) / (1 - theta)) ** alpha
            return scale, [*pairs, (theta / (theta - 1), -alpha)]
        scale = (1 + alpha * theta) * (1.5 - theta) ** alpha
        return scale, [*pairs, (alpha * theta / (1 + alpha * theta), np.longdouble(1))]

    def symbol(self, xi: Array) -> Array:
        """The generating function ω(ξ), for |ξ| ≤ 1."""
        scale, pairs = self.factors()
        return float(scale) * np.prod([(1 - float(x) * xi) ** float(p) for x, p in pairs], axis=0)

    def partial_sums(self, count: int) -> Array:
        """The sums ω_0 + ... + ω_k for k < count, in extended precision.

        These decay like k^(-α), so they keep the digits that the weights lose when summed.
        """
        sums = np.zeros(count, dtype=np.longdouble)
        if self.is_local:
            sums[:2] = (1.5, -0.5)[:count]
            return sums if self.alpha else np.ones_like(sums)
        scale, (first, second, third) = self.factors()
        first = (first[0], first[1] - 1)
        if self.family == "fbt":
            return scale * _taylor_coefficients([first, second, third], count)
        # FBN's linear factor would bring an undamped parasitic root into the recurrence.
        sums = scale * _taylor_coefficients([first, second], count)
        sums[1:] -= third[0] * sums[:-1]
        return sums

    def weights(self, count: int) -> Array:
        """The weights ω_k for k < count."""
        return np.diff(self.partial_sums(count), prepend=0).astype(float)


BDF2 = Formula(1.0)


def _taylor_coefficients(pairs: list[tuple[np.longdouble, np.longdouble]], count: int) -> Array:
    """Expand f = Π (1 - xξ)^p in O(count), from ψ f' = φ f with polynomials ψ and φ.

    The recurrence k ψ_0 f_k = Σ_j [φ_(j-1) - (k - j) ψ_j] f_(k-j) is a banded triangular system.
    """
    psi, phi = np.ones(1, dtype=np.longdouble), np.zeros(1, dtype=np.longdouble)
    for x, power in pairs:
        factor = np.array([1, -x])
        phi = np.convolve(phi, factor) - power * x * np.append(psi, 0)
        psi = np.convolve(psi, factor)
    bands = psi[:, None] * np.arange(count)
    bands[1:] -= phi[:-1, None]
    bands[0, 0] = 1
    rounded = np.asfortranarray(bands, dtype=float)
    coefficients = np.zeros(count, dtype=np.longdouble)
    for _ in range(3):  # LAPACK solves in double precision; refinement recovers the rest.
        residual = -bands[0] * coefficients
        residual[0] += 1
        for lag in range(1, len(bands)):
            residual[lag:] -= bands[lag, :-lag] * coefficients[:-lag]
        coefficients += dtbtrs(rounded, residual.astype(float), uplo="L")[0]
    return coefficients
