"""From lines of text to columns of numbers, a block at a time so that memory stays small."""

import csv
import re
from collections.abc import Collection, Iterator, Sequence
from itertools import zip_longest

import numpy as np

from cablefx.support.arrays import Array
from cablefx.support.errors import InputError, excerpt
from cablefx.support.textfile import is_comment
from cablefx.tables.table import CellFormat, Column
from cablefx.tables.units import Quantity

NUMBER = re.compile(r"[+-]?(?:\d++[.,]?\d*+|[.,]\d++)(?:[eE][+-]?\d++)?", re.ASCII)
GAP = re.compile(r"|[+-]?nan|#?n/?a|null|none|-+|\.", re.IGNORECASE)
MOST_COLUMNS = 2000
LONGEST_LINE = 100_000
# A full table of 100 MB has at most this many. Only one with ragged rows can have more.
_MOST_CELLS = 50_000_000
# Characters. Python's objects for one block take some 30 times as many bytes.
_BLOCK = 1 << 18
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_NOT_NUMERIC = re.compile(r"[^-+.\deE\n]", re.ASCII)


def is_remark(line: str) -> bool:
    """Whether a line is a comment in the manner of Python, MATLAB or C."""
    return is_comment(line) or line.lstrip().startswith(("%", "//"))


def is_blank(line: str) -> bool:
    """Whether a line has nothing but delimiters."""
    return not line.strip(' \t,;|"')


def split(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without quotes and without the empty ones at its end."""
    if delimiter == " ":
        cells = line.split()
    elif '"' not in line:
        cells = line.split(delimiter)
    else:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    cells = [cell.strip().strip("'\"") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def blocks(text: str, start: int, stop: int) -> Iterator[tuple[int, list[str]]]:
    """The lines of `text[start:stop]` in blocks, each with the number of its first line."""
    first = text.count("\n", 0, start) + 1
    while start < stop:
        end = text.find("\n", min(start + _BLOCK, stop - 1), stop)
        end = stop if end < 0 else end
        lines = text[start:end].split("\n")
        if len(longest := max(lines, key=len)) > LONGEST_LINE:
            raise InputError(
                f"line {first + lines.index(longest)}: it is longer than the limit of "
                f"{LONGEST_LINE:,} characters. Write one row for each time."
            )
        yield first, lines
        first += len(lines)
        start = end + 1


def read_columns(
    text: str, start: int, stop: int, delimiter: str, headings: Collection[str] = ()
) -> list[Column]:
    """The columns in `text[start:stop]` that are not empty.

    Lines among `headings` are passed over: a file may be two joined, each with its header.
    """
    spellings: list[CellFormat] = []
    parts: list[tuple[Array, Array]] = []
    rows = 0
    for first, lines in blocks(text, start, stop):
        part = _plain_block(first, lines, delimiter, spellings)
        parts.append(part or _any_block(first, lines, delimiter, spellings, headings))
        rows += len(parts[-1][0])
        _check_size(first, rows, len(spellings))
    if not rows:
        return []
    numbers = np.concatenate([numbers for numbers, _ in parts])
    columns = []
    for index, spelling in enumerate(spellings):
        values = np.concatenate(
            [part[index] if index < len(part) else np.full(len(at), np.nan) for at, part in parts]
        )
        missing = np.isnan(values)
        if missing.any() and spelling.gap is None and spelling.fault is None:
            spelling.gap = (int(numbers[missing.argmax()]), "")
        if spelling.fault or not missing.all() or (spelling.gap and spelling.gap[1]):
            columns.append(Column(index + 1, values, numbers, spelling))
    return columns


def _check_size(line: int, rows: int, width: int) -> None:
    if width > MOST_COLUMNS or rows * width > _MOST_CELLS:
        raise InputError(
            f"line {line}: rows from here have up to {width:,} columns, past the limit of "
            f"{MOST_COLUMNS:,} columns or {_MOST_CELLS:,} cells. Write one row for each time."
        )


def _plain_block(
    first: int, lines: list[str], delimiter: str, spellings: list[CellFormat]
) -> tuple[Array, Array] | None:
    """Line numbers and values by (column, row), if NumPy's fast reader can take the block."""
    if not lines[0].strip():
        return None
    joined = "\n".join(lines)
    has_points = "." in joined
    # Once earlier blocks have shown that the commas are decimal, they need no further care.
    is_mixed = has_points or any(spelling.has_points for spelling in spellings)
    if delimiter != "," and not is_mixed and any(s.has_decimal_commas for s in spellings):
        lines = joined.replace(",", ".").split("\n")
    separator = None if delimiter == " " else delimiter
    try:
        values = np.loadtxt(lines, delimiter=separator, comments=None, quotechar='"', ndmin=2)
    except ValueError:
        return None
    if len(values) != len(lines) or not np.isfinite(values).all():
        return None
    spellings += [CellFormat() for _ in range(values.shape[1] - len(spellings))]
    for spelling in spellings:
        spelling.has_points |= has_points
    return np.arange(first, first + len(lines), dtype=np.int32), values.T


def _any_block(
    first: int,
    lines: list[str],
    delimiter: str,
    spellings: list[CellFormat],
    headings: Collection[str],
) -> tuple[Array, Array]:
    """Return line numbers and values by (column, row), for a block with words, gaps or quotes."""
    numbers = [
        number
        for number, line in enumerate(lines, first)
        if line not in headings and (line[:1].isdigit() or not (is_blank(line) or is_remark(line)))
    ]
    rows = [split(lines[number - first], delimiter) for number in numbers]
    width = max(map(len, rows), default=0)
    _check_size(first, len(rows), width)
    spellings += [CellFormat() for _ in range(width - len(spellings))]
    values = np.empty((width, len(rows)))
    for index, cells in enumerate(zip_longest(*rows, fillvalue="")):
        values[index] = parse_cells(cells, numbers, spellings[index])
    return np.array(numbers, dtype=np.int32), values


def parse_cells(cells: Sequence[str], lines: Sequence[int], spelling: CellFormat) -> Array:
    """Turn cells of one column into numbers, or NaN. How they are written goes into `spelling`."""
    joined = "\n".join(cells)
    spelling.has_points |= "." in joined
    if "," in joined and not spelling.has_decimal_commas:
        commas = [(line, cell) for line, cell in zip(lines, cells, strict=True) if "," in cell]
        spelling.comma = spelling.comma or commas[0]
        spelling.has_decimal_commas = not all(_THOUSANDS.fullmatch(cell) for _, cell in commas)
    pointed = joined.replace(",", ".")
    try:
        if _NOT_NUMERIC.search(pointed):  # Python would take "1_0" and "inf" for numbers.
            raise ValueError
        values = np.array(pointed.split("\n"), dtype=float)
    except ValueError:
        texts = pointed.split("\n")
        values = np.array([text if NUMBER.fullmatch(text) else "nan" for text in texts], float)
    unread = np.flatnonzero(~np.isfinite(values))
    values[unread] = np.nan
    for row in unread.tolist():
        if not GAP.fullmatch(cells[row]):
            spelling.fault = spelling.fault or (lines[row], cells[row])
            break
        spelling.gap = spelling.gap or (lines[row], cells[row])
    return values


def check_cells(column: Column, quantity: Quantity, *, allow_gaps: bool) -> None:
    """Refuse a column with a cell that is no number, or is empty unless `allow_gaps`."""
    spelling = column.spelling
    flaws = [flaw for flaw in (spelling.fault, None if allow_gaps else spelling.gap) if flaw]
    if flaws:
        line, cell = min(flaws)
        raise InputError(
            f"line {line}: the {quantity} is {excerpt(cell) if cell else 'missing'}. Write a plain "
            "number, without units or thousands separators."
        )


def check_commas(*columns: Column) -> None:
    """Refuse columns in which a comma could mark either decimals or thousands."""
    spellings = [column.spelling for column in columns]
    commas = [spelling.comma for spelling in spellings if spelling.comma]
    has_points = any(spelling.has_points for spelling in spellings)
    if commas and (has_points or not any(spelling.has_decimal_commas for spelling in spellings)):
        line, cell = min(commas)
        raise InputError(
            f"line {line}: the comma in {excerpt(cell)} could mark decimals or thousands. "
            "Write every number with a decimal point and no thousands separator."
        )
