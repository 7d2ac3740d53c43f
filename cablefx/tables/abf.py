"""The sweeps and commands of Axon Binary Files."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from cablefx.support.arrays import Array
from cablefx.support.errors import InputError, excerpt
from cablefx.tables.abf_header import EPISODIC, GAP_FREE, Header, read_version_1, read_version_2
from cablefx.tables.epochs import Output
from cablefx.tables.sweeps import RecordedSweep, reading_with, require_size

SIGNATURES = (b"ABF ", b"ABF2")
# A sweep is read with all its channels.
LARGEST_MB = 500
# The format's own limit. A damaged header could ask for billions.
_MOST_SWEEPS = 100_000
_SECONDS_IN_MICROSECOND = 1e-6


@contextmanager
def abf_sweeps(path: Path) -> Iterator[list[RecordedSweep]]:
    """Open an Axon file, and give each sweep's signals and commands. All are numbered from 1."""
    size = path.stat().st_size
    if size > LARGEST_MB * 1e6:
        raise InputError(
            f"the file has {size / 1e6:.0f} MB, past the limit of {LARGEST_MB} MB. Save the sweep "
            "in a file of its own."
        )
    with reading_with("pyabf", "an Axon Binary File") as (pyabf, warned):
        with path.open("rb") as file:
            is_old = file.read(len(SIGNATURES[0])) == SIGNATURES[0]
        header = read_version_1(path) if is_old else read_version_2(path, pyabf)
        if header.start + _stored_type(header).itemsize * header.samples > size:
            raise ValueError("it ends before its last sample")
        if not (header.channels and 0 < header.interval < np.inf and header.samples >= 0):
            raise ValueError("it has no channel or no sampling interval")
        said = dict.fromkeys(str(w.message) for w in warned if w.category is UserWarning)
        passed_on = (f"pyabf warns: {excerpt(message, 200)}" for message in said)
        header = replace(header, notes=(*header.notes, *passed_on))
        sweeps, first = [], 0
        for sweep, length in enumerate(_lengths(header)):
            sweeps += _signals(path, header, sweep, first, length)
            first += length
        yield sweeps


def _stored_type(header: Header) -> np.dtype:
    return np.dtype("<f4" if header.is_float else "<i2")


def _lengths(header: Header) -> list[int]:
    """Return the number of samples in each sweep, of all channels together."""
    if header.mode == GAP_FREE:
        return [header.samples]
    if max(header.sweeps, len(header.lengths)) > _MOST_SWEEPS:
        raise ValueError(f"it claims more than {_MOST_SWEEPS:,} sweeps")
    count = max(header.sweeps, 1)
    candidates = [header.lengths, [round(n / (header.length_unit or 1)) for n in header.lengths]]
    if len(set(header.lengths)) <= 1:
        candidates.append([header.samples // count] * count)
    for lengths in candidates:
        is_whole = all(n >= 0 and n % len(header.channels) == 0 for n in lengths)
        if is_whole and sum(lengths) == header.samples:
            return lengths
    raise ValueError("its sweeps do not add up to its samples")


def _signals(path: Path, header: Header, sweep: int, first: int, count: int) -> list[RecordedSweep]:
    """List a sweep's channels and commands. It has `count` samples from the file's `first`."""
    samples = count // len(header.channels)
    name = f"command {sweep + 1}"
    driven = [output for output in header.outputs if output.source] or header.outputs[:1]
    commands = [
        RecordedSweep(
            (f"{output.name} {name}", name) if len(driven) > 1 else (name, f"{output.name} {name}"),
            output.unit,
            partial(_command, header, output, sweep, samples),
            is_on_request=True,
        )
        for output in driven
        if header.mode == EPISODIC
    ]
    notes = list(header.notes)
    if header.clock_change:
        notes.append(
            f"its sampling interval changes from {header.interval:g} to "
            f"{header.clock_change[1]:g} µs within the sweep"
        )
    if header.mode == GAP_FREE and len(header.lengths) > 1:
        notes.append(f"it was recorded in {len(header.lengths)} parts, which are joined end to end")
    recorded = [
        RecordedSweep(
            _names(header, sweep, index),
            channel.unit,
            partial(_read, path, header, index, first, count),
            signal=_channel_names(header, index),
            commands=tuple(commands),
            filter_hz=channel.filter_hz,
            notes=tuple(notes),
        )
        for index, channel in enumerate(header.channels)
    ]
    return recorded + commands


def _channel_names(header: Header, index: int) -> tuple[str, ...]:
    own = header.channels[index].name
    is_unique = own and [channel.name for channel in header.channels].count(own) == 1
    return (own, f"channel {index + 1}") if is_unique else (f"channel {index + 1}",)


def _names(header: Header, sweep: int, index: int) -> tuple[str, ...]:
    signals = _channel_names(header, index)
    numbers = [f"sweep {sweep + 1}", f"trace {sweep + 1}"]
    both = [f"{signal} {number}" for signal in signals for number in numbers]
    return (*both, *numbers, *signals) if len(header.channels) > 1 else (*numbers, *both, *signals)


def _read(path: Path, header: Header, index: int, first: int, count: int) -> tuple[Array, Array]:
    channels, stored = header.channels, _stored_type(header)
    require_size(count // len(channels))
    numbers = np.fromfile(path, stored, count, offset=header.start + first * stored.itemsize)
    values = numbers[index :: len(channels)].astype(float)
    if not header.is_float:
        values = values * channels[index].gain + channels[index].offset
    return _seconds(header, np.arange(len(values)), len(values)), values


def _command(header: Header, output: Output, sweep: int, samples: int) -> tuple[Array, Array]:
    require_size(samples)
    places, levels = output.waveform(sweep, samples)
    return _seconds(header, places, samples), levels


def _seconds(header: Header, places: Array, samples: int) -> Array:
    """Return the times of `places`, counted in samples, in a sweep that has `samples`."""
    times = places * (header.interval * _SECONDS_IN_MICROSECOND)
    if header.clock_change:
        change, interval = header.clock_change
        later = np.maximum(places - (change // len(header.channels) or samples // 2), 0)
        times += later * ((interval - header.interval) * _SECONDS_IN_MICROSECOND)
    return times
