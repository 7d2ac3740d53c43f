"""SWC files as they come, checked and put in order."""

import math
import re
from dataclasses import dataclass

import numpy as np

from cablefx.support.arrays import Array
from cablefx.support.errors import InputError, excerpt
from cablefx.support.textfile import is_comment

LARGEST_MB = 200
SOMA = 1
TYPE_NAMES = {1: "soma", 2: "axon", 3: "basal", 4: "apical"}
_COLUMNS = "id, type, x, y, z, radius and parent"


@dataclass(frozen=True, eq=False)
class Points:
    """A tree in depth-first order, rooted at the soma if it has one. `parent` holds rows."""

    ids: Array
    types: Array
    x: Array
    radii: Array
    parent: Array


def parse_swc(text: str, scale: float | None = None, min_radius: float | None = None) -> Points:
    """Read an SWC file's text. Without a `scale`, its sizes must look like micrometres."""
    lines, table = _table(text)
    ids, types = table[:, 0].astype(np.int64), table[:, 1].astype(np.int64)
    x, radii = table[:, 2:5], table[:, 5]
    parent_rows = _parents(lines, ids, table[:, 6].astype(np.int64))
    order, parent = _depth_first(lines, ids, types, parent_rows)

    faults = [] if scale else _unit_faults(lines, x, radii)
    if not min_radius and (thin := np.flatnonzero(radii <= 0)).size:
        others = f", as on {len(thin) - 1} more lines" if len(thin) > 1 else ""
        faults.append(
            f"line {lines[thin[0]]}: the radius is {radii[thin[0]]:g}{others}. "
            "Set mesh.min_radius = 0.1 (in µm) to raise smaller radii to that."
        )
    if faults:
        raise InputError(" Also, ".join(faults))
    x, radii = x * (scale or 1), np.maximum(radii * (scale or 1), min_radius or 0)
    return Points(ids[order], types[order], x[order], radii[order], parent)


def _table(text: str) -> tuple[list[int], Array]:
    lines, rows = [], list[list[float]]()
    for number, line in enumerate(text.replace("−", "-").split("\n"), 1):
        content = (
            "" if is_comment(line) else (line.partition("#")[0].strip() or line).replace('"', "")
        )
        cells = [cell for cell in re.split(r"[\s;]+", content) if cell]
        if len(cells) < 7 or cells[0].endswith(",") or cells[1] == ",":
            cells = [cell for cell in re.split(r"[\s;,]+", content) if cell]
        if not cells or (not rows and not any(_is_number(cell) for cell in cells[:2])):
            continue  # Blank, a comment, or a title or column names above the points.
        try:
            row = [float(cell.replace(",", ".")) for cell in cells[:7]]
        except ValueError:
            row = []
        if len(row) < 7 or not all(abs(value) < 1e15 for value in row):
            raise InputError(
                f"line {number}: {excerpt(line.strip())} is not {_COLUMNS}. Give seven numbers."
            )
        if not all(row[column].is_integer() for column in (0, 1, 6)) or row[0] < 0:
            raise InputError(
                f"line {number}: id, type and parent must be whole numbers. The columns are "
                f"{_COLUMNS}."
            )
        lines.append(number)
        rows.append(row)
    if not rows:
        raise InputError(f"the file has no points. Each line needs {_COLUMNS}.")
    return lines, np.array(rows)


def _is_number(cell: str) -> bool:
    try:
        return math.isfinite(float(cell))
    except ValueError:
        return False


def _parents(lines: list[int], ids: Array, parent_ids: Array) -> list[int]:
    row_of: dict[int, int] = {}
    for row, point in enumerate(ids.tolist()):
        if row_of.setdefault(point, row) != row:
            raise InputError(
                f"line {lines[row]}: id {point} is already used on line {lines[row_of[point]]}. "
                "Give each point its own id."
            )
    no_parent = parent_ids < 0
    if not no_parent.any() and 0 not in row_of:
        no_parent = parent_ids == 0
    if (missing := np.flatnonzero(~no_parent & ~np.isin(parent_ids, ids))).size:
        row = missing[0]
        raise InputError(
            f"line {lines[row]}: the parent {parent_ids[row]} of point {ids[row]} is missing. "
            "Add that point, or name another parent."
        )
    if len(roots := np.flatnonzero(no_parent)) > 1:
        raise InputError(
            f"line {lines[roots[1]]}: point {ids[roots[1]]} is a second root, after the one on "
            "line "
            f"{lines[roots[0]]} ({len(roots)} roots in all). Give it a parent, or remove its tree."
        )
    return [row_of.get(point, -1) for point in parent_ids.tolist()]


def _depth_first(
    lines: list[int], ids: Array, types: Array, parent: list[int]
) -> tuple[Array, Array]:
    """The rows in depth-first order from the soma, lower ids first, and their new parents."""
    neighbours: list[list[int]] = [[] for _ in parent]
    for row, above in enumerate(parent):
        if above >= 0:
            neighbours[row].append(above)
            neighbours[above].append(row)

    def walk(root: int) -> tuple[list[int], list[int]]:
        order, parents, stack = list[int](), [], [(root, -1, -1)]
        while stack:
            row, came_from, place = stack.pop()
            onward = sorted((n for n in neighbours[row] if n != came_from), key=ids.__getitem__)
            stack += [(n, row, len(order)) for n in reversed(onward)]
            order.append(row)
            parents.append(place)
        return order, parents

    order, parents = walk(parent.index(-1)) if -1 in parent else ([], [])
    if len(order) < len(parent):
        row, seen = min(set(range(len(parent))) - set(order)), set()
        while row not in seen:
            seen.add(row)
            row = parent[row]
        raise InputError(
            f"line {lines[row]}: point {ids[row]} is its own ancestor, in a cycle. "
            "Correct its parent; the root's parent is -1."
        )
    soma = next((row for row in order if types[row] == SOMA), order[0])
    if soma != order[0]:
        order, parents = walk(soma)
    return np.array(order), np.array(parents)


def _unit_faults(lines: list[int], x: Array, radii: Array) -> list[str]:
    given = radii[radii > 0]
    typical, extent = np.median(given) if given.size else 1.0, np.ptp(x, axis=0).max()
    if typical > (20 if len(radii) > 3 else 100) or extent > 50_000:
        guess = "nanometres. Set mesh.scale = 0.001"
    elif given.size and given.max() < 0.03:
        guess = "millimetres. Set mesh.scale = 1000"
    else:
        return []
    return [
        f"line {lines[radii.argmax()]}: a radius of {radii.max():g} in a cell {extent:g} wide "
        f"suggests {guess} (or 1, if these are micrometres)."
    ]
