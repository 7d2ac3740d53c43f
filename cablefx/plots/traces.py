"""Probes, clamp currents and errors against time: what goes in which panel."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from cablefx.plots.panels import Curve, Panel, draw
from cablefx.plots.results import Results, RunTraces
from cablefx.plots.style import spans_decades
from cablefx.plots.units import AxisUnits, with_unit
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError
from cablefx.traces.trace import INTEGRAL, Trace

# The share of the steps, at each end of a current's range, that may belong to spikes.
_SPIKE_SHARE = 0.025
# Spikes hide the rest of a current once they make its range this many times as wide.
_HIDING_RATIO = 4
# The room above and below the current in a close view, as a share of its range.
_HEADROOM = 0.1
# Rounding moves a conserved integral by up to this share of its value.
_CONSTANT = 1e-8
# A linear axis hides the small end of values that span this factor.
_WIDE = 50


def probes(path: Path | None, runs: Sequence[RunTraces], *, loglog: bool) -> Figure:
    """Draw a panel for each quantity among the traces. `loglog` shows the size of their tails."""
    units = _common_units(runs)
    groups: dict[tuple[str, ...], tuple[Trace, list[Curve]]] = {}
    for number, run in enumerate(runs):
        for name, trace in run.described.items():
            own = name if trace.quantity == INTEGRAL else ""
            _, curves = groups.setdefault((trace.symbol, trace.unit, own), (trace, []))
            curves.append(Curve(number, name, run.times, run.traces[name], _recordings(run, name)))
    panels: list[Panel] = []
    for trace, curves in sorted(groups.values(), key=lambda group: not group[0].has_offset):
        is_logarithmic = loglog or _may_be_a_power_law(trace, curves)
        panels += [_tail_panel(trace, curves)] if is_logarithmic else _panels(trace, curves)
    folders = [run.folder for run in runs]
    return draw(path, panels, folders, units, log_time=loglog)


def _may_be_a_power_law(trace: Trace, curves: list[Curve]) -> bool:
    """Whether an integral is positive and spans decades, over times that do so too."""
    if trace.quantity != INTEGRAL or not all(spans_decades(curve.times) for curve in curves):
        return False
    values = np.concatenate([curve.values[curve.times > 0] for curve in curves])
    return not trace.has_offset and bool(0 < values.min() < values.max() / _WIDE)


def _recordings(run: RunTraces, name: str) -> tuple[tuple[Array, Array], ...]:
    """Return the recordings of the trace `name`, cut to the time of the run."""
    found = []
    for probe, series in run.recordings:
        if probe == name and not isinstance(series, InputError):
            during = (series.times >= 0) & (series.times <= run.times[-1])
            found.append((series.times[during], series.values[during]))
    return tuple(found)


def errors(path: Path, runs: Sequence[Results], *, loglog: bool) -> None:
    """Draw each run's error against the exact solution over time."""
    units = _common_units(runs)
    curves = [
        Curve(number, "", run.times, run.errors)
        for number, run in enumerate(runs)
        if run.errors is not None
    ]
    if loglog:
        curves = [_magnitude(curve) for curve in curves]
    panel = Panel(with_unit("$L^2$ error", units.error), curves, is_logarithmic=True)
    draw(path, [panel], [run.folder for run in runs], units, log_time=loglog)


def _common_units(runs: Sequence[RunTraces]) -> AxisUnits:
    if len({run.units for run in runs}) > 1:
        raise InputError(
            "some of these runs are in ms and mV, and some have no units. Plot them apart."
        )
    return runs[0].units


def _panels(trace: Trace, curves: list[Curve]) -> list[Panel]:
    """Linear panels for curves like `trace`. Currents with spikes are also drawn close up."""
    panels = [
        Panel(with_unit(f"${trace.symbol}$", trace.unit), curves, limits=_level(trace, curves))
    ]
    if trace.key == "clamp" and (limits := _range_without_spikes(curves)):
        label = with_unit(f"${trace.symbol}$, spikes cut off", trace.unit)
        panels.append(Panel(label, curves, limits=limits))
    return panels


def _level(trace: Trace, curves: list[Curve]) -> tuple[float, float] | None:
    """Axis limits for a conserved integral, whose rounding would otherwise fill its panel."""
    recorded = (values for curve in curves for _, values in curve.recordings)
    values = np.concatenate([*(curve.values for curve in curves), *recorded])
    if trace.quantity != INTEGRAL or not values.any():
        return None
    if np.ptp(values) > _CONSTANT * np.abs(values).max():
        return None
    low, high = sorted([values[0] / 2, values[0] * 2])
    return low, high


def _range_without_spikes(currents: list[Curve]) -> tuple[float, float] | None:
    """Return axis limits that leave out the currents' spikes, if they hide the rest.

    A step of an ideal clamp charges the membrane within a few time steps, by a current that can
    be hundreds of times the one that follows.
    """
    shares = [_SPIKE_SHARE, 1 - _SPIKE_SHARE]
    usual = np.concatenate([np.quantile(curve.values, shares) for curve in currents])
    whole = np.concatenate([curve.values for curve in currents])
    width = np.ptp(usual)
    if width == 0 or np.ptp(whole) < _HIDING_RATIO * width:
        return None
    return usual.min() - _HEADROOM * width, usual.max() + _HEADROOM * width


def _tail_panel(trace: Trace, curves: list[Curve]) -> Panel:
    """A logarithmic panel for curves like `trace`, on which a power of t is a straight line."""
    symbol = trace.symbol
    if trace.has_offset and trace.unit:  # A cell's tail is a power of t only when taken from rest.
        curves = [_response(curve) for curve in curves]
        symbol = f"{symbol} - {symbol}(0)"
    label = with_unit(f"$|{symbol}|$", trace.unit)
    curves = [_magnitude(curve) for curve in curves]
    return Panel(label, curves, is_logarithmic=True, limits=_level(trace, curves))


def _response(curve: Curve) -> Curve:
    """Subtract a curve's first value from it and from its recordings."""
    first = curve.values[0]
    recordings = tuple((times, values - first) for times, values in curve.recordings)
    return replace(curve, values=curve.values - first, recordings=recordings)


def _magnitude(curve: Curve) -> Curve:
    """Return a curve's absolute value, at the points that logarithmic axes can show."""

    def sizes(times: Array, values: Array) -> tuple[Array, Array]:
        shown = (times > 0) & (values != 0)
        return times[shown], np.abs(values[shown])

    recordings = tuple(sizes(*recording) for recording in curve.recordings)
    return Curve(curve.run, curve.name, *sizes(curve.times, curve.values), recordings)
