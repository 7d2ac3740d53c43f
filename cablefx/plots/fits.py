"""The picture of a fit: each recording under its fitted trace, and the residuals below."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cablefx.plots.style import plain, saved, spans_decades
from cablefx.plots.units import NEURON_UNITS, NO_UNITS, with_unit
from cablefx.support.arrays import Array

_RECORDED = "0.68"
_FITTED = "#0b5cad"
_CLASSICAL = "#e0701a"
# With more recordings, a picture no longer fits a screen.
_COLUMNS = 3
_MOST_DRAWN = 12
# A line is broken where samples are this many times further apart than is usual there.
_GAP = 5
_GREEK = {"gamma": "γ", "kappa": "κ", "mu": "μ"}


@dataclass(frozen=True, eq=False)
class Match:
    """One recording and its fits. All arrays have shape (samples,)."""

    title: str
    unit: str
    times: Array
    recorded: Array
    fitted: Array
    classical: Array | None
    is_integral: bool = False


def picture(
    path: Path | None, matches: Sequence[Match], values: Sequence[tuple[str, str]], headline: str
) -> Figure:
    """Draw recordings and their fits, with the fitted `values` (name, text) listed at the side."""
    drawn = matches[:_MOST_DRAWN]
    columns = min(len(drawn), _COLUMNS)
    rows = math.ceil(len(drawn) / columns)
    plots_width = 2.5 + 4 * columns  # In inches.
    if len(drawn) < len(matches):
        headline += f" (the first {len(drawn)} of {len(matches)} recordings)"
    with saved(path, plots_width + 2.8, 0.6 + 4.6 * rows) as figure:
        if headline:
            figure.suptitle(headline, fontsize="x-large", fontweight="bold")
        grid = figure.add_gridspec(2 * rows, columns, height_ratios=[2, 1] * rows)
        for index, match in enumerate(drawn):
            row, column = divmod(index, columns)
            above = figure.add_subplot(grid[2 * row, column])
            below = figure.add_subplot(grid[2 * row + 1, column], sharex=above)
            _traces(above, match)
            _residuals(below, match)
        text = "\n".join(plain(f"{_GREEK.get(name, name)} = {amount}") for name, amount in values)
        figure.axes[2 * columns - 2].annotate(
            f"Fitted, with 95% intervals\n{text}",
            (1.03, 1),
            xycoords="axes fraction",
            va="top",
            linespacing=1.8,
        )
    return figure


def _traces(axes: Axes, match: Match) -> None:
    _line(axes, match.times, match.recorded, _RECORDED, "recording", width=2.6)
    if match.classical is not None:
        _line(axes, match.times, match.classical, _CLASSICAL, "classical fit", width=1.2)
    _line(axes, match.times, match.fitted, _FITTED, "fit", width=1.2)
    symbol = {"mV": "$V$", "nA": r"$I_\mathrm{clamp}$"}.get(match.unit, "$u$")
    axes.set_ylabel(with_unit("integral" if match.is_integral else symbol, match.unit))
    axes.set_title(plain(match.title), fontsize="medium")
    axes.tick_params(labelbottom=False)
    axes.ticklabel_format(axis="y", useOffset=False)
    _finish(axes, legend_columns=1)


def _residuals(axes: Axes, match: Match) -> None:
    axes.axhline(0, color="black", linewidth=0.6)
    fits = ((match.classical, _CLASSICAL, "classical fit"), (match.fitted, _FITTED, "fit"))
    for fitted, colour, name in fits:
        if fitted is not None:
            residuals = match.recorded - fitted
            label = f"{name}: rms {np.sqrt(np.mean(residuals**2)):.3g}"
            _line(axes, match.times, residuals, colour, label, width=0.8)
    if spans_decades(match.times):
        axes.set_xscale("log", nonpositive="mask")
    axes.set_xlabel((NEURON_UNITS if match.unit else NO_UNITS).time_label)
    axes.set_ylabel(with_unit("residual", match.unit))
    _finish(axes, legend_columns=2)


def _line(axes: Axes, times: Array, values: Array, colour: str, label: str, width: float) -> None:
    intervals = np.diff(times)
    gaps = 2 + np.flatnonzero(intervals[1:-1] > _GAP * np.maximum(intervals[:-2], intervals[2:]))
    broken = (np.insert(numbers, gaps, np.nan) for numbers in (times, values))
    axes.plot(*broken, color=colour, linewidth=width, label=label)


def _finish(axes: Axes, legend_columns: int) -> None:
    axes.margins(x=0.01)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(visible=True)
    # "best" is said outright, or matplotlib warns that it is slow on long traces.
    axes.legend(loc="best", fontsize="small", frameon=False, ncols=legend_columns)
