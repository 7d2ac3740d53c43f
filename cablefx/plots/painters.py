"""One painter for each kind of mesh. Each sets up its axes once, then paints any snapshot."""

from abc import ABC, abstractmethod

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from cablefx.plots.results import SnapshotMesh, in_order
from cablefx.plots.slices import middle_slice, triangles
from cablefx.plots.units import AxisUnits
from cablefx.support.arrays import Array

# The axes are about 300 points wide, so this times radius / extent is a diameter drawn to scale.
_POINTS_PER_RADIUS = 600
# In points. Thin dendrites are drawn wider than they are, and a soma does not cover them.
_THINNEST = 1.5
_THICKEST = 40
# A flat mesh more slender than this is stretched, since to scale it would be a line.
_MOST_SLENDER = 8
# No side of a surface's box is shorter than this share of the longest, to leave room for ticks.
_FLATTEST_BOX = 0.25


class Painter(ABC):
    """Shows snapshots on `axes`. `place` says where a slice was cut, if one was."""

    def __init__(self, axes: Axes, units: AxisUnits, place: str = "") -> None:
        self.axes = axes
        self._units = units
        self._place = place

    def paint(self, t: float, u: Array) -> None:
        """Show the values `u` at the grid's points, of shape (points,), as those at time `t`."""
        self._show(u)
        self.axes.set_title(self._units.moment(t) + self._place)

    @abstractmethod
    def _show(self, u: Array) -> None: ...

    def _label(self, shown: list[int], scale: Normalize) -> None:
        """Name the two coordinates that are shown, and add the colour bar."""
        self.axes.set_xlabel(self._units.axis_label(shown[0]))
        self.axes.set_ylabel(self._units.axis_label(shown[1]))
        self.axes.figure.colorbar(
            ScalarMappable(scale),
            ax=self.axes,
            label=self._units.value_label,
            shrink=0.85,
            format=ScalarFormatter(useOffset=False, useMathText=True),
        )


class LinePainter(Painter):
    """Draws snapshots on an unbranched cable, as u against the places `along` it."""

    def __init__(
        self, figure: Figure, along: Array, label: str, units: AxisUnits, scale: Normalize
    ) -> None:
        super().__init__(figure.add_subplot(), units)
        self._order = in_order(along)
        x = along[self._order]
        # A first line across the whole scale sets limits that suit every snapshot.
        whole_scale = np.linspace(scale.vmin or 0, scale.vmax or 0, len(x))
        (self._line,) = self.axes.plot(x, whole_scale)
        self.axes.set(xlabel=label, ylabel=units.value_label)

    def _show(self, u: Array) -> None:
        self._line.set_ydata(u[self._order])


class TreePainter(Painter):
    """Draws a neuron or another network of intervals, seen along its thinnest direction."""

    def __init__(
        self, figure: Figure, grid: SnapshotMesh, units: AxisUnits, scale: Normalize
    ) -> None:
        super().__init__(figure.add_subplot(), units)
        self._cells = grid.cells
        widest_first = np.argsort(-grid.extent, kind="stable")
        shown = sorted(widest_first[:2].tolist())
        radius = np.zeros(len(grid.points)) if grid.radius is None else grid.radius
        widths = _POINTS_PER_RADIUS * radius[grid.cells[:, 1]] / (grid.extent.max() or 1.0)
        self._segments = LineCollection(
            list(grid.points[:, shown][grid.cells]),
            norm=scale,
            linewidths=widths.clip(_THINNEST, _THICKEST),
            capstyle="round",
        )
        self.axes.add_collection(self._segments)
        self.axes.set_aspect("equal", adjustable="datalim")
        self.axes.autoscale()
        self._label(shown, scale)

    def _show(self, u: Array) -> None:
        self._segments.set_array(u[self._cells].mean(axis=1))


class SurfacePainter(Painter):
    """Draws a surface in space, with one colour for each triangle."""

    def __init__(
        self, figure: Figure, grid: SnapshotMesh, units: AxisUnits, scale: Normalize
    ) -> None:
        axes = figure.add_subplot(projection="3d")
        super().__init__(axes, units)
        self._triangles = triangles(grid)
        self._faces = Poly3DCollection(grid.points[self._triangles], norm=scale, antialiased=False)
        axes.add_collection3d(self._faces)
        axes.set(zlabel=units.axis_label(2))
        axes.locator_params(nbins=4)
        sides = grid.extent.clip(min=_FLATTEST_BOX * grid.extent.max())
        axes.set_box_aspect(sides, zoom=0.88)  # At full size, the labels are cut off.
        self._label([0, 1], scale)

    def _show(self, u: Array) -> None:
        self._faces.set_array(u[self._triangles].mean(axis=1))


class PlanePainter(Painter):
    """Draws a flat mesh, or a slice through a volume."""

    def __init__(
        self, figure: Figure, grid: SnapshotMesh, units: AxisUnits, scale: Normalize
    ) -> None:
        plane = middle_slice(grid)
        super().__init__(figure.add_subplot(), units, plane.place)
        self._plane = plane
        x, y = plane.points.T
        self._image = self.axes.tripcolor(
            x, y, np.zeros(len(x)), triangles=plane.triangles, shading="gouraud", norm=scale
        )
        sides = grid.extent[plane.axes]
        is_slender = sides.max() >= _MOST_SLENDER * sides.min()
        self.axes.set_aspect("auto" if is_slender else "equal")
        self.axes.margins(0)
        self._label(plane.axes, scale)

    def _show(self, u: Array) -> None:
        self._image.set_array(self._plane.values(u))


def painter_for(figure: Figure, grid: SnapshotMesh, units: AxisUnits, scale: Normalize) -> Painter:
    """The painter that suits `grid`, for values within `scale`."""
    if grid.along is not None:
        return LinePainter(figure, grid.along, grid.along_label(units), units, scale)
    if grid.cell == "interval":
        return TreePainter(figure, grid, units, scale)
    if grid.axes == 3 and grid.cell in ("triangle", "quadrilateral"):
        return SurfacePainter(figure, grid, units, scale)
    return PlanePainter(figure, grid, units, scale)
