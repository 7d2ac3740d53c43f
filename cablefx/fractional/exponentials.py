"""Old weights as a sum of exponentials, ω_n ≈ Σ_q c_q x_q^(n - lag), checked against the truth."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cablefx.fractional.circle import Circle
from cablefx.fractional.weights import Formula
from cablefx.support.arrays import Array
from cablefx.support.errors import RunError
from cablefx.support.lapack import pivot_order, solve_upper

# The error that rounding leaves in any sum over the weights, relative to their size.
_ROUNDING = 1e-15
# Powers of the nodes are tabulated for this many lags at a time, which bounds the table's memory.
_LAGS_PER_BLOCK = 1024
# The ratio of neighbouring frequencies in the fit: several samples for each node that it needs.
_SAMPLE_RATIO = 1.04
# A fit is checked everywhere only if its samples leave this room for the points between them.
_SAMPLED_SHARE = 0.8
# The candidates' decay rates run from one that loses 2% over the whole run...
_SLOWEST_DECAY = 0.02
# ...to one that loses 98% in a step. The nodes 1 and 0 stand for those beyond.
_FASTEST_RATE = 4.0
# Candidates for each factor of e in the rate: more than a fit needs, so that it can choose.
_CANDIDATE_DENSITY = 12
# An alternating part that has decayed to this by the first fitted lag is below rounding.
_DECAYED = 1e-17


@dataclass(frozen=True)
class Tail:
    """The weights of several formulas from some lag on, as Σ_q c_q x_q^(n - lag).

    Attributes:
        nodes: The x_q, which the formulas share.
        coefficients: The c_q, as (formula, q).
        error: The largest relative change that the fit makes to a symbol ω(ξ).
    """

    nodes: Array
    coefficients: Array
    error: float

    def weights(self, count: int) -> Array:
        """The first `count` fitted weights, as (formula, n - lag)."""
        return _exponential_sums(self.nodes, self.coefficients, count)


def _exponential_sums(nodes: Array, coefficients: Array, count: int) -> Array:
    """Σ_q c_q x_q^n for n < count, with x^n split as x^(start of its block) × x^(the remainder)."""
    width = min(count, _LAGS_PER_BLOCK)
    within_block = nodes[:, None] ** np.arange(width)
    at_starts = nodes ** np.arange(0, count, width)[:, None]
    blocks: Array = (coefficients[:, None, :] * at_starts) @ within_block
    return blocks.reshape(len(coefficients), -1)[:, :count]


@dataclass(frozen=True, eq=False)
class _Target:
    """The least-squares problem of fitting one formula's old weights by exponentials.

    Attributes:
        index: The formula's place among all.
        floor: Its error is relative to |ω(ξ)| plus this, which allows for rounding.
        rows: The real and then the imaginary parts at the samples, relative to that. There is a
            column for each candidate's generating function, and a last one for the true weights'.
    """

    index: int
    floor: float
    rows: Array


def fit_tail(
    formulas: Sequence[Formula], weights: Sequence[Array], lag: int, tolerance: float
) -> Tail:
    """Fit the old weights with as few exponentials as meet the tolerance.

    A relative change of the symbol is what bounds the relative change of the solution, for slow
    and fast data alike. The fit is made at a few frequencies and checked at all of them.

    Args:
        formulas: Whose weights are fitted.
        weights: The true weights of each. Those of a local formula may end early.
        lag: The first that is fitted.
        tolerance: The largest relative change of any formula's symbol.

    Raises:
        RunError: If no choice of the candidates fits that well.
    """
    count = max(map(len, weights))
    with_memory = [index for index, row in enumerate(weights) if row[lag:].any()]
    if not with_memory:
        return Tail(np.zeros(0), np.zeros((len(formulas), 0)), 0.0)
    circle = Circle(count)
    samples = circle.graded(_SAMPLE_RATIO, both_ends=True)
    points = np.exp(circle.log_points(samples))
    candidates = _candidates([formulas[index] for index in with_memory], lag, count)

    # Each candidate's generating function is Σ_(n<L) (xξ)^n = (1 - (xξ)^L) / (1 - xξ).
    length = count - lag
    cut_off = np.exp(length * circle.log_points(samples))[:, None] * candidates**length
    series = (1 - cut_off) / (1 - points[:, None] * candidates)
    targets = []
    for index in with_memory:
        floor = _ROUNDING * np.abs(weights[index]).sum() / tolerance
        true = sum(piece.at(samples) for piece in circle.transform(weights[index][lag:]))
        rows = np.column_stack([series, true]) / (formulas[index].modulus(points) + floor)[:, None]
        targets.append(_Target(index, floor, np.vstack([rows.real, rows.imag])))

    def largest_change(target: _Target, nodes: Array, coefficients: Array) -> float:
        (defects,) = _exponential_sums(nodes, coefficients[[target.index]], length)
        defects -= weights[target.index][lag:]
        changes = []
        for piece in circle.transform(defects):
            moduli = formulas[target.index].modulus(np.exp(circle.log_points(piece.indices)))
            changes.append(np.max(np.abs(piece.values) / (moduli + target.floor)))
        return float(np.max(changes))

    best = np.inf
    for chosen, coefficients, misfit in _fits(targets, len(formulas), tolerance):
        if misfit > _SAMPLED_SHARE * tolerance:
            best = min(best, misfit)
            continue
        nodes = candidates[chosen]
        error = max(largest_change(target, nodes, coefficients) for target in targets)
        if error <= tolerance:
            return Tail(nodes, coefficients, error)
        best = min(best, error)
    raise RunError(
        f"the weights could be compressed only to {best:.1e}, and {tolerance:.1e} is needed. "
        'Raise solver.tolerance, or set solver.engine = "direct".'
    )


def _fits(
    targets: Sequence[_Target], formula_count: int, tolerance: float
) -> Iterator[tuple[Array, Array, float]]:
    """Least-squares fits with ever more candidates, in the order that a pivoted QR ranks them.

    Yields:
        The candidates' indices, the coefficients as (formula, q), and the largest sampled misfit.
    """
    stacked = np.vstack([target.rows for target in targets])[:, :-1]
    normalised = stacked / np.linalg.norm(stacked, axis=0)
    ranking = pivot_order(normalised)
    columns = np.append(ranking, -1)
    triangles = [np.linalg.qr(target.rows[:, columns], mode="r") for target in targets]

    # With k candidates, the squared misfit is the sum of squares of the last column from row k on.
    # Sizes whose root-mean-square misfit is above half of the tolerance are not tried.
    squares = np.max([np.cumsum(triangle[::-1, -1] ** 2)[::-1] for triangle in triangles], axis=0)
    too_large = len(targets[0].rows) * tolerance**2 / 4
    most = min(len(ranking), len(triangles[0]))
    least = max(int((squares > too_large).sum()), 1)
    for size in range(min(least, most), most + 1):
        chosen = ranking[:size]
        coefficients = np.zeros((formula_count, size))
        misfit = 0.0
        for target, triangle in zip(targets, triangles, strict=True):
            solution = solve_upper(triangle[:size, :size], triangle[:size, -1])
            coefficients[target.index] = solution
            residual = target.rows[:, chosen] @ solution - target.rows[:, -1]
            misfit = max(misfit, np.abs(residual).max())
        yield chosen, coefficients, misfit


def _candidates(formulas: Sequence[Formula], lag: int, count: int) -> Array:
    """Propose the exponentials' nodes, with geometric decay rates along each branch cut of ω(ξ)."""
    rate_count = int(_CANDIDATE_DENSITY * np.log(_FASTEST_RATE / _SLOWEST_DECAY * count))
    rates = np.geomspace(_SLOWEST_DECAY / count, _FASTEST_RATE, rate_count)
    positive = np.append(np.exp(-rates), [0.0, 1.0])
    factors = [factor for formula in formulas for factor in formula.factors()]
    # A cut on the negative axis gives weights that alternate, with nodes down to -reach.
    reach = -min(float(factor.node) for factor in factors if factor.power != 1)
    if reach <= 0 or reach**lag < _DECAYED:
        return positive
    negative = -positive[(positive > 0) & (positive < reach)]
    return np.concatenate([positive, negative, [-reach]])
