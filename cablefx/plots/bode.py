"""Magnitude and phase against frequency."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from cablefx.plots.style import plain, saved
from cablefx.support.arrays import Array

# Ten colours and two kinds of line tell so many probes apart.
_COLOURS = 10
_MOST_PROBES = 20


def bode(
    path: Path,
    frequencies: Array,
    magnitude: Mapping[str, Array],
    phase: Mapping[str, Array],
    *,
    is_neuron: bool,
) -> None:
    """Write a Bode plot: magnitude and phase against frequency, with a line for each probe."""
    names = list(magnitude)[:_MOST_PROBES]
    with saved(path, 7.5, 6) as figure:
        upper, lower = figure.subplots(2, sharex=True)
        for index, name in enumerate(names):
            style = f"C{index % _COLOURS}.{'-' if index < _COLOURS else '--'}"
            shown = np.where(magnitude[name] > 0, magnitude[name], np.nan)
            upper.plot(frequencies, shown, style, markersize=3)
            lower.plot(frequencies, phase[name], style, markersize=3)
        upper.set(xscale="log", yscale="log", ylabel="$|Z|$ (MΩ)" if is_neuron else "$|Z|$")
        unit = "Hz" if is_neuron else "cycles per unit of time"
        lower.set(xlabel=f"frequency ({unit})", ylabel="phase (degrees)")
        part = f" (the first {len(names)} probes)" if len(names) < len(magnitude) else ""
        upper.set_title(f"Impedance from the first stimulus{part}")
        upper.grid(visible=True)
        lower.grid(visible=True)
        figure.legend(upper.lines, map(plain, names), loc="outside right upper")
