"""Turns a Neurolucida soma's outlines into a chain of frusta with the area that NEURON gives it."""

import numpy as np

from cablefx.support.arrays import Array
from cablefx.support.errors import InputError

# NEURON's numbers: of points spread evenly along an outline, and of slices across the soma.
_SAMPLES = 101
_SLICES = 21
_FLAT = 1e-6  # An outline this much narrower than long is a line.
_PINCHED = 1e-3  # A slice this much thinner than the widest cuts the soma in two.
# A hand overshoots where it closes an outline. A loop below this share of the rest is such a slip.
_SLIP = 0.02
# The search for a crossing compares all pairs of edges, so a longer outline is thinned.
_MOST_CORNERS = 500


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


def crossing(outline: Array) -> tuple[int, int] | None:
    """The rows at which two edges begin that meet in the xy plane and cut off a sizeable loop."""
    rows = np.arange(0, len(outline), len(outline) // _MOST_CORNERS + 1)
    corners = _in_plane(outline[rows])
    edges = np.roll(corners, -1) - corners
    one, other = np.triu_indices(len(rows), 2)
    gap = corners[other] - corners[one]
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = _cross(gap, edges[[other, one]]) / _cross(edges[one], edges[other])
    meet = ((shares >= 0) & (shares <= 1)).all(axis=0)
    one, other = one[meet], other[meet]
    at = corners[one] + shares[0, meet] * edges[one]
    # Twice the area that the edges sweep, up to each corner and up to each meeting.
    swept = np.append(0, _cross(corners, edges).cumsum())
    loop = swept[other] + _cross(corners[other], at) - swept[one] - _cross(corners[one], at)
    smaller, larger = np.sort(np.abs([loop, swept[-1] - loop]), axis=0)
    found = np.flatnonzero(smaller > _SLIP * larger + _FLAT * np.abs(corners).max() ** 2)
    return (rows[one[found[0]]], rows[other[found[0]]]) if found.size else None


def coverage(outline: Array, centres: Array, radii: Array) -> float:
    """The area of a chain's lengthwise section, over the area within its outline."""
    corners = _in_plane(outline)
    enclosed = abs(_cross(corners, np.roll(corners, -1)).sum()) / 2
    section = np.linalg.norm(np.diff(centres, axis=0), axis=1) @ (radii[1:] + radii[:-1])
    return float(section / max(enclosed, _FLAT * section))


def _in_plane(outline: Array) -> Array:
    """An outline's points as x + iy, from their mean."""
    corners = outline[:, 0] + 1j * outline[:, 1]
    return corners - corners.mean()


def _cross(first: Array, second: Array) -> Array:
    return (first.conj() * second).imag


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
    if radii.min() <= _PINCHED * radii.max():
        raise InputError("the soma's outline narrows to a line or a point. Trace it again.")
    return centre + np.outer(stations, major), radii


def _advancing(side: Array, along: Array) -> Array:
    """Those points of one side that lie farther along the axis than all before them."""
    farthest = np.maximum.accumulate(along[side])
    return side[np.append(True, np.diff(farthest) > 0)]
