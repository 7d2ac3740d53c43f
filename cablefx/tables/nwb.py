"""Neurodata Without Borders files, through pynwb."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cablefx.support.arrays import Array
from cablefx.support.errors import excerpt
from cablefx.tables.sweeps import RecordedSweep, reading_with, require_size
from cablefx.tables.units import is_unit, unit_named

SIGNATURES = (b"\x89HDF",)
_FREQUENCY = re.compile(r"(?<![\d.,])(\d+(?:\.\d+)?) ?(k?)Hz", re.IGNORECASE)
_OTHER_FILTER = re.compile(r"high|band|notch|\bhpf?\b|sampl|\d ?(-|–|to) ?\d", re.IGNORECASE)


@contextmanager
def nwb_sweeps(path: Path) -> Iterator[list[RecordedSweep]]:
    """Open an NWB file, and give each series with one number for each time, not yet read."""
    with (
        reading_with("pynwb", "an NWB 2 file") as (pynwb, warned),
        pynwb.NWBHDF5IO(str(path), "r") as file,
    ):
        content = file.read()
        found = {
            # The builder has the place in the file: root/acquisition/NAME.
            file.manager.get_builder(item).path.partition("/")[2]: item
            for item in content.objects.values()
            if isinstance(item, pynwb.TimeSeries) and _channel_count(item, pynwb)
        }
        found = dict(sorted(found.items()))
        uses = Counter(series.name for series in found.values())
        messages = [str(warning.message) for warning in warned]
        partners = _partners(found, content)
        sweeps: dict[str, RecordedSweep] = {}
        channels = []
        for place, series in found.items():
            names = [series.name, place] if uses[series.name] == 1 else [place, series.name]
            number = getattr(series, "sweep_number", None)
            names += [] if number is None else [f"sweep {number}"]
            if _is_stimulus(place):
                rank = sum(map(_is_stimulus, sweeps)) + 1
                names.append(f"command {rank if number is None else number}")
            unit, unit_notes = _unit(series)
            origin, time_notes = _origin(series, [found[other] for other in partners[place]])
            electrode = getattr(series, "electrode", None)
            is_response = place.startswith("acquisition/") and (electrode or number is not None)
            sweep = RecordedSweep(
                tuple(names),
                unit,
                partial(_read, series, origin, 0),
                signal=(electrode.name if electrode else "response",) if is_response else (),
                filter_hz=None if _is_stimulus(place) else _cutoff(electrode or series),
                notes=(*unit_notes, *time_notes, *_warnings_about(series, messages)),
            )
            if (count := _channel_count(series, pynwb)) == 1:
                sweeps[place] = sweep
            channels += [
                replace(
                    sweep,
                    names=(*(f"{name} channel {index + 1}" for name in names), *names),
                    read=partial(_read, series, origin, index),
                    is_on_request=True,
                )
                for index in range(count if count > 1 else 0)
            ]
        yield channels + [
            replace(sweep, commands=tuple(sweeps[p] for p in partners[place] if p in sweeps))
            for place, sweep in sweeps.items()
        ]


def _channel_count(series: Any, pynwb: Any) -> int:
    """Count the signals in a series. It is 0 for images, positions and the like."""
    shape: tuple[int, ...] = getattr(series.data, "shape", ())
    if len(shape) == 2 and isinstance(series, pynwb.ecephys.ElectricalSeries):
        return 0 if isinstance(series, pynwb.ecephys.SpikeEventSeries) else shape[1]
    return int(len(shape) == 1)


def _is_stimulus(place: str) -> bool:
    return place.startswith("stimulus/presentation/")


def _partners(found: dict[str, Any], content: Any) -> dict[str, list[str]]:
    """Map the place of each response to those of its stimuli, and the reverse."""
    stimuli = [place for place in found if _is_stimulus(place)]
    responses = [place for place in found if place.startswith("acquisition/")]
    numbered = defaultdict(list)
    for place in stimuli:
        numbered[getattr(found[place], "sweep_number", None)].append(place)
    unnumbered = numbered.pop(None, [])
    pairs = {
        (stimulus, response)
        for response in responses
        for stimulus in numbered[getattr(found[response], "sweep_number", None)]
    }
    if (table := content.intracellular_recordings) is not None:
        places = {id(series): place for place, series in found.items()}
        given, taken = (
            [places.get(id(row.timeseries), "") for row in table.category_tables[part][name][:]]
            for part, name in (("stimuli", "stimulus"), ("responses", "response"))
        )
        pairs |= {pair for pair in zip(given, taken, strict=True) if all(pair)}
    # Where the file pairs nothing, the clock does.
    spans = {place: _span(found[place]) for place in unnumbered + responses}
    paired = {place for pair in pairs for place in pair}
    pairs |= {
        (stimulus, response)
        for stimulus in set(unnumbered) - paired
        for response in responses
        if _overlap(spans[stimulus], spans[response])
    }
    partners = defaultdict(list)
    for stimulus, response in sorted(pairs):
        partners[stimulus].append(response)
        partners[response].append(stimulus)
    return partners


def _span(series: Any) -> tuple[float, float]:
    """Return when a series begins and ends, in s on the session's clock."""
    if series.timestamps is None:
        start = float(series.starting_time or 0)
        return start, start + (len(series.data) / float(series.rate) if series.rate else 0)
    stamps = series.timestamps
    return (float(stamps[0]), float(stamps[-1])) if len(stamps) else (0, 0)


def _overlap(one: tuple[float, float], other: tuple[float, float]) -> bool:
    return one[0] < other[1] and other[0] < one[1]


def _origin(series: Any, partners: list[Any]) -> tuple[float, list[str]]:
    """Return when the sweep of a series begins: with its stimulus or response, if that is first."""
    own = _span(series)
    starts = [span[0] for span in map(_span, partners) if _overlap(own, span)]
    if partners and not starts:
        return own[0], [
            "the sweep's stimulus and response do not overlap in time, so each is taken to "
            "begin at t = 0"
        ]
    return min([own[0], *starts]), []


def _unit(series: Any) -> tuple[str, list[str]]:
    """Return the unit that the file states. pynwb replaces it by the one that NWB prescribes."""
    stated = getattr(series.data, "attrs", {}).get("unit", series.unit)
    stated = stated.decode(errors="replace") if isinstance(stated, bytes) else str(stated)
    if stated == series.unit or unit_named(stated) == unit_named(series.unit):
        return series.unit, []
    unit = stated if is_unit(stated) else series.unit
    return unit, [
        f"it gives the unit {excerpt(stated)} where NWB prescribes {series.unit}. The numbers "
        f"times their conversion, {series.conversion:g}, are read as {unit}; if not, set `units`"
    ]


def _warnings_about(series: Any, messages: list[str]) -> list[str]:
    """Pass on pynwb's warnings that name a series, but for that of its unit."""
    return [
        f"pynwb warns: {excerpt(message, 200)}"
        for message in dict.fromkeys(messages)
        if f"'{series.name}'" in message and not message.startswith("Unit ")
    ]


def _cutoff(owner: Any) -> float | None:
    """Return the low-pass frequency in Hz, if the free text `filtering` plainly gives one."""
    text = str(getattr(owner, "filtering", None) or "")
    found = _FREQUENCY.findall(text)
    if len(found) != 1 or _OTHER_FILTER.search(text):
        return None
    number, kilo = found[0]
    return float(number) * (1000 if kilo else 1) or None


def _read(series: Any, origin: float, channel: int) -> tuple[Array, Array]:
    """Read one channel of a series. The times count from `origin` on the session's clock."""
    require_size(len(series.data))
    stored = series.data if len(series.data.shape) == 1 else series.data[:, channel]
    factor = float(series.conversion)
    if (factors := getattr(series, "channel_conversion", None)) is not None:
        factor *= float(factors[channel])
    values = np.asarray(stored, dtype=float) * factor + series.offset
    if series.timestamps is not None:
        return np.asarray(series.timestamps, dtype=float) - origin, values
    if not 0 < series.rate < np.inf:
        raise ValueError(f"its sampling rate is {series.rate:g}")
    return _span(series)[0] - origin + np.arange(len(values)) / float(series.rate), values
