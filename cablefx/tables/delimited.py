"""Tables with a delimiter: CSV and its kin, Axon Text Files and NEURON's vector files."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from cablefx.support.errors import InputError
from cablefx.tables.cells import GAP, NUMBER, blocks, is_blank, is_remark, read_columns, split
from cablefx.tables.headings import label_columns
from cablefx.tables.labels import Label, is_time_name
from cablefx.tables.table import Column, Line, ParsedTable

TOO_FEW = "it needs two or more rows of numbers: a time and a value in each."
ONE_COLUMN = "it has a single column of numbers. Add a time column before it."
# In order of preference: a comma may also mark decimals, and a space may follow any other.
_DELIMITERS = ";\t|, "
# Lines from the end, where no titles are, that decide the delimiter.
_SAMPLE = 200
_MOST_TITLES = 5000
_COMMENT = re.compile(r"\n([#%].*)")
# NEURON's number of rows, and perhaps of columns.
COUNT = re.compile(r"\s*(\d{1,10})(?:[ \t]+(\d{1,4}))?\s*")
AXON = re.compile(r'\s*"?ATF[\s,;"]+\d')


def read_delimited(text: str) -> ParsedTable:
    """Read columns of numbers, with any titles, comments and headings above them."""
    sample = _sample(text)
    delimiter = _delimiter(sample)
    is_axon = bool(AXON.match(text))
    above, start = _above(text, delimiter, sample, skip=2 * is_axon)
    count = None if is_axon else _count(text, above, start)
    if count:
        above = [line for line in above if line != count]
        if not above or above[-1][0] < count[0]:
            is_row = text.startswith(count[1] + "\n", start)
            start += is_row * (len(count[1]) + 1)
    # Headings that come again are skipped. A number is never one.
    headings = {line for _, line in above if not NUMBER.fullmatch(line.strip())}
    columns = read_columns(text, start, len(text), delimiter, headings)
    if len(columns) < 2:
        raise InputError(ONE_COLUMN if columns else TOO_FEW)
    if count:
        check_count(count, columns)
    if above and above[-1][1].startswith("label:"):
        columns[0].label = Label("t")
        columns[-1].label = Label(above[-1][1].removeprefix("label:").strip())
        return ParsedTable(columns, above[:-1])
    remarks = label_columns(above, columns, delimiter)
    if delimiter == "," and not columns[1].label.text:
        _refuse_decimal_commas(sample, columns)
    if is_axon:
        _name_signals(remarks, columns, delimiter)
        return ParsedTable(columns)  # Its records are about the acquisition, and not the columns.
    return ParsedTable(columns, remarks, _later_remarks(text, start, headings))


def _later_remarks(text: str, start: int, headings: Collection[str]) -> list[Line]:
    """The first comments after `start` that do not repeat a heading."""
    remarks = []
    number = 1
    counted = 0
    for comment in islice(_COMMENT.finditer(text, start), _MOST_TITLES):
        number += text.count("\n", counted, comment.start(1))
        counted = comment.start(1)
        if comment[1] not in headings:
            remarks.append((number, comment[1]))
    return remarks


def _sample(text: str) -> list[str]:
    """Return the last lines that are neither empty nor comments, from which to tell the layout."""
    size = 1 << 16
    while True:
        start = text.rfind("\n", 0, max(len(text) - size, 0)) + 1
        lines = [line for _, block in blocks(text, start, len(text)) for line in block]
        lines = [line for line in lines if not is_blank(line) and not is_remark(line)]
        if len(lines) >= _SAMPLE or start == 0:
            return lines[-_SAMPLE:]
        size *= 4


def _numeric(cells: Sequence[str]) -> int:
    return sum(bool(NUMBER.fullmatch(cell)) for cell in cells)


def _delimiter(sample: Sequence[str]) -> str:
    def score(delimiter: str) -> int:
        rows = (split(line, delimiter) for line in sample)
        return sum(
            _numeric(cells) >= 2 or (len(cells) > 1 and _is_gap_row(cells)) for cells in rows
        )

    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    if not scores[best]:
        is_single = _numeric([line.strip(' \t,;"') for line in sample]) >= 2
        raise InputError(ONE_COLUMN if is_single else TOO_FEW)
    # "0,5 1,5" has decimal commas, where "0, 5" has none.
    if best == "," and scores[" "] == scores[","] and re.search(r"\d +[-+]?\d", sample[-1]):
        return " "
    return best


def _is_gap_row(cells: Sequence[str]) -> bool:
    return _numeric(cells[:1]) == 1 and all(GAP.fullmatch(cell) for cell in cells[1:])


def _above(text: str, delimiter: str, sample: Sequence[str], skip: int) -> tuple[list[Line], int]:
    """The lines above the numbers but for the first `skip`, and the offset of the numbers."""
    last = split(sample[-1], delimiter)
    above: list[Line] = []
    offset = 0
    for first, lines in blocks(text, 0, len(text)):
        for number, line in enumerate(lines, first):
            cells = split(line, delimiter)
            if cells and not is_blank(line):
                has_gap = _is_gap_row(cells) and (len(cells) > 1 or delimiter in line.strip(" "))
                # Numbers may stand in a title ("cell 3 trial 2") or name sweeps ("t,100,200").
                has_words = bool(cells[0]) and _numeric(cells[:1]) < _numeric(last[:1])
                is_title = has_words and (
                    is_time_name(cells[0]) or len(cells) - _numeric(cells) > 1
                )
                is_row = (_numeric(cells) >= 2 or has_gap) and not is_title
                if skip:
                    skip -= 1
                elif is_row and not is_remark(line):
                    return above, offset
                else:
                    above.append((number, line))
            if len(above) > _MOST_TITLES:
                raise InputError(
                    f"its first {_MOST_TITLES:,} lines hold no row of two numbers. Remove them."
                )
            offset += len(line) + 1
    raise InputError(TOO_FEW)


def _count(text: str, above: Sequence[Line], start: int) -> Line | None:
    """The line on which NEURON gives the size of the table, if there is one."""
    if above and COUNT.fullmatch(above[-1][1]):
        return above[-1]
    first = re.compile(r"(.*)\n\s*(\S+)").match(text, start)
    size = COUNT.fullmatch(first[1]) if first else None
    if first is None or size is None:
        return None
    is_labelled = bool(above) and above[-1][1].startswith("label:")
    # "41 2" could be the first row, unless the time then goes back.
    goes_back = bool(NUMBER.fullmatch(first[2])) and float(first[2].replace(",", ".")) < int(
        size[1]
    )
    rows = text.count("\n", start, len(text.rstrip()))
    if goes_back and (is_labelled or (not above and rows == int(size[1]))):
        return text.count("\n", 0, start) + 1, first[1]
    return None


def check_count(count: Line, columns: Sequence[Column]) -> None:
    """Refuse a NEURON vector file whose `count` of rows is not that of its `columns`."""
    for column in columns:
        if (fault := column.spelling.fault) and fault[1].startswith("label:"):
            raise InputError(f"line {fault[0]}: a second vector begins. Keep one in each file.")
    promised = int(count[1].split()[0])
    if promised != len(columns[0].values):
        raise InputError(
            f"line {count[0]}: this counts {promised:,} rows, but {len(columns[0].values):,} "
            "follow. Check that the file is whole, or remove this line."
        )


def _refuse_decimal_commas(sample: Sequence[str], columns: Sequence[Column]) -> None:
    """Refuse one column such as 0,050 that looks like a time and a value."""
    rows = [line for line in sample if NUMBER.match(line)]
    if len(columns) > 2 or not all(NUMBER.fullmatch(line.strip()) for line in rows):
        return
    times = columns[0].values
    has_leading_zeros = any(re.search(r",0\d", line) for line in rows)
    # Jumps list a time twice, so true times change at about every other row or more.
    is_stuck = len(times) > 2 * (np.count_nonzero(np.diff(times)) + 1) + 2
    if has_leading_zeros or is_stuck:
        raise InputError(
            "it seems to be a single column of numbers with decimal commas. Add a time column "
            "and semicolons between the columns; or, if there are two, a row of names."
        )


def _name_signals(records: Sequence[Line], columns: Sequence[Column], delimiter: str) -> None:
    """An Axon file names the channel of each column in its record "Signals="."""
    for _, line in records:
        cells = split(line, delimiter)
        if cells[:1] == ["Signals="]:
            for column in columns:
                if 1 < column.number <= len(cells):
                    column.label = replace(column.label, signal=cells[column.number - 1])
