"""Probes and errors against time, for one run or several."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from cablefx.plots.results import Results
from cablefx.plots.style import plain, saved
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError

_DASHES = ("-", "--", ":", "-.")
_MOST_LABELS = 20
type _Curve = tuple[int, str, Array]


def probes(path: Path, runs: Sequence[Results], *, loglog: bool) -> None:
    """The probes, with the clamps' currents in a panel below."""
    curves = [
        (k, name, values) for k, run in enumerate(runs) for name, values in run.traces.items()
    ]
    label = runs[0].label("u")
    if loglog and runs[0].is_neuron:  # A tail is a power of t only when measured from rest.
        label = "voltage − initial voltage (mV)"
        curves = [(k, name, values - values[0]) for k, name, values in curves]
    panels = {
        label: [curve for curve in curves if curve[1] not in runs[curve[0]].clamps],
        "clamp current (nA)": [curve for curve in curves if curve[1] in runs[curve[0]].clamps],
    }
    _draw(path, runs, {label: panel for label, panel in panels.items() if panel}, loglog)


def errors(path: Path, runs: Sequence[Results], *, loglog: bool) -> None:
    """The error against the exact solution."""
    curves = [(k, "", run.errors) for k, run in enumerate(runs) if run.errors is not None]
    _draw(path, runs, {runs[0].label("L2 error"): curves}, loglog, log_y=True)


def _draw(
    path: Path,
    runs: Sequence[Results],
    panels: dict[str, list[_Curve]],
    loglog: bool,
    log_y: bool = False,
) -> None:
    if len({run.is_neuron for run in runs}) > 1:
        raise InputError(
            "some of these runs are in ms and mV, and some have no units. Plot them apart."
        )
    with saved(path, 8, 1.5 + 3 * len(panels)) as figure:
        column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
        for axes, (label, curves) in zip(column, panels.items(), strict=True):
            _panel(axes, runs, curves, loglog)
            if (loglog or log_y) and any(np.any(values[1:]) for *_, values in curves):
                axes.set_yscale("log", nonpositive="mask")
            axes.set(
                ylabel=f"magnitude of {label}" if loglog and not log_y else label,
                xscale="log" if loglog else "linear",
            )
            axes.grid(visible=True)
        column[-1].set_xlabel(runs[0].label("t"))


def _panel(axes: Axes, runs: Sequence[Results], curves: list[_Curve], loglog: bool) -> None:
    folders = [run.folder.resolve() for run in runs]
    common = os.path.commonpath([folder.parent for folder in folders])
    names = list(dict.fromkeys(name for _, name, _ in curves))
    lines, labels = [], []
    for k, name, values in curves:
        colour, dash = (
            (k, names.index(name))
            if len(runs) > 1
            else (names.index(name), names.index(name) // 10)
        )
        times, values = (
            (runs[k].times[1:], np.abs(values[1:])) if loglog else (runs[k].times, values)
        )
        if loglog:
            times, values = times[values > 0], values[values > 0]
        lines += axes.plot(times, values, color=f"C{colour % 10}", linestyle=_DASHES[dash % 4])
        parts = [str(folders[k].relative_to(common)) if len(runs) > 1 else "", name]
        labels.append(plain(": ".join(filter(None, parts))))
    if any(labels):
        title = f"first {_MOST_LABELS} of {len(lines)}" if len(lines) > _MOST_LABELS else None
        # A label that begins with _ would be dropped.
        shown = [f" {label}" for label in labels[:_MOST_LABELS]]
        axes.legend(
            lines[:_MOST_LABELS],
            shown,
            loc="upper left",
            bbox_to_anchor=(1, 1),
            fontsize="small",
            title=title,
        )
