"""The nodes and elements of gmsh's version 2. Damage raises ValueError or its like."""

from collections.abc import Iterator

import numpy as np

from cablefx.geometry.files.msh_numbers import ElementRun, NumberStream, node_count
from cablefx.support.arrays import Array

# Rows examined at once for a change of layout. It shapes the order of cells: do not change it.
_WINDOW = 4096


def read_nodes(section: bytes, byte_order: str | None) -> tuple[Array, Array]:
    """The numbers and (node, 3) coordinates in $Nodes."""
    count, body = _counted(section)
    if byte_order:
        record = np.dtype([("number", byte_order + "i4"), ("x", byte_order + "f8", 3)])
        records = np.frombuffer(body, record, count)
        return records["number"].astype(np.int64), records["x"].astype(float)
    table = NumberStream(body, None).rest("f8").reshape(count, 4)
    with np.errstate(invalid="ignore"):
        return table[:, 0].astype(np.int64), table[:, 1:]


def read_parametric_nodes(section: bytes, byte_order: str | None) -> tuple[Array, Array]:
    """The numbers and coordinates in $ParametricNodes, without the places on entities."""
    count, body = _counted(section)
    stream = NumberStream(body, byte_order)
    numbers = []
    x = []
    for _ in range(count):
        numbers.append(stream.one("i4"))
        x.append(stream.take("f8", 3))
        dim, _ = stream.ints("i4", 2)
        stream.take("f8", dim if dim < 3 else 0)  # Only curves and surfaces have parameters.
    stream.finish()
    return np.array(numbers, dtype=np.int64), np.reshape(x, (count, 3))


def read_elements(section: bytes, byte_order: str | None) -> list[ElementRun]:
    """The elements in $Elements. The first tag of each is its group, or 0 for none."""
    count, body = _counted(section)
    values = NumberStream(body, byte_order).rest("i4")
    runs = []
    for element_type, tags, nodes in _equal_layouts(values, binary=bool(byte_order)):
        physical = tags[:, 0] if tags.shape[1] else np.zeros(len(nodes), dtype=int)
        for group in np.unique(physical).tolist():
            groups = (abs(group),) if group else ()
            runs.append(ElementRun(element_type, groups, nodes[physical == group]))
    if sum(len(run.nodes) for run in runs) != count:
        raise ValueError
    return runs


def _counted(section: bytes) -> tuple[int, bytes]:
    count, body = section.lstrip().split(b"\n", 1)
    return int(count), body


def _equal_layouts(values: Array, *, binary: bool) -> Iterator[tuple[int, Array, Array]]:
    """Cut the element list into stretches of equal layout: their type, tags and nodes.

    ASCII rows are: number, type, tag count, tags, nodes. Binary rows are: number, tags, nodes,
    under headers of: type, row count, tag count. A header may precede each row.
    """
    while len(values):
        element_type = int(values[0 if binary else 1])
        tag_count = int(values[2])
        nodes = node_count(element_type)
        if tag_count < 0 or (binary and values[1] < 0):
            raise ValueError
        if binary and values[1] != 1:
            width = 1 + tag_count + nodes
            end = 3 + int(values[1]) * width
            rows = values[3:end].reshape(-1, width)
            values = values[end:]
        else:
            width = (4 if binary else 3) + tag_count + nodes
            rows = values[: min(len(values) // width, _WINDOW) * width].reshape(-1, width)
            layout = slice(0 if binary else 1, 3)
            is_alike = (rows[:, layout] == rows[0, layout]).all(axis=1)
            rows = rows[np.logical_and.accumulate(is_alike)]
            values = values[rows.size :]
        yield element_type, rows[:, -nodes - tag_count : -nodes], rows[:, -nodes:]
