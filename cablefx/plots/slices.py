"""Triangles to draw: a flat mesh's own, or those of a cut through a volume."""

from dataclasses import dataclass

import numpy as np

from cablefx.plots.results import SnapshotMesh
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
    """Triangles to draw, whose points lie on edges of the mesh.

    Attributes:
        axes: The two coordinates that lie in the plane.
        place: Where the cut is, for the end of a title.
        points: Those two coordinates, of shape (points, 2).
        triangles: Their corners, of shape (triangles, 3).
        edges: The two points of the mesh between which each point lies, of shape (points, 2).
        share: How far along that edge it lies, of shape (points,).
    """

    axes: list[int]
    place: str
    points: Array
    triangles: Array
    edges: Array
    share: Array

    def values(self, u: Array) -> Array:
        """Interpolate a field from the mesh's points to the points of this plane."""
        return u[self.edges[:, 0]] * (1 - self.share) + u[self.edges[:, 1]] * self.share


def triangles(grid: SnapshotMesh) -> Array:
    """The cells of a two-dimensional mesh as triangles."""
    return grid.cells[:, _SIMPLICES[grid.cell]].reshape(-1, 3)


def middle_slice(grid: SnapshotMesh) -> Plane:
    """A flat mesh itself, or the cut through a volume's middle across its thinnest direction."""
    if grid.axes == 2:
        return _whole(grid)
    # Of sides that are equal but for rounding, the last is cut, so a cube shows x and y.
    normal = 2 - int(np.argmin(grid.extent[::-1].round(9)))
    axes = [axis for axis in range(3) if axis != normal]
    height = grid.points[:, normal]
    level = _level(height[grid.cells])
    edges = _cut_edges(grid, height, level)
    low, high = height[edges].T
    share = (level - low) / (high - low)
    ends = grid.points[:, axes][edges]
    points = ends[:, 0] + share[:, None] * (ends[:, 1] - ends[:, 0])
    # Rounded against the thickness, so that the title says 0 and not -1e-17.
    thickness = grid.extent[normal]
    rounded = round(level / thickness, 6) * thickness + 0
    place = f", slice at ${'xyz'[normal]}$ = {rounded:.4g}"
    return Plane(axes, place, points, np.arange(len(points)).reshape(-1, 3), edges, share)


def _whole(grid: SnapshotMesh) -> Plane:
    nodes = np.arange(len(grid.points))
    edges = np.column_stack([nodes, nodes])
    return Plane([0, 1], "", grid.points[:, :2], triangles(grid), edges, np.zeros(len(nodes)))


def _is_cut(corner_heights: Array, level: float) -> Array:
    below = corner_heights < level
    return np.asarray(below.any(axis=1) & ~below.all(axis=1))


def _level(corner_heights: Array) -> float:
    """The height at which to cut cells whose corners have these heights, (cells, corners)."""
    middle = (corner_heights.min() + corner_heights.max()) / 2
    if _is_cut(corner_heights, middle).any():
        return float(middle)
    # The middle falls between two bodies, so the nearest cell is cut.
    centres = corner_heights.mean(axis=1)
    return float(centres[np.abs(centres - middle).argmin()])


def _cut_edges(grid: SnapshotMesh, height: Array, level: float) -> Array:
    """The edges that cross `level`, lower end first. Each three in a row make a triangle."""
    cells = grid.cells[_is_cut(height[grid.cells], level)]
    tetrahedra = cells[:, _SIMPLICES[grid.cell]].reshape(-1, 4)
    tetrahedra = np.take_along_axis(tetrahedra, height[tetrahedra].argsort(axis=1), axis=1)
    corners_below = (height[tetrahedra] < level).sum(axis=1)
    edges = [
        tetrahedra[corners_below == count][:, np.array(ends)].reshape(-1, 2)
        for count, ends in _CUTS.items()
    ]
    return np.vstack(edges)
