"""A recording's samples: read, checked for a slip of units, and cut to their window."""

import re
import unicodedata
from pathlib import Path

import numpy as np

from cablefx.model.fitting import Recording
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError, at, excerpt
from cablefx.tables.conversion import given_units
from cablefx.tables.files import read_series
from cablefx.tables.series import Series
from cablefx.tables.units import STANDARD, Quantity

# Fewer say nothing about the noise.
FEWEST_SAMPLES = 8
# The largest magnitudes, in nA and mV, that a recording from a neuron can be expected to have.
_USUAL_PEAKS = {"current": (1e-4, 20.0), "voltage": (0.02, 200.0)}
# Where the unit is given, only a peak this many times further out is refused.
_TRUST = {"current": 1000, "voltage": 20}
# A cell that rests further from 0 than this, in mV, has no trace that stays within _VOLTS of 0.
_POLARISED = 10.0
_VOLTS = 0.2
# No amplifier samples as often as this, in ms. In seconds it is 500 Hz.
_SHORTEST_INTERVAL = 0.002
# A slip of the time's unit is a factor of 1000, of which a run of another length may hide part.
_MISFIT = 50
# Times that differ by this share of the run are the same but for rounding.
_ROUNDING = 1e-9
# Of a current, a conductance or a concentration, perhaps per area; or a percentage.
_BRACKETED_UNIT = re.compile(r"[(\[]([fpnum]?(?:[ASM]|mol|mho)(?:/[\w/]+|[cu]?m-2)?|%)[)\]]")


def series_of(recording: Recording, quantity: Quantity, *, is_neuron: bool) -> Series:
    """Read a recording's samples without its gaps; for a neuron in ms, and in mV or nA."""
    if recording.units is not None and not is_neuron:
        raise InputError("units is for neurons' voltages and currents. Remove it.")
    if recording.times is None or recording.values is None:
        return read_series(
            Path(str(recording.file)),
            quantity,
            column=recording.column,
            units=recording.units,
            convert_units=is_neuron,
            allow_gaps=True,
        )
    present = ~np.isnan(recording.values)
    times = recording.times[present]
    values = recording.values[present]
    _require_enough(len(times), "it has")
    if recording.units is None:
        return Series(times, values, quantity, is_neuron)
    with at("units"):
        time, value = given_units(recording.units, quantity)
    return Series(times * time.factor, values * value.factor, quantity, True, (time, value))


def check_time_unit(series: Series, end: float) -> None:
    """Refuse a neuron's times that are taken for ms, but look like seconds."""
    if series.units[0]:
        return
    interval = float(np.median(np.diff(series.times)))
    last = series.times[-1]
    if 0 < interval <= _SHORTEST_INTERVAL * (1 + _ROUNDING) or 0 < last * _MISFIT <= end:
        raise InputError(
            f"its times look like seconds: they are {interval:.3g} apart and end at {last:g}, and "
            f"the run ends at {end:g} ms. Say which they are, as in "
            f'units = ["s", "{_symbol(series)}"].'
        )


def check_heading(series: Series, unit: str) -> None:
    """Refuse a heading that names another unit than that of a trace which is not converted."""
    for written in _BRACKETED_UNIT.findall(_spelled(series.heading)):
        if written != _spelled(unit):
            raise InputError(
                f"its heading gives the unit {excerpt(written)}, which is not converted. Give the "
                f"values {f'in {unit}' if unit else 'as plain numbers'}."
            )


def _spelled(text: str) -> str:
    return re.sub(r"[\s^*]", "", unicodedata.normalize("NFKC", text)).replace("μ", "u")


def check_value_unit(series: Series, values: Array, rest: float) -> None:
    """Refuse `values` of the series that a neuron which rests at `rest` cannot show."""
    peak = float(np.abs(values).max())
    unit = STANDARD[series.quantity]
    low, high = _USUAL_PEAKS[series.quantity]
    slack = _TRUST[series.quantity] if series.units[1] else 1
    is_voltage = series.quantity == "voltage"
    time = series.units[0].symbol if series.units[0] else "ms"
    if is_voltage and peak < _VOLTS and abs(rest) > _POLARISED:
        raise InputError(
            f"its values stay within {peak:.3g} mV of 0, but the cell rests at {rest:g} mV. If "
            f'they are volts, set units = ["{time}", "V"]. If the baseline was subtracted, set '
            "membrane.rest = 0."
        )
    if peak and not low / slack <= peak <= high * slack:
        smaller, larger = ("µV", "V") if is_voltage else ("pA", "A")
        likely = unit if _symbol(series) != unit else smaller if peak > high else larger
        raise InputError(
            f"read as {_symbol(series)}, its values reach {peak:.3g} {unit}, which is unlike a "
            f'neuron. Say what their unit is, as in units = ["{time}", "{likely}"].'
        )


def _symbol(series: Series) -> str:
    return series.units[1].symbol if series.units[1] else STANDARD[series.quantity]


def windowed(series: Series, window: tuple[float, float] | None, end: float) -> tuple[Array, Array]:
    """Return a recording's times and values that lie in the window, for a run from 0 to `end`."""
    times = series.times
    first, last = window or (float(times[0]), float(times[-1]))
    rounding = _ROUNDING * end
    # A sweep of 100 ms has its last sample one interval before that.
    slack = float(np.median(np.diff(times))) + rounding
    span = f"t = {times[0]:g} to {times[-1]:g}"
    if first < times[0] - slack or last > times[-1] + slack:
        raise InputError(
            f"window: [{first:g}, {last:g}] reaches outside the recording, which has {span}. "
            "Narrow it, or check the unit of the times."
        )
    if first < -rounding or last > end + (rounding if window else slack):
        subject = f"window: [{first:g}, {last:g}]" if window else f"its span, {span},"
        raise InputError(
            f"{subject} reaches outside the run, from t = 0 to {end:g}. Give a window inside the "
            "run, raise time.end, or check the unit of the times."
        )
    inside = (times >= first - rounding) & (times <= min(last, end) + rounding)
    _require_enough(int(inside.sum()), "its window has" if window else "it has")
    kept = np.clip(times[inside], 0, end)
    if (twice := np.flatnonzero(np.diff(kept) <= 0)).size:
        raise InputError(
            f"t = {kept[twice[0]]:g} has more than one sample. Check that the times have enough "
            "digits, and give each sweep a recording of its own."
        )
    return kept, series.values[inside]


def _require_enough(count: int, subject: str) -> None:
    if count < FEWEST_SAMPLES:
        raise InputError(
            f"{subject} only {count} sample(s), and a fit needs {FEWEST_SAMPLES}. Give more, or "
            "check the unit of the times."
        )


def described(series: Series, times: Array) -> str:
    """Describe how a recording was read, and that its samples at `times` are used."""
    unit = " ms" if series.is_converted else ""
    return f"{len(times):,} samples, t = {times[0]:g} to {times[-1]:g}{unit}, {series.reading}"
