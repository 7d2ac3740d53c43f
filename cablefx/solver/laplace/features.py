"""The numbers of one waveform that the inverse Laplace transform combines at each output.

`contour.py` defines these features. They depend on the data alone, not on the mesh or the orders.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from cablefx.fractional.rules import gauss
from cablefx.solver.laplace.contour import Contour
from cablefx.solver.laplace.pieces import AT_END, AT_START, DEGREE, Pieces
from cablefx.support.arrays import Array

# So many outputs are taken at once, which needs about 20 MB.
OUTPUTS_PER_CHUNK = 16_384
# So many pieces of unequal length are integrated at once.
_PIECES_PER_CHUNK = 4096
# Lengths that differ by this many roundings of their times are equal.
_ROUNDINGS = 4
# Lengths that agree to 2^-40 share their exponentials.
_BITS = 40
# Below this |ζ| the rule integrates exp(ζ s) P_n(s) to rounding, and above it the closed form
# does not cancel.
_SMALL = 8.0
_RULE = gauss(16)
_WEIGHTED = _RULE.weights[:, None] * legendre.legvander(2 * _RULE.points - 1, DEGREE)
# Neighbouring nodes see the data much alike, so only every third is searched for its peak.
_NODE_STRIDE = 3


class ContourFeatures:
    """A waveform's features for a contour, as (output, feature). `keep` caches them."""

    def __init__(self, pieces: Pieces, contour: Contour, *, keep: bool) -> None:
        self.pieces = pieces
        self._contour = contour
        self._keep = keep
        self._end = float(pieces.edges[-1])
        self._nodes = contour.nodes[: contour.slow]

    def chunks(self) -> Iterator[Array]:
        """Yield the features of all outputs in order, `OUTPUTS_PER_CHUNK` rows at a time."""
        return iter(self._kept) if self._keep else self._computed()

    @cached_property
    def _kept(self) -> list[Array]:
        return list(self._computed())

    def peak_outputs(self) -> Array:
        """Return the indices of the outputs where the data peak on each time scale."""
        peaks = []
        places = []
        for number, chunk in enumerate(self.chunks()):
            remainders = self._contour.remainders(chunk, _NODE_STRIDE)
            others = chunk[:, 2 * self._contour.slow :]
            sizes = np.abs(np.vstack([remainders.T, others.T, chunk[:, 0]]))
            peaks.append(sizes.max(axis=1))
            places.append(number * OUTPUTS_PER_CHUNK + sizes.argmax(axis=1))
        return np.unique(np.take_along_axis(np.array(places), np.argmax(peaks, axis=0)[None], 0))

    def at(self, outputs: Array) -> Array:
        """Return the features at some ascending `outputs`, as (output, feature)."""
        numbers, rows = np.divmod(outputs, OUTPUTS_PER_CHUNK)
        return np.vstack([chunk[rows[numbers == k]] for k, chunk in enumerate(self.chunks())])

    def _computed(self) -> Iterator[Array]:
        pieces = self.pieces
        state = np.zeros(len(self._nodes), dtype=complex)
        is_constant = not pieces.degree and not np.ptp(pieces.coefficients)
        first = 0
        for start in range(0, len(pieces.last), OUTPUTS_PER_CHUNK):
            last = pieces.last[start : start + OUTPUTS_PER_CHUNK]
            times = pieces.edges[np.append(first, last + 1)]
            steps = _evened(np.diff(times), times[1:]) / self._end
            # The y_k are built in place, in whole blocks, and with room for the derivatives.
            length = math.isqrt(len(last)) + 1
            blocks = math.ceil(len(last) / length)
            slow = len(state)
            table = np.zeros((blocks * length, slow + pieces.degree // 2 + 1), dtype=complex)
            y = table.reshape(blocks, length, -1)[..., :slow]
            with np.errstate(under="ignore"):
                if is_constant and steps.min() == steps.max():
                    level = pieces.coefficients[0, 0]
                    _fill_for_constant(y, level, times[0] / self._end, steps[0], self._nodes)
                else:
                    self._add_gains(table[: len(last), :slow], first, last, steps)
                    _accumulate(y, steps, self._nodes, state)
            rows = table.view(float)[: len(last), : 2 * slow + pieces.degree + 1]
            rows[:, 2 * slow :] = self._derivatives(last)
            yield rows
            state = table[len(last) - 1, :slow]
            first = last[-1] + 1

    def _derivatives(self, last: Array) -> Array:
        """Return the data's scaled derivatives c^(m)(t⁻) δ^m at the outputs, as (output, m)."""
        pieces = self.pieces
        count = pieces.degree + 1
        ratios = self._contour.gap * self._end / (pieces.edges[last + 1] - pieces.edges[last])
        table = pieces.coefficients[last] @ AT_END[:count, :count]
        for order in range(1, count):
            table[:, order:] *= ratios[:, None]
        result: Array = table
        return result

    def _add_gains(self, gains: Array, first: int, last: Array, steps: Array) -> None:
        """Fill `gains` (output, node) with what the data since the output before add to y_k."""
        pieces = self.pieces
        counts = np.diff(last, prepend=first - 1)
        usual = np.median(steps)
        (moments,) = _moments(np.array([usual]), self._nodes, pieces.degree)
        is_plain = (counts == 1) & (steps == usual)
        plain = pieces.coefficients[last] * is_plain[:, None]
        np.einsum("pn,nk->pk", plain, moments.view(float), out=gains.view(float))

        output = np.repeat(np.arange(len(last)), counts)
        others = np.flatnonzero(~is_plain[output])
        for chunk in np.array_split(others, math.ceil(len(others) / _PIECES_PER_CHUNK) or 1):
            if not len(chunk):
                continue
            owners = output[chunk]
            starts = np.flatnonzero(np.diff(owners, prepend=-1))
            parts = self._of_pieces(first + chunk, pieces.edges[last[owners] + 1])
            gains[owners[starts]] += np.add.reduceat(parts, starts)

    def _of_pieces(self, chosen: Array, outputs: Array) -> Array:
        """∫ exp(z_k (t - s)) c(s) ds over each piece, for its output t, as (piece, node)."""
        pieces = self.pieces
        right = pieces.edges[chosen + 1]
        lengths, of_length = _distinct((right - pieces.edges[chosen]) / self._end)
        waits, of_wait = _distinct((outputs - right) / self._end)
        moments = _moments(lengths, self._nodes, pieces.degree).view(float)
        integrals = np.einsum("pn,pnk->pk", pieces.coefficients[chosen], moments[of_length])
        result: Array = integrals.view(complex) * np.exp(np.outer(waits, self._nodes))[of_wait]
        return result


def _evened(steps: Array, times: Array) -> Array:
    """The `steps`, with those that differ from the usual one by rounding set to their mean."""
    usual = np.median(steps)
    # Over many decades, the rounding of the last time can exceed whole steps near the first.
    latest = np.minimum(times[-1], times + len(steps) * usual)
    is_usual = np.abs(steps - usual) <= _ROUNDINGS * np.spacing(latest)
    return np.where(is_usual, steps[is_usual].mean(), steps) if is_usual.any() else steps


def _distinct(lengths: Array) -> tuple[Array, Array]:
    """One of each set of nearly equal `lengths`, and which that is for each."""
    mantissas, exponents = np.frexp(lengths)
    rounded = np.ldexp(np.rint(np.ldexp(mantissas, _BITS)), exponents - _BITS)
    _, first, which = np.unique(rounded, return_index=True, return_inverse=True)
    return lengths[first], which


def _moments(lengths: Array, nodes: Array, degree: int) -> Array:
    """h ∫ exp(z h (1 - s)) P_n(s) ds over [0, 1] for each length h, as (length, n, node)."""
    zeta = np.outer(lengths, nodes)
    is_small = np.abs(zeta) < _SMALL
    count = degree + 1
    moments = np.empty((*zeta.shape, count), dtype=complex)
    moments[is_small] = np.exp(np.outer(zeta[is_small], 1 - _RULE.points)) @ _WEIGHTED[:, :count]
    # By parts: Σ_m (exp(ζ) P^(m)(0) - P^(m)(1)) / ζ^(m+1).
    large = zeta[~is_small, None]
    powers = (1 / large) ** np.arange(1, count + 1)
    from_start = np.exp(large) * (powers @ AT_START[:count, :count].T)
    moments[~is_small] = from_start - powers @ AT_END[:count, :count].T
    return np.ascontiguousarray((lengths[:, None, None] * moments).swapaxes(1, 2))


def _fill_for_constant(y: Array, level: float, start: float, step: float, nodes: Array) -> None:
    """y = level (exp(z t) - 1) / z at even steps after `start`, as (block, output, node)."""
    blocks, length, _ = y.shape
    within = np.expm1(np.outer(step * np.arange(1, length + 1), nodes))
    before = np.expm1(np.outer(start + step * length * np.arange(blocks), nodes))[:, None]
    np.multiply(before * (level / nodes), 1 + within, out=y)
    y += within * (level / nodes)


def _accumulate(y: Array, steps: Array, nodes: Array, state: Array) -> None:
    """Turn gains into y^n = exp(z steps[n]) y^(n-1) + gains[n], in place and from `state`.

    `y` is (block, output, node). The blocks advance side by side from zero, and then each takes
    over the one before, so that N outputs cost about 2√N passes of Python.
    """
    blocks, length, _ = y.shape
    is_even = steps.min() == steps.max()
    spans = np.resize(steps, (1 if is_even else blocks, length))[..., None]
    decays = np.exp(spans * nodes)
    for step in range(1, length):
        y[:, step] += decays[:, step] * y[:, step - 1]
    since_start = np.broadcast_to(np.exp(spans.cumsum(axis=1) * nodes), y.shape)
    for block, factors in zip(y, since_start, strict=True):
        block += factors * state
        state = block[-1]
