"""Axon Binary Files, through pyabf."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cablefx.support.arrays import Array
from cablefx.support.errors import InputError
from cablefx.tables.sweeps import RecordedSweep, reading_with, require_size

SIGNATURES = (b"ABF ", b"ABF2")
# pyabf reads all sweeps at once, into three times the file's size.
LARGEST_MB = 500
_BYTES_A_SAMPLE = 2
_SECONDS_IN_MICROSECOND = 1e-6


@contextmanager
def abf_sweeps(path: Path) -> Iterator[list[RecordedSweep]]:
    """Open an Axon file, and give each recorded signal of each sweep. Both are numbered from 1."""
    size = path.stat().st_size
    if size > LARGEST_MB * 1e6:
        raise InputError(
            f"the file has {size / 1e6:.0f} MB, past the limit of {LARGEST_MB} MB. Save the sweep "
            "in a file of its own."
        )
    with reading_with("pyabf", "an Axon Binary File") as pyabf:
        file = pyabf.ABF(str(path), loadData=False)
        if file.dataByteStart + _BYTES_A_SAMPLE * file.dataPointCount > size:
            raise ValueError("it ends before its last sample")
        yield [
            RecordedSweep(
                _names(file, sweep, channel),
                file.adcUnits[channel].strip("\0 "),
                partial(_read, file, sweep, channel),
            )
            for sweep in file.sweepList
            for channel in file.channelList
        ]


def _names(file: Any, sweep: int, channel: int) -> tuple[str, ...]:
    signals = [f"channel {channel + 1}"]
    if (own := file.adcNames[channel].strip("\0 ?")) and file.adcNames.count(own) <= 1:
        signals.insert(0, own)
    numbers = [f"sweep {sweep + 1}", f"trace {sweep + 1}"]
    both = [f"{signal} {number}" for signal in signals for number in numbers]
    return (*both, *numbers, *signals) if file.channelCount > 1 else (*numbers, *both, *signals)


def _read(file: Any, sweep: int, channel: int) -> tuple[Array, Array]:
    require_size(file.sweepPointCount)
    file.setSweep(sweep, channel)
    return np.arange(len(file.sweepY)) * _interval(file), file.sweepY


def _interval(file: Any) -> float:
    """Return the sampling interval in s. pyabf's own times use a rate cut to whole hertz."""
    if file.abfVersion["major"] == 1:
        microseconds = file._headerV1.fADCSampleInterval * file.channelCount
    else:
        microseconds = file._protocolSection.fADCSequenceInterval
    return microseconds * _SECONDS_IN_MICROSECOND
