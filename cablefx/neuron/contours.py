"""Turns a Neurolucida soma's outlines into a chain of frusta with the area that NEURON gives it."""

import numpy as np

from cablefx.support.arrays import Array
from cablefx.support.errors import InputError

# NEURON's numbers: of points spread evenly along an outline, and of slices across the soma.
_SAMPLES = 101
_SLICES = 21
_FLAT = 1e-6  # An outline this much narrower than long is a line.


def soma_chain(outlines: list[Array]) -> tuple[Array, Array]:
    """The centres and radii of at least three circles, for outlines of shape (points, 3)."""
    if len(outlines) == 1:
        return _slices(outlines[0])
    circles = np.array([_circle(outline) for outline in outlines])
    # Neurites need an inner point to hang on, and one on a frustum changes nothing.
    circles = np.insert(circles, 1, circles[:2].mean(axis=0), axis=0)
    return circles[:, :3], circles[:, 3]


def overlap(first: Array, second: Array) -> bool:
    """Whether the boxes around two outlines meet, seen along z."""
    lowest = np.maximum(first.min(axis=0), second.min(axis=0))
    highest = np.minimum(first.max(axis=0), second.max(axis=0))
    return bool((lowest <= highest)[:2].all())


def _resampled(outline: Array) -> Array:
    """Resample an outline at equal distances in the xy plane, from its first point to its last."""
    reach = np.append(0, np.linalg.norm(np.diff(outline[:, :2], axis=0), axis=1).cumsum())
    stations = np.linspace(0, reach[-1], _SAMPLES)
    return np.column_stack([np.interp(stations, reach, axis) for axis in outline.T])


def _circle(outline: Array) -> Array:
    """An outline's centre, and the mean of two radii: the mean distance, and perimeter / 2π."""
    points = _resampled(outline)
    centre = points.mean(axis=0)
    perimeter = np.linalg.norm(outline - np.roll(outline, 1, axis=0), axis=1).sum()
    distance = np.linalg.norm(points - centre, axis=1).mean()
    return np.append(centre, (distance + perimeter / (2 * np.pi)) / 2)


def _slices(outline: Array) -> tuple[Array, Array]:
    """Circles along the outline's longest axis, each as wide as the outline is there."""
    points = _resampled(outline)
    centre = points.mean(axis=0)
    _, spreads, (major, minor, _) = np.linalg.svd(points - centre, full_matrices=False)
    major = major * np.sign(major[np.abs(major).argmax()])
    minor = minor * [1, 1, 0]
    if spreads[1] * np.linalg.norm(minor) <= _FLAT * spreads[0]:
        raise InputError("the soma's outline encloses nothing in the xy plane. Trace it again.")
    along = (points - centre) @ major
    across = (points - centre) @ minor / np.linalg.norm(minor)

    ring = np.roll(np.arange(_SAMPLES), -along.argmax())
    turn = along[ring].argmin()
    sides = [_advancing(side, along) for side in (ring[:turn][::-1], ring[turn:])]
    reached = np.sort(along[np.concatenate(sides)])
    stations = np.linspace(reached[1], reached[-2], _SLICES)
    one, other = (np.interp(stations, along[side], across[side]) for side in sides)
    radii = np.abs(one - other) / 2
    radii[[0, -1]] = (radii[[0, -1]] + radii[[1, -2]]) / 2  # So that neither end is a point.
    return centre + np.outer(stations, major), radii


def _advancing(side: Array, along: Array) -> Array:
    """Those points of one side that lie farther along the axis than all before them."""
    farthest = np.maximum.accumulate(along[side])
    return side[np.append(True, np.diff(farthest) > 0)]
