"""Old weights as a sum of exponentials, ω_n ≈ Σ_q c_q x_q^(n - lag), checked against the truth."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from cablefx.fractional.convolution import Circle
from cablefx.fractional.weights import Formula
from cablefx.support.arrays import Array
from cablefx.support.errors import RunError

# The error that rounding leaves in any sum over the weights, relative to their size.
_ROUNDING = 1e-15


@dataclass(frozen=True)
class Tail:
    """Nodes x_q shared by several formulas, and a row of coefficients c_q for each."""

    nodes: Array
    coefficients: Array
    error: float

    def weights(self, count: int) -> Array:
        """The first `count` fitted weights of each formula."""
        width = min(count, 1024)
        within = self.nodes[:, None] ** np.arange(width)
        starts = self.nodes ** np.arange(0, count, width)[:, None]
        blocks = (self.coefficients[:, None, :] * starts) @ within
        result: Array = blocks.reshape(len(self.coefficients), -1)[:, :count]
        return result


def fit_tail(formulas: Sequence[Formula], weights: Array, lag: int, tolerance: float) -> Tail:
    """Fit `weights[:, lag:]` so that each formula's symbol changes by a relative `tolerance`.

    A relative change of the symbol is what bounds the relative change of the solution, for slow
    and fast data alike. The fit is made at a few frequencies and checked at all of them.
    """
    count = weights.shape[1]
    active = [i for i, row in enumerate(weights) if row[lag:].any()]
    if not active:
        return Tail(np.zeros(0), np.zeros((len(formulas), 0)), 0.0)
    circle = Circle(count)
    everywhere = np.exp(circle.log_points(np.arange(circle.size // 2 + 1)))
    samples = circle.graded(1.04, both_ends=True)
    candidates = _candidates([formulas[i] for i in active], lag, count)
    xi = everywhere[samples, None]
    last = np.exp((count - lag) * circle.log_points(samples))[:, None] * candidates ** (count - lag)
    columns = (1 - last) / (1 - xi * candidates)

    scales, systems = [], []
    for i in active:
        floor = _ROUNDING * np.abs(weights[i]).sum() / tolerance
        scale = np.abs(formulas[i].symbol(everywhere)) + floor
        rows = np.column_stack([columns, circle.transform(weights[i, lag:])[samples]])
        rows /= scale[samples, None]
        scales.append(scale)
        systems.append(np.vstack([rows.real, rows.imag]))
    stacked = np.vstack(systems)[:, :-1]
    order = scipy.linalg.qr(stacked / np.linalg.norm(stacked, axis=0), mode="r", pivoting=True)[1]
    factors = [np.linalg.qr(rows[:, np.append(order, -1)], mode="r") for rows in systems]

    best = np.inf
    # The factors' last columns give the root-mean-square misfit of every size at once.
    squares = np.max([np.cumsum(factor[::-1, -1] ** 2)[::-1] for factor in factors], axis=0)
    most = min(len(order), len(factors[0]))
    least = int((squares > len(systems[0]) * tolerance**2 / 4).sum())
    for size in range(min(max(least, 1), most), most + 1):
        coefficients = np.zeros((len(formulas), size))
        misfit = 0.0
        for i, rows, factor in zip(active, systems, factors, strict=True):
            coefficients[i] = scipy.linalg.solve_triangular(factor[:size, :size], factor[:size, -1])
            misfit = max(
                misfit, np.abs(rows[:, order[:size]] @ coefficients[i] - rows[:, -1]).max()
            )
        if misfit > 0.8 * tolerance:
            best = min(best, misfit)
            continue
        nodes = candidates[order[:size]]
        defects = Tail(nodes, coefficients, 0.0).weights(count - lag) - weights[:, lag:]
        error = max(
            float(np.max(np.abs(circle.transform(defects[i])) / scale))
            for i, scale in zip(active, scales, strict=True)
        )
        if error <= tolerance:
            return Tail(nodes, coefficients, error)
        best = min(best, error)
    raise RunError(
        f"the weights could be compressed only to {best:.1e}, and {tolerance:.1e} is needed. "
        'Raise solver.tolerance, or set solver.engine = "direct".'
    )


def _candidates(formulas: Sequence[Formula], lag: int, count: int) -> Array:
    """Nodes with geometrically spaced decay rates, wherever ω(ξ) has a branch cut."""
    rates = np.geomspace(0.02 / count, 4.0, int(12 * np.log(200.0 * count)))
    positive = np.append(np.exp(-rates), [0.0, 1.0])
    branch_points = [float(x) for f in formulas for x, power in f.factors()[1] if power != 1]
    reach = -min(branch_points)
    if reach <= 0 or reach**lag < 1e-17:
        return positive
    return np.concatenate([positive, -positive[(positive > 0) & (positive < reach)], [-reach]])
