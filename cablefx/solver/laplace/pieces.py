"""A function of time as polynomial pieces, which end at its breaks and at the output times."""

import math
from dataclasses import dataclass

import numpy as np

from cablefx.fractional.rules import (
    GRADED_PANELS,
    MOST_UNSETTLED,
    NARROWEST,
    OfTime,
    gauss,
    require_integrable,
    singular_part,
)
from cablefx.fractional.sampling import crowded_decades
from cablefx.fractional.stretches import stretches
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError
from cablefx.support.scaling import binary_unit

DEGREE = 7
# A break this close to an output, relative to its time, is on it but for rounding.
_SAME_TIME = 1e-12
# A piece's ends are sampled this far inside, which is beyond any such break.
_INSET = 2 * _SAME_TIME
# With ten samples each, so many pieces notice any smooth pulse that has no times of its own.
_LEAST_PIECES = 1024
# The rounding of a value, and that of its time, spread into the coefficients by about this factor.
_NOISE = 32
# A piece that never settles may miss this many times what its defect shows.
_WILD = 10
# Data in doubt by this share of their integral have none.
_DIVERGENT = 1e-3

_RULE = gauss(DEGREE + 1)
# Integrates a power of t over [h, 2h] to rounding.
_NEAR_ZERO = gauss(12)
# From the values at the rule's points to the coefficients of the Legendre polynomials on [0, 1].
_TO_COEFFICIENTS = _RULE.to_legendre()
# The m-th derivative of the n-th of those polynomials at 1, and at 0, as (n, m).
AT_END = np.array(
    [[math.perm(n + m, m) * math.comb(n, m) for m in range(DEGREE + 1)] for n in range(DEGREE + 1)],
    dtype=float,
)
AT_START = AT_END * (-1.0) ** np.add.outer(np.arange(DEGREE + 1), np.arange(DEGREE + 1))


@dataclass(frozen=True, eq=False)
class Waveform:
    """A function of time, with its key in a case.

    Attributes:
        cuts: The times at which it may break or peak.
        degree: 0 or 1 if it is known to be such a polynomial between them.
    """

    key: str
    values: OfTime
    cuts: Array
    degree: int | None = None


@dataclass(frozen=True, eq=False)
class Pieces:
    """A piecewise polynomial: `unit` × Σ_n coefficients[p, n] P_n on [edges[p], edges[p + 1]].

    Attributes:
        last: For each output, the piece that ends there.
        doubt: The integral of what the pieces may miss beyond their accuracy, over that of the
            function's magnitude.
    """

    edges: Array
    coefficients: Array
    unit: float
    last: Array
    doubt: float

    @property
    def degree(self) -> int:
        """The highest polynomial degree that any piece needs."""
        return int(self.coefficients.shape[1]) - 1

    @property
    def gap(self) -> float:
        """The length of the shortest piece that ends at an output."""
        return float((self.edges[self.last + 1] - self.edges[self.last]).min())


@np.errstate(all="ignore")
def approximate(waveform: Waveform, outputs: Array, accuracy: float) -> Pieces:
    """Fit polynomial pieces to a waveform, each within `accuracy` of its size or of the mean.

    Args:
        outputs: Ascending times, all above 0.
    """
    edges = _first_edges(waveform, outputs)
    if waveform.degree is not None:
        coefficients = _exactly(waveform, edges, waveform.degree)
        missed = 0.0
    else:
        edges, coefficients, missed = _refined(waveform, edges, accuracy)
    mean = float(np.diff(edges) / edges[-1] @ np.abs(coefficients[:, 0]))
    doubt = missed / edges[-1] / mean if mean else 0.0
    if not doubt < _DIVERGENT:
        raise InputError(f"{waveform.key}: it is too singular or too noisy to integrate. Mend it.")
    unit = float(binary_unit(mean))
    return Pieces(edges, coefficients / unit, unit, edges.searchsorted(outputs) - 1, doubt)


def _first_edges(waveform: Waveform, outputs: Array) -> Array:
    edges = np.append(0.0, outputs)
    cuts = waveform.cuts[(waveform.cuts > 0) & (waveform.cuts < outputs[-1])]
    above = edges.searchsorted(cuts)
    distances = np.minimum(edges[above] - cuts, cuts - edges[above - 1])
    cuts = cuts[distances > _SAME_TIME * cuts]
    if cuts.size:
        edges = np.union1d(edges, cuts)
    horizons = np.array([*reversed(crowded_decades(outputs)), outputs[-1]])
    spans = horizons[horizons.searchsorted(edges[1:])]
    parts = np.ceil(np.diff(edges) * (_LEAST_PIECES / spans)).astype(int)
    if waveform.degree is not None or parts.max() == 1:
        return edges
    long = np.flatnonzero(parts > 1)
    inner = [np.linspace(edges[p], edges[p + 1], parts[p] + 1)[1:-1] for p in long]
    return np.union1d(edges, np.concatenate(inner))


def _exactly(waveform: Waveform, edges: Array, degree: int) -> Array:
    """Return the Legendre coefficients of a waveform that is constant or straight on each piece."""
    points = gauss(degree + 1).points
    values = _sampled(waveform, edges[:-1] + np.diff(edges) * points[:, None])
    slopes = (values[1:] - values[:1]) / (2 * np.diff(points)[:, None])
    return np.column_stack([values.mean(axis=0), *slopes[slopes.any(axis=1)]])


def _sampled(waveform: Waveform, times: Array) -> Array:
    values = waveform.values(times.ravel()).reshape(times.shape)
    if not np.isfinite(values).all():
        first = times[~np.isfinite(values)].min()
        raise InputError(f"{waveform.key}: it is not finite at t = {first:.6g}. Correct it.")
    return values


@dataclass(frozen=True, eq=False)
class _Fit:
    """Polynomials on some pieces, with an estimate of each one's `defect`, and of its `noise`."""

    left: Array
    right: Array
    coefficients: Array
    size: Array
    defect: Array
    noise: Array

    @staticmethod
    def of(waveform: Waveform, left: Array, right: Array) -> "_Fit":
        width = right - left
        values = _sampled(waveform, left + width * _RULE.points[:, None])
        coefficients = _TO_COEFFICIENTS.T @ values
        size = np.abs(values).max(axis=0)
        slope = 2 * np.abs(coefficients[1]) / width
        noise = _NOISE * (np.finfo(float).eps * size + slope * np.spacing(right))
        defect = np.abs(coefficients[-2:]).sum(axis=0)

        # A jump that nothing announced can hide between the last sample and the end.
        inset = _INSET * right
        is_wide = width > inset / _RULE.points[0] ** 3
        for table, sign, end in ((AT_START, 1, left), (AT_END, -1, right)):
            value, rate = table[:, :2].T @ coefficients
            miss = waveform.values(end + sign * inset) - (value + sign * rate * inset / width)
            defect = np.where(is_wide, np.maximum(defect, np.abs(miss)), defect)
        return _Fit(left, right, coefficients.T, size, defect, noise)

    def beyond(self, accuracy: float, mean: float) -> Array:
        """Mark the pieces whose error is more than `accuracy` and rounding allow."""
        result: Array = ~(self.defect <= accuracy * (self.size + mean) + self.noise)
        return result

    def trimmed(self, chosen: Array) -> Array:
        """The coefficients of some pieces, without the degrees that are rounding in all."""
        coefficients = self.coefficients[chosen]
        is_needed = (np.abs(coefficients) > self.noise[chosen, None]).any(axis=0)
        return coefficients[:, : 1 + np.flatnonzero(is_needed).max(initial=0)].copy()


def _refined(waveform: Waveform, edges: Array, accuracy: float) -> tuple[Array, Array, float]:
    """Halve pieces until they fit. Return edges, coefficients, and the integral of their error."""
    widths = np.diff(edges)
    scattered = edges[:-1] + widths * _RULE.points[2]  # Periodic data may vanish at each middle.
    mean = float(np.abs(_sampled(waveform, scattered)) @ (widths / edges[-1]))
    lefts = []
    blocks = []
    missed = 0.0
    if _Fit.of(waveform, edges[:1], edges[1:2]).beyond(accuracy, mean)[0]:
        value, missed = _innermost(waveform, edges[1], mean)
        lefts.append(np.zeros(1))
        blocks.append(np.full((1, 1), value))
        edges = np.append(edges[1] * 0.5 ** np.arange(GRADED_PANELS, 0, -1), edges[1:])

    for stretch in stretches(len(edges) - 1):
        left = edges[:-1][stretch]
        right = edges[1:][stretch]
        while len(left):
            fit = _Fit.of(waveform, left, right)
            is_off = fit.beyond(accuracy, mean)
            is_split = is_off & (right - left > NARROWEST * np.spacing(right))
            if is_split.sum() > MOST_UNSETTLED:
                is_split[:] = False
            excess = (fit.defect - accuracy * (fit.size + mean)).clip(0)
            missed += float(((right - left) * excess * np.where(is_off, _WILD, 1))[~is_split].sum())
            lefts.append(left[~is_split])
            blocks.append(fit.trimmed(~is_split))
            middle = (left + right)[is_split] / 2
            left = np.append(left[is_split], middle)
            right = np.append(middle, right[is_split])

    columns = max(block.shape[1] for block in blocks)
    padded = [np.pad(block, ((0, 0), (0, columns - block.shape[1]))) for block in blocks]
    starts = np.concatenate(lefts)
    order = np.argsort(starts, kind="stable")
    return np.append(starts[order], edges[-1]), np.concatenate(padded)[order], missed


def _innermost(waveform: Waveform, length: float, mean: float) -> tuple[float, float]:
    """Return the waveform's mean on the tiny first piece at t = 0, and its integral's doubt."""
    integral, doubt = singular_part(
        lambda s: waveform.values(s * length), mean * _SAME_TIME, _NEAR_ZERO
    )
    require_integrable(waveform.key, integral)
    return integral * 2.0**GRADED_PANELS, doubt * length
