"""What the header of an Axon Binary File says, in one form for both versions of the format."""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cablefx.tables.epochs import Epoch, Output

_BLOCK = 512
# From version 1.6 the header has 12 blocks, not 4. In a file with the short one, what
# looks like the later fields is samples.
_LONG_HEADER = 12 * _BLOCK
_FIRST_LONG_VERSION = 1.6
_EPOCHS_AN_OUTPUT = 10
_INPUTS = 16
# A filter that is switched off is stored as this frequency, in Hz.
_BYPASSED = 1e5
GAP_FREE = 3
EPISODIC = 5


@dataclass(frozen=True)
class Channel:
    """A recorded signal. A stored integer times `gain`, plus `offset`, is its value in `unit`."""

    name: str
    unit: str
    gain: float
    offset: float
    filter_hz: float | None


@dataclass(frozen=True)
class Header:
    """Where a file's samples are, and what they mean. Counts are of all channels together.

    Attributes:
        mode: How it was acquired, such as GAP_FREE or EPISODIC.
        start: The byte of the first sample.
        lengths: Those of the sweeps, where the file lists them.
        length_unit: Some files with sweeps of varying length list multiples of this.
        interval: Between two samples of one channel, in µs.
        clock_change: The sample from which another interval holds (0 for halfway), and that one.
        notes: What had to be assumed.
    """

    mode: int
    is_float: bool
    start: int
    samples: int
    sweeps: int
    lengths: list[int]
    length_unit: float
    interval: float
    channels: list[Channel]
    outputs: list[Output]
    clock_change: tuple[int, float] | None = None
    notes: tuple[str, ...] = ()


def _cutoff(*filters: float) -> float | None:
    return min((hz for hz in filters if 0 < hz < _BYPASSED), default=None)


def _text(raw: bytes) -> str:
    raw = raw.strip(b"\0 ").partition(b"\0")[0]
    try:
        return raw.decode().strip()
    except UnicodeDecodeError:
        # 0xE6 is the micro sign of DOS, and 0xB5 that of Windows.
        return raw.replace(b"\xe6", b"\xb5").decode("latin-1").strip()


class _Fields:
    """The header of version 1, whose fields lie at fixed bytes."""

    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            self._bytes = file.read(_LONG_HEADER)
        version = round(self("f", 4), 2)
        self.has_room = self("i", 40) * _BLOCK >= _LONG_HEADER
        self.is_long = version >= _FIRST_LONG_VERSION and self.has_room

    def __call__(self, code: str, byte: int, index: int = 0) -> Any:
        """Return entry `index` of the array at `byte`, whose entries have the struct `code`."""
        code = f"<{code}"
        (value,) = struct.unpack_from(code, self._bytes, byte + index * struct.calcsize(code))
        return _text(value) if isinstance(value, bytes) else value


def read_version_1(path: Path) -> Header:
    """Read a header of version 1. pyabf misreads its short form, units, floats and sweeps."""
    field = _Fields(path)
    if field("h", 38) or field("h", 100) not in (0, 1):
        raise ValueError("its numbers have an unknown format")
    mode, is_float, count = field("h", 8), field("h", 100) == 1, field("h", 120)
    first, second = field("f", 122), field("f", 126)
    has_two_clocks = mode == EPISODIC and second not in (0, first)
    listed = min(max(field("i", 96), 0), path.stat().st_size)
    starts_and_lengths = np.fromfile(path, "<i4", 2 * listed, offset=field("i", 92) * _BLOCK)
    if count not in range(1, _INPUTS + 1):
        raise ValueError(f"it claims {count} channels")
    ports, notes = [field("h", 410, index) for index in range(count)], []
    if len(set(ports)) < count:
        ports = list(range(count))
        notes.append("its header lists an input twice, so the inputs are taken in their order")
    channels = [_channel_1(field, port) for port in ports]
    if not field.is_long and any(_has_telegraph(field, port) for port in ports):
        notes.append(
            "its header has a later version's field for the amplifier's gain, which is used"
        )
    return Header(
        mode=mode,
        is_float=is_float,
        start=field("i", 40) * _BLOCK + field("h", 14) * (4 if is_float else 2),
        samples=field("i", 10),
        sweeps=field("i", 16),
        lengths=starts_and_lengths[1::2].tolist(),
        length_unit=field("f", 130),
        interval=first * count,
        channels=channels,
        outputs=[_output_1(field, 0), _output_1(field, 1)],
        clock_change=(field("i", 194), second * count) if has_two_clocks else None,
        notes=tuple(notes),
    )


def _has_telegraph(field: _Fields, port: int) -> bool:
    """Whether the amplifier reported its gain and filter, in the long header's fields."""
    return bool(field.has_room and field("h", 4512, port) == 1)


def _channel_1(field: _Fields, port: int) -> Channel:
    if port not in range(_INPUTS):
        raise ValueError(f"it names the input {port}")
    # The amplifier may report its gain and filter over a line of their own, the telegraph.
    gain, filter_hz = 1.0, 0.0
    if _has_telegraph(field, port):
        gain, filter_hz = field("f", 4576, port), field("f", 4640, port)
    elif not field.is_long and field("h", 262) and field("h", 264) == port:
        gain, filter_hz = field("f", 268) or 1.0, field("f", 272)
    # Those of the digitiser, the instrument and the signal conditioner.
    gain *= field("f", 730, port) * field("f", 922, port) * field("f", 1050, port)
    return Channel(
        name=field("10s", 442, port),
        unit=field("8s", 602, port),
        gain=1.0 if field("h", 100) else field("f", 244) / field("i", 252) / gain,
        offset=field("f", 986, port) - field("f", 1114, port),
        filter_hz=_cutoff(filter_hz, field("f", 1178, port) if field("h", 1410) else 0),
    )


def _output_1(field: _Fields, port: int) -> Output:
    if field.is_long:
        source = field("h", 2296, port) and field("h", 2300, port)
        keeps_level = field("h", 2304, port)
        has_list = any(field("h", 3360, index) for index in range(4))
        columns = [("h", 2308), ("f", 2348), ("f", 2428), ("i", 2508), ("i", 2588)]
        columns += [("i", 2136), ("i", 2216)]
        first = port * _EPOCHS_AN_OUTPUT
    else:
        source = field("h", 1438) if field("h", 1440) == port else 0
        keeps_level, has_list = field("h", 1442), field("h", 1966)
        columns = [("h", 1444), ("f", 1464), ("f", 1504), ("h", 1544), ("h", 1564)]
        first = 0
    rows = range(first, first + _EPOCHS_AN_OUTPUT)
    return Output(
        name=field("10s", 1306, port),
        unit=field("8s", 1346, port),
        holding=field("f", 1394, port),
        source=source,
        keeps_level=bool(keeps_level),
        is_overridden=bool(has_list),
        epochs=[Epoch(*(field(code, byte, row) for code, byte in columns)) for row in rows],
    )


def read_version_2(path: Path, pyabf: Any) -> Header:
    """Read a header of version 2 through the module `pyabf`."""
    file = pyabf.ABF(str(path), loadData=False)
    protocol, inputs = file._protocolSection, file._adcSection
    # pyabf's own list of these keeps only one spelling of the micro sign.
    raw = bytes(file._stringsSection._stringsRaw[0])
    strings = [_text(string) for string in raw[raw.rfind(b"\0\0") :].split(b"\0")[1:]]
    channels = [
        Channel(
            name=strings[inputs.lADCChannelNameIndex[index]],
            unit=strings[inputs.lADCUnitsIndex[index]],
            gain=file._dataGain[index],
            offset=file._dataOffset[index],
            filter_hz=_cutoff(
                inputs.fTelegraphFilter[index] if inputs.nTelegraphEnable[index] else 0,
                inputs.fSignalLowpassFilter[index] if protocol.nSignalType else 0,
            ),
        )
        for index in file.channelList
    ]
    return Header(
        mode=file.nOperationMode,
        is_float=file._nDataFormat == 1,
        start=file.dataByteStart,
        samples=file.dataPointCount,
        sweeps=file.sweepCount,
        lengths=list(file._synchArraySection.lLength),
        length_unit=protocol.fSynchTimeUnit,
        interval=protocol.fADCSequenceInterval,
        channels=channels,
        outputs=[_output_2(file, strings, port) for port in range(len(file._dacSection.nDACNum))],
    )


def _output_2(file: Any, strings: list[str], port: int) -> Output:
    outputs, table = file._dacSection, file._epochPerDacSection
    rows = zip(
        table.nDACNum,
        table.nEpochType,
        table.fEpochInitLevel,
        table.fEpochLevelInc,
        table.lEpochInitDuration,
        table.lEpochDurationInc,
        table.lEpochPulsePeriod,
        table.lEpochPulseWidth,
        strict=True,
    )
    return Output(
        name=strings[outputs.lDACChannelNameIndex[port]],
        unit=strings[outputs.lDACChannelUnitsIndex[port]],
        holding=outputs.fDACHoldingLevel[port],
        source=outputs.nWaveformEnable[port] and outputs.nWaveformSource[port],
        keeps_level=bool(outputs.nInterEpisodeLevel[port]),
        # Only the lists that are in use are stored.
        is_overridden=bool(file.userListEnable or file._protocolSection.nAlternateDACOutputState),
        epochs=[Epoch(*row) for owner, *row in rows if owner == outputs.nDACNum[port]],
    )
