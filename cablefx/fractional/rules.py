"""What all integrators of signals share: rules on [0, 1], and panels that halve towards t = 0.

Four integrators build on this. Each halves its panels by another test, since each owes its caller
something else:

- `averages.py` gives two integrals for each of millions of steps, and keeps no panel.
- `moments.py` gives the same for a vector. A value costs an assembly, so its rules are short.
- `integral.py` needs a smooth function to rounding, relative to its size in each octave of t.
- The Laplace transform's pieces keep a polynomial on each panel, to a tolerance that users choose.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from cablefx.support.arrays import Array
from cablefx.support.errors import InputError

type OfTime = Callable[[Array], Array]

# In a panel that is narrower than this many roundings, a rule's points would begin to merge.
NARROWEST = 256
# More unsettled panels than this are noise, which halving cannot settle.
MOST_UNSETTLED = 400_000
# Panels halve towards t = 0 this often, which leaves 1e-9 of the integral of t^-0.7.
GRADED_PANELS = 100
# A stronger singularity is followed nearly to the smallest number: 2^-900 is 1e-271.
_DEEPEST_PANEL = 900
# Two sums from different depths, each with a ratio of two panels, need this many panels.
_LEAST_DEPTH = 4
# A remainder below this share of the integral above it needs no second opinion.
_NEGLIGIBLE = 1e-9
# Bounded data give a ratio of 1/2 between panels, and then nothing is left below the last.
_SINGULAR_RATIO = 0.55
# 1/t gives a ratio of 1, up to rounding, and has no integral.
_DIVERGENT_RATIO = 1 - 1e-9


@dataclass(frozen=True, eq=False)
class Rule:
    """A quadrature rule on [0, 1]: ∫ f ≈ weights · f(points)."""

    points: Array
    weights: Array

    def to_legendre(self) -> Array:
        """Return M such that f(points) @ M are the Legendre coefficients of f on [0, 1]."""
        return np.linalg.inv(legendre.legvander(2 * self.points - 1, len(self.points) - 1)).T


def gauss(count: int) -> Rule:
    """Gauss's rule of `count` points."""
    points, weights = legendre.leggauss(count)
    return Rule((points + 1) / 2, weights / 2)


def lobatto(count: int) -> Rule:
    """Lobatto's rule of `count` points, two of which are the ends."""
    polynomial = legendre.Legendre.basis(count - 1)
    points = np.concatenate([[-1], polynomial.deriv().roots().real, [1]])
    weights = 1 / (count * (count - 1) * polynomial(points) ** 2)
    return Rule((points + 1) / 2, weights)


def remainder_below(last: float, previous: float) -> float:
    """The integral from 0 to the `last` of some panels that halve towards 0.

    For a power of t their integrals form a geometric series, with the ratio q = last / previous,
    so the remainder is last × q / (1 - q). It is NaN where the integral does not exist.
    """
    with np.errstate(all="ignore"):
        ratio = np.float64(last) / previous
    if np.isfinite(last) and not ratio > _SINGULAR_RATIO:
        return 0.0
    return float(last * ratio / (1 - ratio)) if ratio < _DIVERGENT_RATIO else np.nan


def singular_part(function: OfTime, above: float, rule: Rule) -> tuple[float, float]:
    """Integrate `function` over [0, 2^-GRADED_PANELS], and return that with its uncertainty.

    The result is refined only if it matters beside `above`, the integral over the rest.

    For one power of t the panels form a geometric series. With several powers the strongest must
    first prevail, so the panels go deeper, and the sums from two depths are compared.
    """

    def panels(shallowest: int, deepest: int) -> Array:
        """The integrals over [2^-k, 2^(1-k)], for k from `shallowest` to `deepest`."""
        edges = 0.5 ** np.arange(shallowest, deepest + 1)
        points = edges * (1 + rule.points[:, None])
        result: Array = edges * (rule.weights @ function(points.ravel()).reshape(points.shape))
        return result

    previous, last = panels(GRADED_PANELS - 1, GRADED_PANELS)
    shallow = remainder_below(last, previous)
    if abs(shallow) <= _NEGLIGIBLE * abs(above):
        return shallow, 0.0
    deeper = np.append([previous, last], panels(GRADED_PANELS + 1, _DEEPEST_PANEL))
    depth = int(np.isfinite(np.append(deeper, np.nan)).argmin())  # Large data overflow sooner.
    if depth < _LEAST_DEPTH:
        return shallow, 0.0

    def summed_to(end: int) -> float:
        """The new panels before `end`, and the series beyond. The first two are counted above."""
        return deeper[2:end].sum() + remainder_below(deeper[end - 1], deeper[end - 2])

    from_halfway = summed_to(depth // 2)
    from_bottom = summed_to(depth)
    return from_bottom, abs(from_bottom - from_halfway)


def require_integrable(key: str, integral: float) -> None:
    """Refuse the data of `key` if their `integral` from t = 0 does not exist."""
    if not np.isfinite(integral):
        raise InputError(
            f"{key}: it is too singular at t = 0 to integrate. Keep its powers of t above -1."
        )
