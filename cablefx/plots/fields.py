"""Snapshots: a space-time map in 1D, a field in 2D, a slice or surface in 3D, and a neuron."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.animation import PillowWriter
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from cablefx.plots.results import Results
from cablefx.plots.slices import middle_slice, triangles
from cablefx.plots.style import canvas, saved
from cablefx.support.arrays import Array

_MOST_FRAMES = 200
type _Painter = Callable[[float, Array], None]


def picture(path: Path, run: Results, time: float | None) -> None:
    """The field nearest `time`, or the last; on a line, all of them."""
    with saved(path, 7, 5.2) as figure:
        if run.grid.axes == 1 and time is None and len(run.snapshots) > 1:
            _space_time(figure, run)
            return
        index = -1
        if time is not None:
            index = min(
                range(len(run.snapshots)),
                key=lambda k: abs(run.snapshot(k, values=False)[0] - time),
            )
        t, u = run.snapshot(index)
        _painter(figure, run, Normalize(u.min(), u.max()))(t, u)


def animation(path: Path, run: Results) -> None:
    """The snapshots as a GIF, on one colour scale."""
    frames = _spread(len(run.snapshots))
    ranges = np.array([(u.min(), u.max()) for _, u in map(run.snapshot, frames)])
    with canvas(7, 5.2) as figure:
        paint, writer = (
            _painter(figure, run, Normalize(ranges.min(), ranges.max())),
            PillowWriter(fps=8),
        )
        with writer.saving(figure, path, dpi=90):
            for frame in frames:
                paint(*run.snapshot(frame))
                writer.grab_frame()


def _spread(count: int) -> list[int]:
    return np.unique(
        np.linspace(0, count - 1, min(count, _MOST_FRAMES)).round().astype(int)
    ).tolist()


def _space_time(figure: Figure, run: Results) -> None:
    x = run.grid.points[:, 0]
    order = x.argsort()
    times, values = zip(*map(run.snapshot, _spread(len(run.snapshots))), strict=True)
    axes = figure.subplots()
    image = axes.pcolormesh(x[order], times, np.array(values)[:, order], shading="nearest")
    axes.set(xlabel=run.label("x"), ylabel=run.label("t"), ylim=(times[0], times[-1]))
    figure.colorbar(image, label=run.label("u"))


def _painter(figure: Figure, run: Results, scale: Normalize) -> _Painter:
    """Set up the axes for this kind of mesh, and return what paints a snapshot on them."""
    grid, place = run.grid, ""
    is_surface = grid.axes == 3 and grid.cell in ("triangle", "quadrilateral")
    axes: Any = figure.add_subplot(projection="3d" if is_surface else None)
    extent = np.ptp(grid.points, axis=0)
    shown = sorted(np.argsort(-extent, kind="stable")[:2])

    if grid.axes == 1:
        order = grid.points[:, 0].argsort()
        (line,) = axes.plot(
            grid.points[order, 0], np.linspace(scale.vmin or 0, scale.vmax or 0, len(order))
        )
        axes.set(xlabel=run.label("x"), ylabel=run.label("u"))

        def update(u: Array) -> None:
            line.set_ydata(u[order])
    elif is_surface or grid.cell == "interval":
        cells = triangles(grid) if is_surface else grid.cells
        if is_surface:
            shapes = Poly3DCollection(grid.points[cells], norm=scale, antialiased=False)
            axes.add_collection3d(shapes)
            axes.set(zlabel="z")
            axes.locator_params(nbins=4)
            axes.set_box_aspect(extent.clip(extent.max() / 4), zoom=0.88)
            shown = [0, 1]
        else:
            # Thin dendrites are drawn wider than they are, to stay visible.
            radius = np.zeros(len(cells)) if grid.radius is None else grid.radius[cells[:, 1]]
            widths = (600 * radius / max(extent.max(), 1e-300)).clip(1.5, 40)
            shapes = LineCollection(
                list(grid.points[:, shown][cells]), norm=scale, linewidths=widths, capstyle="round"
            )
            axes.add_collection(shapes)
            axes.set_aspect("equal", adjustable="datalim")
            axes.autoscale()

        def update(u: Array) -> None:
            shapes.set_array(u[cells].mean(axis=1))
    else:
        plane = middle_slice(grid)
        shown, place = plane.axes, plane.place
        image = axes.tripcolor(
            *plane.points.T,
            plane.triangles,
            np.zeros(len(plane.points)),
            shading="gouraud",
            norm=scale,
        )
        axes.set_aspect("equal" if extent[shown].max() < 8 * extent[shown].min() else "auto")
        axes.margins(0)

        def update(u: Array) -> None:
            image.set_array(plane.values(u))

    if grid.axes > 1:
        axes.set(xlabel=run.label("xyz"[shown[0]]), ylabel=run.label("xyz"[shown[1]]))
        bar = figure.colorbar(ScalarMappable(scale), ax=axes, label=run.label("u"), shrink=0.85)
        bar.formatter.set_useOffset(False)  # type: ignore[attr-defined]

    def paint(t: float, u: Array) -> None:
        update(u)
        axes.set_title(f"t = {t:.6g}{' ms' * run.is_neuron}{place}")

    return paint
