"""Triangles to draw: a flat mesh's own, or those of a cut through a volume."""

from dataclasses import dataclass

import numpy as np

from cablefx.plots.results import Grid
from cablefx.support.arrays import Array

# Each kind of cell as simplices, in XDMF's order of corners.
_SIMPLICES = {
    "triangle": [[0, 1, 2]],
    "quadrilateral": [[0, 1, 2], [0, 2, 3]],
    "tetrahedron": [[0, 1, 2, 3]],
    "hexahedron": [
        [0, 1, 2, 6],
        [0, 2, 3, 6],
        [0, 3, 7, 6],
        [0, 7, 4, 6],
        [0, 4, 5, 6],
        [0, 5, 1, 6],
    ],
}
# The edges that a plane cuts, by the number of corners below it, with corners sorted by height.
_CUTS = {
    1: [[(0, 1), (0, 2), (0, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 3), (1, 3), (2, 3)]],
}


@dataclass(frozen=True, eq=False)
class Plane:
    """Triangles on two `axes`. Each point lies a `share` of the way along one of `edges`."""

    axes: list[int]
    place: str
    points: Array
    triangles: Array
    edges: Array
    share: Array

    def values(self, u: Array) -> Array:
        """A field at the points."""
        return u[self.edges[:, 0]] * (1 - self.share) + u[self.edges[:, 1]] * self.share


def triangles(grid: Grid) -> Array:
    """The cells of a two-dimensional mesh as triangles."""
    return grid.cells[:, _SIMPLICES[grid.cell]].reshape(-1, 3)


def middle_slice(grid: Grid) -> Plane:
    """A flat mesh itself, or the cut through a volume's middle across its thinnest direction."""
    if grid.axes == 2:
        nodes = np.arange(len(grid.points))
        return Plane(
            [0, 1],
            "",
            grid.points[:, :2],
            triangles(grid),
            np.column_stack([nodes, nodes]),
            0.0 * nodes,
        )
    extent = np.ptp(grid.points, axis=0)
    normal = 2 - int(np.argmin(extent[::-1].round(9)))
    height = grid.points[:, normal]
    middles = height[grid.cells].mean(axis=1)
    level = (height.min() + height.max()) / 2
    if not (
        (height[grid.cells].min(axis=1) < level) & (height[grid.cells].max(axis=1) >= level)
    ).any():
        level = middles[np.abs(middles - level).argmin()]  # The middle falls between two bodies.
    below = height[grid.cells] < level
    cut = grid.cells[below.any(axis=1) & ~below.all(axis=1)][:, _SIMPLICES[grid.cell]].reshape(
        -1, 4
    )
    cut = np.take_along_axis(cut, height[cut].argsort(axis=1), axis=1)
    counts = (height[cut] < level).sum(axis=1)
    edges = np.vstack(
        [cut[counts == count][:, np.array(ends)].reshape(-1, 2) for count, ends in _CUTS.items()]
    )
    share = (level - height[edges[:, 0]]) / np.diff(height[edges])[:, 0]
    axes = [axis for axis in range(3) if axis != normal]
    ends = grid.points[:, axes][edges]
    points = ends[:, 0] + share[:, None] * (ends[:, 1] - ends[:, 0])
    place = (
        f", slice at {'xyz'[normal]} = {round(level / extent[normal], 6) * extent[normal] + 0:.4g}"
    )
    return Plane(axes, place, points, np.arange(len(points)).reshape(-1, 3), edges, share)
