"""Panels of curves against time, in which each curve can be told from the others.

In one run, colour tells the traces apart. In an overlay, colour tells the runs apart and dashes
the traces; when the dashes run out, the traces get panels of their own.
"""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import batched
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.typing import ColorType, LineStyleType

from cablefx.plots.style import plain, saved, spans_decades
from cablefx.plots.units import AxisUnits
from cablefx.support.arrays import Array

_DASHES: tuple[LineStyleType, ...] = ("solid", "dashed", "dotted", "dashdot")
_PALETTE = colormaps["tab10"]
# A longer legend is taller than its panel.
_MOST_LABELS = 20
# For one quantity. With more, a picture no longer fits a screen, so traces share panels again.
_MOST_PANELS = 24
# So many panels go in one column. More go in rows of this length.
_STACK = 3


@dataclass(frozen=True, eq=False)
class Curve:
    """The trace `name` of the run with the number `run`. Both arrays have shape (points,).

    Attributes:
        recordings: The times and values of each measurement of it, to be drawn underneath.
    """

    run: int
    name: str
    times: Array
    values: Array
    recordings: tuple[tuple[Array, Array], ...] = ()


@dataclass(frozen=True)
class Panel:
    """The curves of one quantity in a picture, and the description of their vertical axis."""

    label: str
    curves: list[Curve]
    is_logarithmic: bool = False
    limits: tuple[float, float] | None = None

    @property
    def names(self) -> list[str]:
        """The names of the traces, each once."""
        return list(dict.fromkeys(curve.name for curve in self.curves))


def draw(
    path: Path | None,
    panels: list[Panel],
    folders: Sequence[Path],
    units: AxisUnits,
    *,
    log_time: bool,
) -> Figure:
    """Draw a picture of `panels`, whose curves come from the runs in `folders`."""
    is_overlay = len(folders) > 1
    log_time |= any(spans_decades(curve.times) for panel in panels for curve in panel.curves)
    if is_overlay:
        panels = [part for panel in panels for part in _split(panel)]
    columns = 1 if len(panels) <= _STACK else _STACK
    rows = math.ceil(len(panels) / columns)
    width = 4.5 + 3.5 * columns  # Inches, with room for the legends.
    height = 1.8 + 2.7 * rows
    colours = _run_colours(len(folders))
    with saved(path, width, height) as figure:
        for index, panel in enumerate(panels):
            first = figure.axes[0] if index else None
            axes = figure.add_subplot(rows, columns, index + 1, sharex=first)
            if is_overlay:
                _plot_overlay(axes, panel, colours)
            else:
                _plot_run(axes, panel)
            _set_scales(axes, panel, log_time=log_time)
        for axes in figure.axes[-columns:]:
            axes.set_xlabel(units.time_label)
        if is_overlay:
            _name_runs(figure, folders, colours)
    return figure


def _split(panel: Panel) -> list[Panel]:
    """Split a panel into one for each trace, if its traces outnumber the styles of dash."""
    names = panel.names
    if len(names) <= len(_DASHES):
        return [panel]
    per_panel = min(math.ceil(len(names) / _MOST_PANELS), len(_DASHES))
    shown = names[: per_panel * _MOST_PANELS]
    label = panel.label
    if len(shown) < len(names):
        label += f"\nfirst {len(shown)} of {len(names)} traces"
    parts = []
    for group in batched(shown, per_panel):
        curves = [curve for curve in panel.curves if curve.name in group]
        parts.append(replace(panel, label=label, curves=curves))
    return parts


def _run_colours(count: int) -> list[ColorType]:
    if count <= _PALETTE.N:
        return [_PALETTE(number) for number in range(count)]
    return [colormaps["turbo"](share) for share in np.linspace(0, 1, count)]


def _plot_run(axes: Axes, panel: Panel) -> None:
    lines = []
    for number, curve in enumerate(panel.curves):
        cycle, colour = divmod(number, _PALETTE.N)
        dash = _DASHES[cycle % len(_DASHES)]
        lines += axes.plot(curve.times, curve.values, color=_PALETTE(colour), linestyle=dash)
    recorded = {
        f"{curve.name}, recorded": under
        for curve, line in zip(panel.curves, lines, strict=True)
        for under in _plot_recordings(axes, curve, line.get_color())
    }
    if any(panel.names):
        _name_traces(axes, [*lines, *recorded.values()], [*panel.names, *recorded])


def _plot_recordings(axes: Axes, curve: Curve, colour: ColorType) -> list[Line2D]:
    """Draw a curve's recordings, pale and wide, under the computed curves."""
    return [
        axes.plot(times, values, color=colour, alpha=0.3, linewidth=3.5, zorder=1)[0]
        for times, values in curve.recordings
    ]


def _plot_overlay(axes: Axes, panel: Panel, colours: list[ColorType]) -> None:
    dashes = dict(zip(panel.names, _DASHES, strict=False))
    for curve in panel.curves:
        axes.plot(curve.times, curve.values, color=colours[curve.run], linestyle=dashes[curve.name])
        _plot_recordings(axes, curve, colours[curve.run])
    if len(dashes) == 1:
        axes.set_title(plain(panel.names[0]), fontsize="medium")
    else:
        samples = [Line2D([], [], color="black", linestyle=dash) for dash in dashes.values()]
        _name_traces(axes, samples, panel.names)


def _set_scales(axes: Axes, panel: Panel, *, log_time: bool) -> None:
    if log_time:
        axes.set_xscale("log", nonpositive="mask")
    if panel.is_logarithmic and any(curve.values[curve.times > 0].any() for curve in panel.curves):
        axes.set_yscale("log", nonpositive="mask")
    if panel.limits:
        axes.set_ylim(panel.limits)
    axes.set_ylabel(panel.label)
    axes.grid(visible=True)


def _name_traces(axes: Axes, lines: list[Line2D], names: list[str]) -> None:
    title = f"first {_MOST_LABELS} of {len(lines)}" if len(lines) > _MOST_LABELS else None
    axes.legend(
        lines[:_MOST_LABELS],
        [_entry(name) for name in names[:_MOST_LABELS]],
        loc="upper left",
        bbox_to_anchor=(1, 1),
        fontsize="small",
        title=title,
    )


def _name_runs(figure: Figure, folders: Sequence[Path], colours: list[ColorType]) -> None:
    """Add a legend of the runs' folders, without the part of the path that they share."""
    resolved = [folder.resolve() for folder in folders]
    common = os.path.commonpath([folder.parent for folder in resolved])
    names = [_entry(str(folder.relative_to(common))) for folder in resolved]
    samples = [Line2D([], [], color=colour) for colour in colours]
    columns = math.ceil(len(names) / _MOST_LABELS)
    figure.legend(samples, names, loc="outside right upper", fontsize="small", ncols=columns)


def _entry(name: str) -> str:
    """Format a user's name for a legend, where one that begins with _ would be dropped."""
    return f" {plain(name)}"
