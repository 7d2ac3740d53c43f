"""The outermost brackets of a Neurolucida file, each read by MorphIO.

MorphIO tells no point's line, keeps seven digits, and refuses a second outline of the soma. So it
gets one block at a time, and its points are looked up in the text again.
"""

import re
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cablefx.neuron.tracing import NO_PARENT, SOMA
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError, excerpt

_NAME_OR_COMMENT = re.compile(r'(?<=\(Description )"[^"]*"|"[^"\n]*"|;[^\n]*')
_SOMA_NAME = re.compile(r'"cell ?body"', re.IGNORECASE)
_LIKELY_SOMA_NAME = re.compile(r'" *(soma|cell[ _-]?body)([ _#-]*\d+|[ _-][^"]*)?"', re.IGNORECASE)
_NUMBER = r"([-+]?\d++\.?\d*+(?:[eE][-+]?\d++)?)"
_POINT = re.compile(r"\(\s*+" + r"\s++".join([_NUMBER] * 4))
_BARE_FRACTION = re.compile(r"(?<![\w.])\.(?=\d)")
# MorphIO knows only some kinds of marker, so it is spared them all.
_MARKER_OR_LABEL = re.compile(r"\(\s*[A-Za-z]|.*?\(\s*Font\b", re.DOTALL)
_PART_OF_A_CELL = re.compile(r"cellbody|dendrite|apical|axon", re.IGNORECASE)
_SPINE = re.compile(r"<\s*\([^<>|]*>")
# A word, and then properties or points. An empty branch begins with the word for its ending.
_INNER_MARKER = re.compile(
    r"(?<=.)\(\s*+(?!(?:Normal|Incomplete|High|Low|Generated|Midpoint|Origin"
    r"|CellBody|Dendrite|Apical|Axon)\b)[A-Z]\w*+"
    r"(?:[^()|]*+\((?:[^()|]|\([^()|]*+\))*+\))++[^()|]*+\)",
    re.DOTALL | re.IGNORECASE,
)
# MorphIO descends by recursion, and must not run out of stack.
_DEEPEST = 1000
_LARGEST_NUMBER = 1e15
_CURE = "Correct it, or save the file again from Neurolucida."


@dataclass(frozen=True, eq=False)
class AscBlock:
    """A soma's outline, a neurite, or something else that was drawn.

    Attributes:
        line: Where it begins.
        kind: Its SWC type; None for a marker or another contour.
        points: Rows of x, y, z and diameter.
        lines, parent, begins_section: For each point, as in `Tracing`.
        spines: How many are marked on it.
        is_unnamed: Whether it is neither a named contour nor a marker.
        is_like_soma: Whether it is a contour with a name such as "Soma", but no (CellBody).
    """

    line: int
    kind: int | None
    points: Array
    lines: Array
    parent: Array
    begins_section: Array
    spines: int = 0
    is_unnamed: bool = False
    is_like_soma: bool = False


def read_blocks(text: str) -> list[AscBlock]:
    """The blocks that have points, in the file's order."""
    plain = _NAME_OR_COMMENT.sub(_neutral, text).replace("−", "-").replace("\xa0", " ")
    plain = _BARE_FRACTION.sub("0.", plain)
    parts = list(_split(plain))
    blocks = [_read(line, part) for line, part in parts]
    has_soma = any(block and block.kind == SOMA for block in blocks)
    for index, (line, part) in enumerate(parts):
        if (block := blocks[index]) and block.kind is None and '"Soma"' in part:
            if not has_soma:
                block = _read(line, part.replace('"Soma"', '"CellBody"')) or block
            blocks[index] = replace(block, is_like_soma=True)
    return [block for block in blocks if block]


def _neutral(found: re.Match[str]) -> str:
    """Blank a comment or a name, which may hold brackets. Only the soma's name is kept."""
    if found[0].startswith(";"):
        return ""
    before = found.start() - 1
    while before > 0 and found.string[before].isspace():
        before -= 1
    if found.string[before] == "(":  # Elsewhere it names a marker or a set.
        if _SOMA_NAME.fullmatch(found[0]):
            return '"CellBody"'
        if _LIKELY_SOMA_NAME.fullmatch(found[0]):
            return '"Soma"'
    return '"name"' + _line_breaks(found)


def _line_breaks(found: re.Match[str]) -> str:
    return " " + "\n" * found[0].count("\n")


def _split(text: str) -> Iterator[tuple[int, str]]:
    """Each outermost pair of brackets, with its first line."""
    depth = 0
    line = 1
    start = 0
    for found in re.finditer(r"[()]|\Z", text):
        if depth == 0:
            between = text[start : found.start()]
            if found[0] == ")" or between.strip():
                line += between[: len(between) - len(between.lstrip())].count("\n")
                stray = excerpt(between.strip() or ")")
                raise InputError(
                    f"line {line}: {stray} stands outside all brackets, which it never does in a "
                    f"Neurolucida file. {_CURE}"
                )
            line += between.count("\n")
            start = found.start()
        elif not found[0]:
            raise InputError(
                f"line {line}: this bracket is never closed. The file may be cut short. {_CURE}"
            )
        depth += 1 if found[0] == "(" else -1
        if depth > _DEEPEST:
            raise InputError(f"line {line}: brackets nest past the limit of {_DEEPEST:,}. {_CURE}")
        if depth == 0:
            part = text[start : found.end()]
            yield line, part
            line += part.count("\n")
            start = found.end()


def _read(line: int, text: str) -> AscBlock | None:
    if not re.search(r"\(\s*[-+\d]", text) or re.match(r"\(\s*(Thumbnail|ImageCoords)", text):
        return None
    if _MARKER_OR_LABEL.match(text) and not _PART_OF_A_CELL.search(text):
        nothing = np.zeros(0, dtype=int)
        return AscBlock(line, None, np.zeros((0, 4)), nothing, nothing, nothing)
    # A marker or a spine may lie on a point of the cell, and must not be taken for it.
    text, spines = _SPINE.subn(_line_breaks, text)
    text = _INNER_MARKER.sub(_line_breaks, text)
    cell = _parsed(line, text)
    written = _PointsInText(line, text)
    rows: list[int] = []
    parent: list[int] = []
    begins: list[bool] = []
    kind = None
    if len(cell.soma.points):
        kind = SOMA
        rows = [written.next_at(x) for x in cell.soma.points]
    last_of: dict[int, int] = {}
    for section in cell.iter():
        kind = int(section.type)
        above = NO_PARENT if section.is_root else last_of[section.parent.id]
        points = section.points
        if section.is_root and rows and len(points):
            raise InputError(
                f"line {written.lines[written.next_at(points[0])]}: this point follows the end of "
                f"its tree. {_CURE}"
            )
        # MorphIO begins a branch with a copy of the fork, unless the file has one there.
        is_copy = not section.is_root and not written.has_first(points)
        for index, x in enumerate(points[int(is_copy) :]):
            rows.append(written.next_at(x))
            parent.append(above)
            begins.append(index == 0)
            above = len(rows) - 1
        last_of[section.id] = above
    return AscBlock(
        line,
        kind,
        written.points[rows],
        written.lines[rows],
        np.array(parent, dtype=int),
        np.array(begins, dtype=bool),
        spines=spines,
        is_unnamed=kind is None and bool(re.match(r"\(\s*\(", text)),
    )


def _parsed(line: int, text: str) -> Any:
    import morphio

    try:
        return morphio.Morphology(text, "asc", warning_handler=morphio.WarningHandlerCollector())
    except (morphio.MorphioError, RuntimeError, ValueError, IndexError) as error:
        message = re.sub(r"\x1b\[[\d;]*m", "", str(error))
        if place := re.search(r"\$STRING\$:(\d+):\w+", message):
            line += max(int(place[1]) - 1, 0)
            message = message[place.end() :]
        reason = excerpt(" ".join(message.split()), 100)
        raise InputError(
            f"line {line}: MorphIO cannot read this, and says {reason}. A point is "
            f"(x y z diameter). {_CURE}"
        ) from None


class _PointsInText:
    """The points of a block as they stand in its text, to be found in their order."""

    def __init__(self, line: int, text: str) -> None:
        found = list(_POINT.finditer(text))
        breaks = [end.start() for end in re.finditer("\n", text)]
        self.line = line
        self.lines = line + np.searchsorted(breaks, [point.start() for point in found])
        self.points = np.array([point.groups() for point in found], dtype=float).reshape(-1, 4)
        if (is_huge := ~(np.abs(self.points) < _LARGEST_NUMBER).all(axis=1)).any():
            raise InputError(f"line {self.lines[is_huge][0]}: a number is too large. {_CURE}")
        self._rows_at: dict[tuple[float, ...], list[int]] = {}
        for row, x in enumerate(self.points[:, :3].astype(np.float32).tolist()):
            self._rows_at.setdefault(tuple(x), []).append(row)
        self._next = 0

    def _find(self, x: Array) -> int | None:
        rows = self._rows_at.get(tuple(x.tolist()), [])
        index = bisect_left(rows, self._next)
        return rows[index] if index < len(rows) else None

    def next_at(self, x: Array) -> int:
        """The row of the next point at `x`."""
        row = self._find(x)
        if row is None:
            raise InputError(
                f"line {self.line}: a point in this block is not (x y z diameter). {_CURE}"
            )
        self._next = row + 1
        return row

    def has_first(self, points: Array) -> bool:
        """Whether the file lists the first of a branch's `points`, ahead of its second."""
        first = self._find(points[0])
        second = self._find(points[1]) if len(points) > 1 else None
        return first is not None and (second is None or first <= second)
