"""A bound on a Galerkin solution's error at every step, without taking the steps.

    max_n |e^n|_M ≤ Σ_samples Σ_columns share × gain × |residual|_(B⁻¹)

docs/error-bound.md derives it, and says which of its steps are proved.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cablefx.fractional.starting import power_matrix
from cablefx.reduction.frequencies import SAMPLING_SAFETY, Frequencies
from cablefx.reduction.projection import MASS, STIFFNESS, Projection
from cablefx.support.arrays import Array


@dataclass(frozen=True, eq=False)
class ErrorBound:
    """The bound on the error that a basis leaves, and where its residuals point.

    Attributes:
        error: The bound on max_n |e^n|_M.
        from_solves: The part of it that is owed to the errors of the solves.
        size: An estimate of max_n |w^n|_M. It may be far too low, or up to about 1.6 times too
            high (step 8).
        residuals: The terms of the bound before their norms are taken, as
            (sample, pending direction, column).
    """

    error: float
    from_solves: float
    size: float
    residuals: Array


def gains(symbols: Array, shift: Array, safety: float = 1.0) -> Array:
    """`safety` × g at each sample, where |ê|_M ≤ g |r|_(B⁻¹) if Σ_i ω_i A_i ê = r (step 4).

    With ψ midway between the extreme arguments of the ω_i, and p_i = Re(exp(-iψ) ω_i),

        g = 1 / sqrt(p_M min_i(p_i / s_i)).

    Args:
        symbols: The ω_i, as (sample, i).
        shift: The s_i of B = Σ_i s_i A_i.
        safety: A factor on the result.
    """
    angles = np.angle(symbols)
    middle = (angles.max(axis=1) + angles.min(axis=1)) / 2
    real_parts = np.abs(symbols) * np.cos(angles - middle[:, None])
    coercivity = (real_parts / shift).min(axis=1)
    return safety / np.sqrt(real_parts[:, MASS] * coercivity)


class Estimator:
    """Bounds the errors of B-orthonormal bases. `exponents` are the starting weights' powers."""

    def __init__(self, frequencies: Frequencies, exponents: Sequence[float]) -> None:
        self._frequencies = frequencies
        self._gains = gains(frequencies.fit.symbols, frequencies.shift, SAMPLING_SAFETY)
        if exponents:
            # The starting weights feed the first steps' errors back. They are made with the
            # inverse of this matrix, whose norm stands for that feedback: a heuristic (step 7).
            self._gains *= np.linalg.norm(np.linalg.inv(power_matrix(exponents)), np.inf)

    def bound(
        self, galerkin: Projection, remainder: Projection, load_errors: Array, image_errors: Array
    ) -> ErrorBound:
        """Bound the error of the solution on `galerkin`.

        Args:
            galerkin: The run, tested against the basis.
            remainder: The run, tested against the directions that complete the basis to a space
                which holds B⁻¹ times every residual.
            load_errors, image_errors: The errors of the solves, as `OnePoleSpace` has them.
        """
        frequencies = self._frequencies
        samples = frequencies.fit
        responses = frequencies.responses(galerkin, samples)

        # s: sample, i: matrix, p: pending direction, j: column.
        by_matrix = remainder.matrices[:, None] @ responses
        applied = np.einsum("si,ispj->spj", samples.symbols, by_matrix)
        residuals = frequencies.columns(galerkin, remainder) - applied
        weights = samples.shares * self._gains[:, None]
        weighted = residuals * weights[:, None]

        # An error in B⁻¹ A_i q enters through A_i, and through K = B - Σ s_i A_i.
        factors = np.abs(samples.symbols - samples.symbols[:, [STIFFNESS]] * frequencies.shift)
        slack = np.einsum("sq,sqj->sj", factors @ image_errors, np.abs(responses))
        slack[:, : len(load_errors)] += load_errors
        from_solves = float((slack * weights).sum())
        error = np.linalg.norm(weighted, axis=1).sum() + from_solves

        solution = responses @ samples.amplitudes[:, :, None]
        size = galerkin.mass_norms(solution).max() / frequencies.circle.damping_sum
        return ErrorBound(float(error), from_solves, float(size), weighted)
