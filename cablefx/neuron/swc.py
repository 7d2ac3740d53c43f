"""Parses an SWC file, as people really save it, into a `Tracing`."""

import math
import re

import numpy as np

from cablefx.neuron.header import stated_units
from cablefx.neuron.tracing import NO_PARENT, Tracing
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError, excerpt
from cablefx.support.textfile import is_comment

_COLUMNS = "id, type, x, y, z, radius and parent"
_COLUMN_COUNT = 7
_LARGEST_NUMBER = 1e15  # Ids are read as floats, which hold whole numbers exactly up to here.


def parse_swc(text: str) -> Tracing:
    """Read the points of an SWC file, and the units that its header states."""
    text_lines = text.replace("−", "-").split("\n")
    lines, table = _table(text_lines)
    ids = table[:, 0].astype(np.int64)
    return Tracing(
        lines=lines,
        ids=ids,
        types=table[:, 1].astype(np.int64),
        x=table[:, 2:5],
        radii=table[:, 5],
        parent=_parent_rows(lines, ids, table[:, 6].astype(np.int64)),
        units=stated_units(text_lines[: lines[0] - 1] + text_lines[lines[-1] :]),
    )


def _table(text_lines: list[str]) -> tuple[Array, Array]:
    """The line number of each point, and its seven numbers."""
    lines: list[int] = []
    rows: list[list[float]] = []
    for number, line in enumerate(text_lines, 1):
        words = _words(line)
        is_title = not rows and not any(_is_number(word) for word in words[:2])
        if words and not is_title:
            lines.append(number)
            rows.append(_row(number, line, words))
    if not rows:
        raise InputError(f"the file has no points. Each line needs {_COLUMNS}.")
    return np.array(lines), np.array(rows)


def _words(line: str) -> list[str]:
    """Split a line. A comma is a decimal mark if the columns are complete without it."""
    if is_comment(line):
        return []
    content = (line.partition("#")[0].strip() or line).replace('"', "")
    words = re.findall(r"[^\s;]+", content)
    if len(words) < _COLUMN_COUNT or words[0].endswith(",") or words[1] == ",":
        return re.findall(r"[^\s;,]+", content)
    return words


def _row(number: int, line: str, words: list[str]) -> list[float]:
    try:
        row = [float(word.replace(",", ".")) for word in words[:_COLUMN_COUNT]]
    except ValueError:
        row = []
    if len(row) < _COLUMN_COUNT or not all(abs(value) < _LARGEST_NUMBER for value in row):
        raise InputError(
            f"line {number}: {excerpt(line.strip())} is not {_COLUMNS}. Give seven numbers."
        )
    point, kind, *_, parent = row
    if point < 0 or not all(value.is_integer() for value in (point, kind, parent)):
        raise InputError(
            f"line {number}: id, type and parent must be whole numbers. The columns are {_COLUMNS}."
        )
    return row


def _is_number(word: str) -> bool:
    try:
        return math.isfinite(float(word))
    except ValueError:
        return False


def _parent_rows(lines: Array, ids: Array, parent_ids: Array) -> Array:
    row_of: dict[int, int] = {}
    for row, point in enumerate(ids.tolist()):
        if row_of.setdefault(point, row) != row:
            raise InputError(
                f"line {lines[row]}: id {point} is already used on line {lines[row_of[point]]}. "
                "Give each point its own id."
            )
    is_root = parent_ids < 0
    if not is_root.any() and 0 not in row_of:
        is_root = parent_ids == 0  # Some programs write 0 for "no parent".
    orphans = np.flatnonzero(~is_root & ~np.isin(parent_ids, ids))
    if orphans.size:
        orphan = orphans[0]
        raise InputError(
            f"line {lines[orphan]}: the parent {parent_ids[orphan]} of point {ids[orphan]} is "
            "missing. Add that point, or name another parent."
        )
    return np.array([row_of.get(point, NO_PARENT) for point in parent_ids.tolist()])
