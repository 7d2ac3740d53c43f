"""Snapshots: which to show, as one picture or as an animation."""

from pathlib import Path

import numpy as np
from matplotlib.animation import PillowWriter
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from cablefx.plots.painters import painter_for
from cablefx.plots.results import Results, SnapshotMesh, in_order
from cablefx.plots.style import canvas, saved, spans_decades
from cablefx.plots.units import AxisUnits
from cablefx.support.arrays import Array

_SIZE = (7, 5.2)  # Inches.
# A GIF's frames are all held in memory, and a map has no pixels for more rows.
_MOST_FRAMES = 200
_FRAMES_PER_SECOND = 8
_FRAME_DPI = 90
# Peaks that differ by less than this share look alike, and count as equal.
_SAME_PEAK = 1e-6


def picture(path: Path, run: Results, time: float | None) -> None:
    """Draw the snapshot nearest `time`.

    Without a time, an unbranched cable shows all its snapshots, a branched neuron its peak, and any
    other mesh the last.
    """
    with saved(path, *_SIZE) as figure:
        if time is not None:
            nearest = np.abs(run.snapshot_times() - time).argmin()
            _snapshot(figure, run, int(nearest))
        elif run.grid.along is not None and len(run.snapshots) > 1:
            _space_time(figure, run, run.grid.along)
        elif run.units.has_offset:  # By the end, a cell is usually back at rest.
            _snapshot(figure, run, _peak(run))
        else:
            _snapshot(figure, run, -1)


def single(grid: SnapshotMesh, units: AxisUnits, t: float, u: Array) -> Figure:
    """Draw one field from memory: the values `u` at the grid's points, at time `t`."""
    with canvas(*_SIZE) as figure:
        painter_for(figure, grid, units, Normalize(u.min(), u.max())).paint(t, u)
    return figure


def animation(path: Path, run: Results) -> None:
    """Write the snapshots as an animated GIF, on one colour scale."""
    frames = _spread(len(run.snapshots))
    ranges = np.array([(u.min(), u.max()) for _, u in map(run.snapshot, frames)])
    scale = Normalize(ranges.min(), ranges.max())
    writer = PillowWriter(fps=_FRAMES_PER_SECOND)
    with canvas(*_SIZE) as figure:
        painter = painter_for(figure, run.grid, run.units, scale)
        with writer.saving(figure, path, dpi=_FRAME_DPI):
            for frame in frames:
                t, u = run.snapshot(frame)
                painter.paint(t, u)
                writer.grab_frame()


def _peak(run: Results) -> int:
    """The snapshot in which some point is furthest from its initial value, up or down.

    A clamp holds that distance for many snapshots. Of those, the one that has changed most on
    average is taken.
    """
    _, initial = run.snapshot(0)
    count = len(run.snapshots)
    largest = np.zeros(count)
    average = np.zeros(count)
    for index in range(count):
        _, u = run.snapshot(index)
        change = np.abs(u - initial)
        largest[index] = change.max()
        average[index] = change.mean()
    tied = np.flatnonzero(largest >= (1 - _SAME_PEAK) * largest.max())
    return int(tied[average[tied].argmax()])


def _spread(count: int) -> list[int]:
    """At most `_MOST_FRAMES` of `range(count)`, evenly spaced, with the first and the last."""
    places = np.linspace(0, count - 1, min(count, _MOST_FRAMES))
    return np.unique(places.round().astype(int)).tolist()


def _snapshot(figure: Figure, run: Results, index: int) -> None:
    t, u = run.snapshot(index)
    scale = Normalize(u.min(), u.max())
    painter_for(figure, run.grid, run.units, scale).paint(t, u)


def _space_time(figure: Figure, run: Results, x: Array) -> None:
    order = in_order(x)
    snapshots = [run.snapshot(index) for index in _spread(len(run.snapshots))]
    times = np.array([t for t, _ in snapshots])
    values = np.array([u[order] for _, u in snapshots])
    axes = figure.subplots()
    if spans_decades(run.times) and len(times) > 2:
        times, values = times[1:], values[1:]  # The axis has no place for t = 0.
        axes.set_yscale("log")
        rows = np.concatenate([times[:1], np.sqrt(times[:-1] * times[1:]), times[-1:]])
        x = x[order]
        columns = np.concatenate([x[:1], (x[:-1] + x[1:]) / 2, x[-1:]])
        image = axes.pcolormesh(columns, rows, values)
    else:
        image = axes.pcolormesh(x[order], times, values, shading="nearest")
    axes.set(xlabel=run.grid.along_label(run.units), ylabel=run.units.time_label)
    axes.set_ylim(times[0], times[-1])
    figure.colorbar(image, label=run.units.value_label)
