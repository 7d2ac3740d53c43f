"""The fractional integral of a function that is bounded near t = 0 and smooth after it.

    I^γ h(t) = 1/Γ(γ) ∫_0^t (t - s)^(γ-1) h(s) ds

Each octave [2^(k-1), 2^k) is cut into panels on which h is a polynomial, to rounding. The integral
is as smooth as h, so it is worked out at the panels' Gauss points only, and interpolated. Octaves
are filled in when first asked for, and a value does not depend on which others were asked for.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from cablefx.fractional.rules import OfTime, gauss
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError

_POINTS = 32
# What lies this many octaves before t adds less than rounding.
_DEPTH = 64
# A panel is fine once its last coefficients are this small beside its values ...
_RESOLVED = 1e-13
# ... or below this and no smaller after halving, which shows the noise of h itself.
_NOISY = 1e-9
# Rounding follows the largest value on a panel, so its halves may grow by this factor only.
_MOST_GROWTH = 8
# Values below this are losing their digits to underflow.
_NEGLIGIBLE = 1e-280
# The work grows as the square of an octave's panels. These hold several hundred periods.
_MOST_PANELS = 256

_RULE = gauss(_POINTS)
_TO_COEFFICIENTS = _RULE.to_legendre()
# Over a panel just before t, the variable is log(t - s), which takes more points.
_NEAR = gauss(2 * _POINTS)


@dataclass(frozen=True, eq=False)
class _Panels:
    """Panels in ascending order, with a function's `values` as (panel, Gauss point)."""

    starts: Array
    widths: Array
    values: Array

    def __call__(self, times: Array) -> Array:
        index = np.searchsorted(self.starts, times, side="right") - 1
        places = 2 * (times - self.starts[index]) / self.widths[index] - 1
        coefficients = self.values @ _TO_COEFFICIENTS
        return np.asarray(legendre.legval(places, coefficients.T[:, index], tensor=False))


class FractionalIntegral:
    """t^(-γ) I^γ h(t), which has the size of h, for an `order` γ in (0, 1)."""

    def __init__(self, function: OfTime, order: float) -> None:
        from scipy.special import eval_jacobi, poch

        self._function = function
        self._order = order
        # Both hold times in units of 2^k, by k, so that no power of a tiny time underflows.
        self._integrands: dict[int, _Panels] = {}
        self._integrals: dict[int, _Panels] = {}
        # From -1 to x, I^γ P_n = n!/Γ(n + 1 + γ) (1 + x)^γ P_n^(-γ,γ)(x).
        n = np.arange(_POINTS)[:, None]
        of_legendre = eval_jacobi(n, -order, order, 2 * _RULE.points - 1) / poch(n + 1, order)
        self._within = _TO_COEFFICIENTS @ (of_legendre * (2 * _RULE.points) ** order)

    def __call__(self, times: Array) -> Array:
        """Evaluate t^(-γ) I^γ h(t) at positive `times`, of shape (n,)."""
        fractions, octaves = np.frexp(times)
        values = np.empty(times.shape)
        with np.errstate(all="ignore"):
            for octave in np.unique(octaves).tolist():
                if octave not in self._integrals:
                    self._integrals[octave] = self._integrated(octave)
                chosen = octaves == octave
                values[chosen] = self._integrals[octave](fractions[chosen])
        return values

    def _integrand(self, octave: int) -> _Panels:
        if octave not in self._integrands:
            self._integrands[octave] = _resolved(lambda s: self._function(np.ldexp(s, octave)))
        return self._integrands[octave]

    def _integrated(self, octave: int) -> _Panels:
        order = self._order
        past = {2.0**-back: self._integrand(octave - back) for back in range(_DEPTH, -1, -1)}
        starts = np.concatenate([unit * panels.starts for unit, panels in past.items()])
        widths = np.concatenate([unit * panels.widths for unit, panels in past.items()])
        values = np.concatenate([panels.values for panels in past.values()])
        offsets = widths[:, None] * _RULE.points
        masses = values * widths[:, None] * _RULE.weights

        own = self._integrand(octave)
        rows = []
        for j in range(len(starts) - len(own.starts), len(starts)):
            gaps = starts[j] - (starts[:j] + widths[:j])
            is_far = gaps >= widths[:j] / 2
            distances = (starts[j] - starts[:j, None] - offsets[:j])[is_far].ravel()
            total = (offsets[j, :, None] + distances) ** (order - 1) @ masses[:j][is_far].ravel()
            for i in np.flatnonzero(~is_far):
                total += _nearby(values[i], widths[i], gaps[i] + offsets[j], order)
            total = total / math.gamma(order) + (widths[j] / 2) ** order * values[j] @ self._within
            rows.append(total / (starts[j] + offsets[j]) ** order)
        return _Panels(own.starts, own.widths, np.array(rows))


def _nearby(values: Array, width: float, gaps: Array, order: float) -> Array:
    """∫ (t - s)^(γ-1) h(s) ds over one panel, for times t at `gaps` past its end."""
    spans = np.log1p(width / gaps)
    depths = gaps[:, None] * np.expm1(spans[:, None] * _NEAR.points)
    heights = legendre.legval(1 - 2 * depths / width, values @ _TO_COEFFICIENTS)
    result: Array = (heights * (gaps[:, None] + depths) ** order) @ _NEAR.weights * spans
    return result


def _resolved(function: OfTime) -> _Panels:
    """Panels of [1/2, 1) on which `function` is a polynomial, or is not finite."""
    done: dict[float, tuple[float, Array]] = {}
    pending = [(0.5, 0.5, np.inf)]
    while pending:
        start, width, tail_before = pending.pop()
        values = function(start + width * _RULE.points)
        tail = np.abs(values @ _TO_COEFFICIENTS[:, -4:]).max() / (abs(values).max() + _NEGLIGIBLE)
        early, late = np.abs(values).reshape(2, -1).max(axis=1)
        is_resolved = tail <= _RESOLVED or tail_before / 4 < tail < _NOISY
        if np.isnan(tail) or (is_resolved and late <= _MOST_GROWTH * early + _NEGLIGIBLE):
            done[start] = (width, values)
        else:
            pending += [(start + width / 2, width / 2, tail), (start, width / 2, tail)]
        if len(done) + len(pending) > _MOST_PANELS:
            raise InputError("it oscillates too often to be integrated. End the run sooner.")
    widths, rows = zip(*done.values(), strict=True)
    return _Panels(np.array(list(done)), np.array(widths), np.array(rows))
