"""Igor Text (.itx): blocks of waves, and SetScale commands for their times and units."""

import re
from dataclasses import replace

import numpy as np

from cablefx.support.errors import InputError, excerpt
from cablefx.tables.cells import MOST_COLUMNS, read_columns
from cablefx.tables.labels import Label
from cablefx.tables.table import Column, ParsedTable

_WAVES = re.compile(r"^[ \t]*WAVES((?:\s*/\w+(?:\s*=\s*(?:\([^)\n]*\)|\w+))?)*)(.*)", re.M | re.I)
_BEGIN = re.compile(r"\s*BEGIN[ \t]*\n", re.I)
_END = re.compile(r"\n[ \t]*END\b", re.I)
_COMMAND = re.compile(r"\nX[ \t](.*)")
_NAME = re.compile(r"'([^']*)'|([^\s,;']+)")
_REAL = r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*"
_SCALE = re.compile(
    rf'SetScale\s*(/[PI])?\s*([xyztd])[\s,]{_REAL},{_REAL},\s*(?:"([^"]*)"\s*,?)?(.*)', re.I
)


def is_igor(text: str) -> bool:
    """Whether `text` is Igor Text."""
    return bool(re.match(r"\s*IGOR[ \t]*\n", text))


def read_igor(text: str) -> ParsedTable:
    """Read each wave, and each column of a matrix, as a column."""
    columns: list[Column] = []
    waves: dict[str, list[Column]] = {}
    position = 0
    while True:
        declared = _WAVES.search(text, position)
        stop = declared.start() if declared else len(text)
        for line in _COMMAND.findall(text, position, stop):
            for command in line.split(";"):
                _set_scale(command.strip(), waves)
        if declared is None:
            return ParsedTable(columns)
        begin = _BEGIN.match(text, declared.end())
        end = _END.search(text, begin.end() - 1) if begin else None
        if begin is None or end is None:
            raise InputError(
                f"{excerpt(declared[0])} lacks its BEGIN or END. Check that the file is whole."
            )
        position = end.end()
        if re.search(r"/T\b", declared[1], re.I):
            continue  # Text waves hold no numbers.
        block = read_columns(text, begin.end(), end.start(), " ")
        for name, members in _named(declared, block):
            waves[name.casefold()] = members
            for column in members:
                column.number = len(columns) + 1
                column.label = Label(name)
                columns.append(column)
        if len(columns) > MOST_COLUMNS:
            raise InputError(f"it has over {MOST_COLUMNS:,} waves. Save fewer.")


def _names(text: str) -> list[str]:
    return [quoted or plain for quoted, plain in _NAME.findall(text)]


def _named(declared: re.Match[str], block: list[Column]) -> list[tuple[str, list[Column]]]:
    """Each wave of a block with its columns."""
    names = _names(declared[2])
    shape = re.search(r"/N\s*=\s*\(\s*\d+\s*,\s*(\d{1,9})\s*\)", declared[1], re.I)
    if shape and len(names) == 1 and len(block) == int(shape[1]):
        return [(names[0], block)]
    # Between blanks, a wave that ends early would take over the numbers of the next.
    is_ragged = any(column.spelling.gap and not column.spelling.gap[1] for column in block)
    if len(names) != len(block) or is_ragged:
        raise InputError(
            f"the rows under {excerpt(declared[0])} do not have one number for each wave. Save "
            "real waves of one length, with one or two dimensions."
        )
    return [(name, [column]) for name, column in zip(names, block, strict=True)]


def _set_scale(command: str, waves: dict[str, list[Column]]) -> None:
    """Apply `SetScale[/P|/I] dimension first, second, "unit", waves`. Other commands do nothing."""
    if not command.casefold().startswith("setscale"):
        return
    scale = _SCALE.fullmatch(command)
    names = [name.split(":")[-1].casefold() for name in _names(scale[6])] if scale else []
    if scale is None or not any(name in waves for name in names):
        raise InputError(
            f"{excerpt(command)} is not understood. Give SetScale two plain numbers, a unit in "
            "quotes and the name of a wave above it."
        )
    dimension = scale[2].casefold()
    unit = scale[5] or ""
    for members in (waves.get(name, []) for name in names):
        for column in members:
            if dimension == "x":
                column.axis = _axis(column, scale)
            elif unit and (dimension == "d" or (dimension == "y" and len(members) == 1)):
                column.label = replace(column.label, unit=unit)


def _axis(column: Column, scale: re.Match[str]) -> Column | None:
    flag = (scale[1] or "").upper()
    start = float(scale[3])
    second = float(scale[4])
    count = len(column.values)
    # The second number is the interval (/P), the last time (/I), or the time after the last.
    interval = second if flag == "/P" else (second - start) / max(count - (flag == "/I"), 1)
    if (start, interval) == (0, 1) and not scale[5]:
        return None  # Igor writes this for a wave that was never scaled.
    with np.errstate(all="ignore"):
        times = start + interval * np.arange(count)
    return Column(0, times, column.lines, label=Label("time", scale[5] or ""))
