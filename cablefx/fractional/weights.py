"""Convolution weights of the FBT-θ and FBN-θ formulas."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cablefx.fractional.stretches import stretches
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError
from cablefx.support.lapack import dtbtrs

FAMILIES = ("fbt", "fbn")
# Below this the branch points of ω(ξ) crowd against ξ = 1 and the recurrence loses its digits.
LOWEST_THETA = -1000.0
# FBN's end θ = -1/(2α) is allowed, however α = 1 - γ was rounded.
_END_SLACK = 1e-12
# BDF2's weights are 3/2, -2 and 1/2, so their partial sums end after these two.
_BDF2_SUMS = (1.5, -0.5)
# LAPACK solves in double precision, and two refinements recover the extended digits.
_SOLVES = 3


class Factor(NamedTuple):
    """A factor (1 - node × ξ)^power of a generating function. Its terms decay like node^k."""

    node: np.longdouble
    power: np.longdouble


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
            allowed = f"[{LOWEST_THETA:g}, 0.5)"
            is_valid = LOWEST_THETA <= self.theta < 0.5
        else:
            lowest = max(-0.5 / self.alpha, LOWEST_THETA) if self.alpha else LOWEST_THETA
            allowed = f"[{lowest:.6g}, 1]"
            is_valid = lowest * (1 + _END_SLACK) <= self.theta <= 1
        if not is_valid:
            raise InputError(
                f"{self.theta:g} is outside the range of {self.family.upper()} for a derivative "
                f"of order {self.alpha:.6g}. Choose theta in {allowed}."
            )

    @property
    def is_local(self) -> bool:
        """Whether only the first three weights are nonzero: the identity, or BDF2."""
        return self.alpha == 0 or (self.alpha == 1 and self.theta == 0)

    def reach(self, count: int) -> int:
        """How many of the first `count` weights can be nonzero."""
        return min(count, len(_BDF2_SUMS) + 1) if self.is_local else count

    def factors(self) -> tuple[Factor, Factor, Factor]:
        """The factors of ω(ξ) / ω_0: one for each root of p, the first at 1, and the family's."""
        alpha = np.longdouble(self.alpha)
        theta = np.longdouble(self.theta)
        difference = Factor(np.longdouble(1), alpha)
        second_root = Factor((1 - 2 * theta) / (3 - 2 * theta), alpha)
        if self.family == "fbt":
            of_family = Factor(theta / (theta - 1), -alpha)
        else:
            of_family = Factor(alpha * theta / (1 + alpha * theta), np.longdouble(1))
        return difference, second_root, of_family

    def _leading_weight(self) -> np.longdouble:
        """ω_0 = ω(0)."""
        alpha = np.longdouble(self.alpha)
        theta = np.longdouble(self.theta)
        if self.family == "fbt":
            return ((1.5 - theta) / (1 - theta)) ** alpha
        return (1 + alpha * theta) * (1.5 - theta) ** alpha

    def symbol(self, xi: Array) -> Array:
        """The generating function ω(ξ), for |ξ| ≤ 1."""
        values = [(1 - float(node) * xi) ** float(power) for node, power in self.factors()]
        return float(self._leading_weight()) * np.prod(values, axis=0)

    def modulus(self, xi: Array) -> Array:
        """|ω(ξ)|, in a fraction of the time of `symbol`."""
        result = np.full(xi.shape, float(self._leading_weight()))
        for node, power in self.factors():
            if node:
                result *= np.abs(1 - float(node) * xi) ** float(power)
        return result

    def partial_sums(self, count: int, dtype: type = np.longdouble) -> Array:
        """The sums ω_0 + ... + ω_k for k < count, computed in extended precision.

        These decay like k^(-α), so they keep the digits that the weights lose when summed.
        """
        sums: Array = np.empty(count, dtype)
        for stretch, precise in zip(stretches(count), self._sums(count), strict=True):
            sums[stretch] = precise[1:]
        return sums

    def weights(self, count: int) -> Array:
        """The weights ω_k for k < count."""
        weights = np.empty(count)
        for stretch, precise in zip(stretches(count), self._sums(count), strict=True):
            weights[stretch] = np.diff(precise)
        return weights

    def _sums(self, count: int) -> Iterator[Array]:
        """Yield the weights' partial sums a stretch at a time, each after the sum before it."""
        if self.is_local:
            for stretch in stretches(count):
                k = np.arange(stretch.start - 1, stretch.stop)
                yield np.select([k == 0, k == 1], _BDF2_SUMS) if self.alpha else 1.0 * (k >= 0)
            return
        difference, second_root, of_family = self.factors()
        summed = Factor(difference.node, difference.power - 1)  # Summing divides by 1 - ξ.
        leading = self._leading_weight()
        if self.family == "fbt":
            for series in _taylor_coefficients([summed, second_root, of_family], count):
                yield leading * series[2:]
            return
        # FBN's linear factor would bring an undamped parasitic root into the recurrence.
        for series in _taylor_coefficients([summed, second_root], count):
            sums = leading * series
            yield sums[1:] - of_family.node * sums[:-1]


BDF2 = Formula(1.0)


def _taylor_coefficients(factors: list[Factor], count: int) -> Iterator[Array]:
    """Expand f = Π (1 - xξ)^p in O(count), from ψ f' = φ f with polynomials ψ and φ.

    The recurrence k ψ_0 f_k = Σ_j [φ_(j-1) - (k - j) ψ_j] f_(k-j) is a banded triangular system.

    Yields:
        The f_k of each stretch, after as many earlier ones as there are factors.
    """
    psi = np.ones(1, dtype=np.longdouble)
    phi = np.zeros(1, dtype=np.longdouble)
    for node, power in factors:
        linear = np.array([1, -node])
        phi = np.convolve(phi, linear) - power * node * np.append(psi, 0)
        psi = np.convolve(psi, linear)
    depth = len(factors)
    series = np.zeros(depth, dtype=np.longdouble)
    for stretch in stretches(count):
        length = stretch.stop - stretch.start
        series = np.append(series[-depth:], np.zeros(length))
        # As LAPACK stores bands: bands[j, m] multiplies series[m] in equation m + j.
        bands = psi[:, None] * np.arange(stretch.start - depth, stretch.stop, dtype=np.longdouble)
        bands[1:] -= phi[:-1, None]
        given = np.zeros(length, dtype=np.longdouble)
        if not stretch.start:  # The first equation is f_0 = 1.
            bands[0, depth] = 1
            given[0] = 1
        rounded = np.asfortranarray(bands[:, depth:], dtype=float)
        for solve in range(_SOLVES):
            rows = length if solve else min(depth, length)  # At first the rest hold only zeros.
            residual = given.copy()
            for lag, band in enumerate(bands):
                earlier = slice(depth - lag, depth - lag + rows)
                residual[:rows] -= band[earlier] * series[earlier]
            correction, _status = dtbtrs(rounded, residual.astype(float), uplo="L")
            series[depth:] += correction
        yield series
