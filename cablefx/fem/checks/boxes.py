"""Integrals over cells, found by halving them wherever a function may vary much.

Cells and their pieces are taken as straight: these integrals judge data, and enter no result.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cablefx.expressions.intervals import Bounds
from cablefx.fem import quadrature
from cablefx.geometry import lattice
from cablefx.support.arrays import Array

# Forty halvings reach a feature of 1e-12 of a cell, which is near the rounding of coordinates.
_MOST_HALVINGS = 40
# Past this many boxes a random share goes on, with more weight. That keeps the integral unbiased.
_MOST_BOXES = 4000
# Halving ends when the boxes that are left can change the whole integral by this share at most.
_SETTLED = 3e-3


@dataclass(frozen=True)
class Integrand:
    """A function of points (axis, ...), with a way to bound it on boxes (axis, box, corner)."""

    values: Callable[[Array], Array]
    bounds: Callable[[Array], Bounds]


@dataclass(frozen=True, eq=False)
class Survey:
    """For each cell: the function's mean, and the least and greatest values that were met."""

    means: Array
    least: Array
    greatest: Array


def sample(function: Integrand, kind: str, corners: Array, degree: int) -> Survey:
    """Apply the Gauss rule of `degree` to boxes with `corners` (axis, box, corner)."""
    points, weights = quadrature.rule(kind, degree)
    shape_functions = lattice.map_into(kind, np.eye(corners.shape[2]), points)
    values = np.nan_to_num(function.values(corners @ shape_functions.T), posinf=0, neginf=0)
    return Survey(values @ weights / weights.sum(), values.min(axis=1), values.max(axis=1))


def halved(kind: str, corners: Array) -> Array:
    """The pieces of each box, one box after another."""
    count = corners.shape[2]
    piece_corners = np.vstack(list(lattice.pieces(kind, 2)))
    return (corners @ lattice.map_into(kind, np.eye(count), piece_corners).T).reshape(3, -1, count)


def spread(function: Integrand, corners: Array) -> Array:
    """How much the function may vary on each box; infinite where that is unknown."""
    low, high = function.bounds(corners)
    width = np.broadcast_to(high - low, corners.shape[1])
    return np.where(np.isnan(width), np.inf, width)


def survey(
    function: Integrand, kind: str, corners: Array, volumes: Array, magnitude: float
) -> Survey:
    """Integrate over cells to a small share of `magnitude`, or of what the search itself finds.

    Args:
        corners: Of the cells, as (axis, cell, corner).
        magnitude: What is known so far of the integral of |f| over the whole mesh.
    """
    cell_count = len(volumes)
    means = np.zeros(cell_count)
    least = np.full(cell_count, np.inf)
    greatest = np.full(cell_count, -np.inf)
    cells = np.arange(cell_count)
    shares = np.ones(cell_count)
    chance = np.random.default_rng(0)
    for halvings in range(_MOST_HALVINGS + 1):
        seen = sample(function, kind, corners, degree=5)
        np.minimum.at(least, cells, seen.least)
        np.maximum.at(greatest, cells, seen.greatest)
        measures = shares * volumes[cells]
        magnitude = max(magnitude, np.abs(means) @ volumes + np.abs(seen.means) @ measures)
        widths = spread(function, corners)
        doubts = widths * measures
        is_open = (widths > np.abs(seen.means) / 2) & (doubts > _SETTLED * magnitude / len(cells))
        if halvings == _MOST_HALVINGS or doubts[is_open].sum() <= _SETTLED * magnitude:
            is_open[:] = False
        np.add.at(means, cells[~is_open], (shares * seen.means)[~is_open])
        if not is_open.any():
            break
        odds = _odds(doubts, is_open)
        goes_on = chance.random(len(odds)) < odds
        corners = halved(kind, corners[:, goes_on])
        pieces = len(lattice.pieces(kind, 2))
        cells = np.repeat(cells[goes_on], pieces)
        shares = np.repeat(shares[goes_on] / odds[goes_on] / pieces, pieces)
    return Survey(means, least, greatest)


def _odds(doubts: Array, is_open: Array) -> Array:
    """The probability with which each box is halved again: the more doubt, the higher."""
    if is_open.sum() <= _MOST_BOXES:
        return 1.0 * is_open
    ceiling = doubts[is_open & np.isfinite(doubts)].max(initial=np.finfo(float).tiny)
    priority = np.where(is_open, np.minimum(doubts, ceiling) / ceiling, 0)
    odds: Array = np.minimum(_MOST_BOXES * priority / priority.sum(), 1)
    return odds
