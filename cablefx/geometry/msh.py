"""The sections of a gmsh file, versions 2.2 and 4.1, ASCII or binary.

gmsh's own reader keeps groups by entity, which merges the groups of 2.2 files from converters.
It also needs graphics libraries that compute nodes lack.
"""

import codecs
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cablefx.support.arrays import Array
from cablefx.support.errors import InputError
from cablefx.support.textfile import decode

# gmsh's number of each element type: its kind, dimension, order and count of nodes.
ELEMENTS = {
    15: ("point", 0, 1, 1),
    1: ("interval", 1, 1, 2),
    8: ("interval", 1, 2, 3),
    26: ("interval", 1, 3, 4),
    2: ("triangle", 2, 1, 3),
    9: ("triangle", 2, 2, 6),
    21: ("triangle", 2, 3, 10),
    3: ("quadrilateral", 2, 1, 4),
    10: ("quadrilateral", 2, 2, 9),
    4: ("tetrahedron", 3, 1, 4),
    11: ("tetrahedron", 3, 2, 10),
    29: ("tetrahedron", 3, 3, 20),
    5: ("hexahedron", 3, 1, 8),
    12: ("hexahedron", 3, 2, 27),
}
_SAVE_AGAIN = "Save or copy the mesh again."


@dataclass(frozen=True, eq=False)
class Block:
    """Elements of one type and the same physical groups, by their nodes' numbers."""

    type: int
    groups: tuple[int, ...]
    nodes: Array


@dataclass(frozen=True, eq=False)
class MshFile:
    """What a file says. `names` are by dimension and group number."""

    node_numbers: Array
    x: Array
    blocks: list[Block]
    names: dict[tuple[int, int], str]


class _Numbers:
    """The numbers of one section, in order."""

    def __init__(self, data: bytes, byte_order: str | None) -> None:
        self.data, self.byte_order, self.position = data, byte_order, 0
        if byte_order is None:
            with warnings.catch_warnings(action="error"):
                self.text = np.fromstring(data, sep=" ")

    def take(self, kind: str, count: int) -> Array:
        if count < 0:
            raise ValueError
        if self.byte_order is None:
            values = self.text[self.position : self.position + count]
            self.position += count
        else:
            values = np.frombuffer(self.data, self.byte_order + kind, count, self.position)
            self.position += values.nbytes
        if len(values) < count:
            raise ValueError
        with np.errstate(invalid="ignore"):
            return values.astype(float if kind == "f8" else np.int64)

    def ints(self, kind: str, count: int = 1) -> list[int]:
        return [int(value) for value in self.take(kind, count)]

    def finish(self) -> None:
        unread = (
            len(self.data[self.position :].strip())
            if self.byte_order
            else len(self.text) - self.position
        )
        if unread:
            raise ValueError


def parse_msh(data: bytes) -> MshFile:
    """Read the bytes of a .msh file."""
    data = data.removeprefix(codecs.BOM_UTF8)
    if b"\0" in data[:4] or b"\n" not in data[:100]:
        data = decode(data).encode()
    header = re.search(rb"\$MeshFormat\s+(\d(?:\.\d)?)\s+([01])\s+(\d)[ \t\r]*\n", data[:10_000])
    if not header:
        raise InputError("this is not a gmsh mesh: $MeshFormat is missing. Export it from gmsh.")
    version = float(header[1])
    if not (2 <= version < 3 or version == 4.1) or b"$PartitionedEntities" in data:
        raise InputError(
            f"this mesh is partitioned or of version {version:g}. "
            "Save it unpartitioned, in version 4.1 or 2.2 (gmsh -format msh41)."
        )
    byte_order = None if header[2] == b"0" else "<" if data[header.end() :][:1] == b"\1" else ">"
    try:
        read = _read_2 if version < 3 else _read_4
        numbers, x, blocks = read(data, byte_order, f"u{int(header[3])}")
    except InputError:
        raise
    except (ValueError, IndexError, OverflowError, TypeError, DeprecationWarning):
        raise InputError(
            f"the nodes or elements are damaged: their counts and numbers disagree. {_SAVE_AGAIN}"
        ) from None
    return MshFile(numbers, x, blocks, _names(data))


def _section(data: bytes, name: str, *, required: bool = True) -> bytes:
    start = re.search(rb"\$" + name.encode() + rb"[ \t\r]*\n", data)
    if not start and not required:
        return b""
    end = data.find(b"$End" + name.encode(), start.end()) if start else -1
    if not start or end < 0:
        missing = f"$End{name}" if start else f"${name}"
        raise InputError(f"the file is truncated: {missing} is missing. {_SAVE_AGAIN}")
    return data[start.end() : end]


def _names(data: bytes) -> dict[tuple[int, int], str]:
    text = decode(_section(data, "PhysicalNames", required=False))
    found = re.findall(r'^\s*(\d)\s+(\d{1,12})\s+"(.*)"', text, re.MULTILINE)
    return {(int(dim), int(number)): name for dim, number, name in found}


def _node_count(element_type: int) -> int:
    if element_type not in ELEMENTS:
        raise InputError(
            f"gmsh's element type {element_type} (a prism, a pyramid, or an incomplete or high "
            "order) is not supported. Mesh with simplices, quadrilaterals or hexahedra, of order 1 "
            "or 2, and Mesh.SecondOrderIncomplete = 0."
        )
    return ELEMENTS[element_type][3]


def _read_4(data: bytes, byte_order: str | None, size: str) -> tuple[Array, Array, list[Block]]:
    groups = {}
    if entities := _section(data, "Entities", required=False):
        stream = _Numbers(entities, byte_order)
        for dim, count in enumerate(stream.ints(size, 4)):
            for _ in range(count):
                (entity,) = stream.ints("i4")
                stream.take("f8", 6 if dim else 3)
                groups[dim, entity] = tuple(map(abs, stream.ints("i4", *stream.ints(size))))
                if dim:
                    stream.take("i4", *stream.ints(size))

    stream = _Numbers(_section(data, "Nodes"), byte_order)
    numbers, x = [np.zeros(0, dtype=np.int64)], [np.zeros((0, 3))]
    for _ in range(stream.ints(size, 4)[0]):
        (dim, _, parametric), (count,) = stream.ints("i4", 3), stream.ints(size)
        numbers.append(stream.take(size, count))
        width = 3 + dim * parametric
        x.append(stream.take("f8", count * width).reshape(count, width)[:, :3])
    stream.finish()

    stream = _Numbers(_section(data, "Elements"), byte_order)
    blocks = []
    for _ in range(stream.ints(size, 4)[0]):
        (dim, entity, element_type), (count,) = stream.ints("i4", 3), stream.ints(size)
        width = 1 + _node_count(element_type)
        rows = stream.take(size, count * width).reshape(count, width)
        blocks.append(Block(element_type, groups.get((dim, entity), ()), rows[:, 1:]))
    stream.finish()
    return np.concatenate(numbers), np.vstack(x), blocks


def _read_2(data: bytes, byte_order: str | None, _: str) -> tuple[Array, Array, list[Block]]:
    count, body = _section(data, "Nodes").lstrip().split(b"\n", 1)
    if byte_order:
        record = np.dtype([("number", byte_order + "i4"), ("x", byte_order + "f8", 3)])
        records = np.frombuffer(body, record, int(count))
        numbers, x = records["number"].astype(np.int64), records["x"].astype(float)
    else:
        table = _Numbers(body, None).text.reshape(int(count), 4)
        numbers, x = table[:, 0].astype(np.int64), table[:, 1:]

    count, body = _section(data, "Elements").lstrip().split(b"\n", 1)
    stream = _Numbers(body, byte_order)
    values = stream.take("i4", len(body) // 4 if byte_order else len(stream.text))
    blocks, total = [], 0
    for element_type, tags, nodes in _runs(values, binary=bool(byte_order)):
        total += len(nodes)
        physical = tags[:, 0] if tags.shape[1] else np.zeros(len(nodes), dtype=int)
        for group in np.unique(physical).tolist():
            blocks.append(
                Block(element_type, (abs(group),) if group else (), nodes[physical == group])
            )
    if total != int(count):
        raise ValueError
    return numbers, x, blocks


def _runs(values: Array, *, binary: bool) -> Iterator[tuple[int, Array, Array]]:
    """Cut version 2's element list into runs of equal layout: their type, tags and nodes."""
    while len(values):
        # ASCII rows are: number, type, tag count, tags, nodes. Binary rows are: number, tags,
        # nodes, under headers of: type, row count, tag count. A header may precede each row.
        element_type, tag_count = int(values[0 if binary else 1]), int(values[2])
        nodes, lead = _node_count(element_type), 4 if binary else 3
        if tag_count < 0 or (binary and values[1] < 0):
            raise ValueError
        if binary and values[1] != 1:
            width = 1 + tag_count + nodes
            end = 3 + int(values[1]) * width
            rows, values = values[3:end].reshape(-1, width), values[end:]
        else:
            width = lead + tag_count + nodes
            rows = values[: min(len(values) // width, 4096) * width].reshape(-1, width)
            layout = slice(0 if binary else 1, 3)
            rows = rows[np.cumprod((rows[:, layout] == rows[0, layout]).all(axis=1), dtype=bool)]
            values = values[rows.size :]
        yield element_type, rows[:, -nodes - tag_count : -nodes], rows[:, -nodes:]
