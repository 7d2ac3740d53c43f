"""The traces of a sweep, and their figures against the key that has most values."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from cablefx.plots.style import plain, saved, spans_decades
from cablefx.plots.units import NEURON_UNITS, NO_UNITS, with_unit
from cablefx.support.arrays import Array
from cablefx.traces.trace import Trace

_MOST_TRACES = 6
# Positive values that span this factor get a logarithmic axis.
_WIDE = 50
# They tell apart the combinations of the other keys, as long as they last.
_STYLES = (("-", "o"), ("--", "s"), (":", "^"), ("-.", "D"))
# With more combinations than styles, at most so many curves are marked with their values.
_MOST_MARKED = 10


@dataclass(frozen=True, eq=False)
class Line:
    """A sweep's run to draw: its `values` by key, `traces` with "t", and `figures` of sweep.csv."""

    values: Mapping[str, float | str]
    traces: Mapping[str, Array]
    figures: Mapping[str, float]


class _Legend:
    """Tells a sweep's runs apart: by colour for the main `key`, and by style for the rest."""

    def __init__(self, lines: Sequence[Line]) -> None:
        self.key = max(lines[0].values, key=lambda key: len({line.values[key] for line in lines}))
        values = list(dict.fromkeys(line.values[self.key] for line in lines))
        numbers = [value for value in values if not isinstance(value, str)]
        self.words = [] if numbers == values else [plain(str(value)) for value in values]
        places = [*range(len(values))] if self.words else numbers
        self._places = dict(zip(values, places, strict=True))
        self.is_wide = 0 < min(places) <= max(places) / _WIDE
        self.norm = (LogNorm if self.is_wide else Normalize)(min(places), max(places))
        self.colours = ScalarMappable(self.norm, colormaps["viridis"])
        self.others = [key for key in lines[0].values if key != self.key]
        self.groups: dict[str, list[Line]] = {}
        for line in lines:
            others = (f"{key} = {line.values[key]}" for key in self.others)
            self.groups.setdefault(", ".join(others), []).append(line)
        self.has_styles = 1 < len(self.groups) <= len(_STYLES)

    def named(self, line: Line) -> str:
        """The other keys with their values, each shortened on its own so that none is lost."""
        return ", ".join(f"{plain(key)} = {plain(str(line.values[key]))}" for key in self.others)

    def place(self, line: Line) -> float:
        return self._places[line.values[self.key]]

    def styled(self) -> list[tuple[list[Line], str, str]]:
        """Return each group of runs with its dash and its marker."""
        groups = enumerate(self.groups.values())
        return [(sorted(g, key=self.place), *_STYLES[k * self.has_styles]) for k, g in groups]


def sweep_panels(
    path: Path | None,
    lines: Sequence[Line],
    total: int,
    *,
    described: Mapping[str, Trace],
    is_neuron: bool,
) -> Figure:
    """Draw a sweep: a row for each trace, and the error. `lines` are some of the `total` runs."""
    units = NEURON_UNITS if is_neuron else NO_UNITS
    every = [name for name in lines[0].traces if name in described]
    names = [name for name in every if all(name in line.traces for line in lines)][:_MOST_TRACES]
    has_error = all("final_l2" in line.figures for line in lines)
    spiking = [name for name in names if _has_spikes(lines, name)]
    rows = [
        [f"trace{k}", f"spikes{k}" if name in spiking else f"trace{k}", f"peak{k}"]
        for k, name in enumerate(names)
    ]
    rows += [["error"] * 3] * has_error
    legend = _Legend(lines)
    with saved(path, 10, 1 + 2.6 * max(len(rows), 1)) as figure:
        if not rows:
            figure.suptitle("The case has no probes to draw")
            return figure
        panels = figure.subplot_mosaic(rows)  # type: ignore[arg-type]
        for k, name in enumerate(names):
            unit = described[name].unit
            _traces(panels[f"trace{k}"], legend, name)
            panels[f"trace{k}"].set(xlabel=units.time_label, ylabel=with_unit(plain(name), unit))
            _figures(panels[f"peak{k}"], legend, f"{name}_peak", with_unit("peak", unit))
            if name in spiking:
                _figures(panels[f"spikes{k}"], legend, f"{name}_spikes", "spikes")
                panels[f"spikes{k}"].yaxis.set_major_locator(MaxNLocator(integer=True))
        if has_error:
            _figures(panels["error"], legend, "final_l2", with_unit("final L2 error", units.error))
            if min(line.figures["final_l2"] for line in lines) > 0:
                panels["error"].set_yscale("log")
        bar = figure.colorbar(legend.colours, ax=list(panels.values()), label=plain(legend.key))
        if legend.words:
            bar.set_ticks(range(len(legend.words)), labels=legend.words)
        if legend.has_styles:
            keys = [Line2D([], [], color="k", ls=dash, marker=m) for _, dash, m in legend.styled()]
            labels = [legend.named(group[0]) for group in legend.groups.values()]
            figure.legend(keys, labels, loc="outside lower center", ncols=2)
        elif legend.others:
            figure.supxlabel(_caption(legend), fontsize="medium", wrap=True)
        if len(lines) < total or len(names) < len(every):
            figure.suptitle(f"{len(lines)} of {total:,} runs, {len(names)} of {len(every)} traces")
    return figure


def _has_spikes(lines: Sequence[Line], name: str) -> bool:
    """Whether all runs counted the spikes at a probe, and some found any."""
    counts = [line.figures.get(f"{name}_spikes") for line in lines]
    return None not in counts and any(counts)


def _short(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:g}"


def _caption(legend: _Legend) -> str:
    """Name the other keys, where no dashes tell their values apart."""
    first, *rest = legend.groups.values()
    if not rest:
        return legend.named(first[0])
    return f"Grey curves are marked with their {', '.join(map(plain, legend.others))}"


def _traces(axes: Axes, legend: _Legend, name: str) -> None:
    for group, dash, _ in legend.styled():
        for line in group:
            colour = legend.colours.cmap(legend.norm(legend.place(line)))
            axes.plot(line.traces["t"], line.traces[name], dash, color=colour, linewidth=1)
            if spans_decades(line.traces["t"]):
                axes.set_xscale("log", nonpositive="mask")
    axes.grid(visible=True)


def _figures(axes: Axes, legend: _Legend, column: str, label: str) -> None:
    stride = math.ceil(len(legend.groups) / _MOST_MARKED)
    for number, (group, dash, marker) in enumerate(legend.styled()):
        places = [legend.place(line) for line in group]
        heights = [line.figures[column] for line in group]
        axes.plot(places, heights, dash, color="0.6", linewidth=1, zorder=1)
        axes.scatter(places, heights, 16, places, marker=marker, norm=legend.norm)
        if len(legend.groups) > len(_STYLES) and number % stride == 0:
            mark = ", ".join(_short(group[0].values[key]) for key in legend.others)
            end = (places[-1], heights[-1])
            axes.annotate(plain(mark), end, (5, 0), textcoords="offset points", va="center", size=7)
    axes.set(xlabel=plain(legend.key), ylabel=label, xscale="log" if legend.is_wide else "linear")
    if legend.words:
        axes.set_xticks(range(len(legend.words)), legend.words, rotation=30)
    axes.grid(visible=True)
