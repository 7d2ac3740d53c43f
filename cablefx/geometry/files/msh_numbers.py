"""What both versions of gmsh's format share: element types, and streams of numbers."""

import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cablefx.support.arrays import Array
from cablefx.support.errors import InputError


class ElementType(NamedTuple):
    """The kind of an element, the degree of its shape, and how many nodes it has."""

    cell: str
    order: int
    node_count: int


# By gmsh's number for the type.
ELEMENTS = {
    15: ElementType("point", 1, 1),
    1: ElementType("interval", 1, 2),
    8: ElementType("interval", 2, 3),
    26: ElementType("interval", 3, 4),
    2: ElementType("triangle", 1, 3),
    9: ElementType("triangle", 2, 6),
    21: ElementType("triangle", 3, 10),
    3: ElementType("quadrilateral", 1, 4),
    10: ElementType("quadrilateral", 2, 9),
    4: ElementType("tetrahedron", 1, 4),
    11: ElementType("tetrahedron", 2, 10),
    29: ElementType("tetrahedron", 3, 20),
    5: ElementType("hexahedron", 1, 8),
    12: ElementType("hexahedron", 2, 27),
}


@dataclass(frozen=True, eq=False)
class ElementRun:
    """Elements of one type and the same physical groups, by their (element, node) numbers."""

    type: int
    groups: tuple[int, ...]
    nodes: Array


def node_count(element_type: int) -> int:
    """How many nodes an element of this type has, if it is supported."""
    if element_type not in ELEMENTS:
        raise InputError(
            f"gmsh's element type {element_type} (a prism, a pyramid, or an incomplete or high "
            "order) is not supported. Mesh with simplices, quadrilaterals or hexahedra, of order 1 "
            "or 2, and Mesh.SecondOrderIncomplete = 0."
        )
    return ELEMENTS[element_type].node_count


class NumberStream:
    """The numbers of one section, in order. A count that does not fit raises ValueError.

    Args:
        data: The section's body.
        byte_order: "<" or ">", or None for text.
    """

    def __init__(self, data: bytes, byte_order: str | None) -> None:
        self._data = data
        self._byte_order = byte_order
        self._position = 0
        self._parsed = np.zeros(0)
        if byte_order is None and data.strip():
            with warnings.catch_warnings(action="error"):
                self._parsed = np.fromstring(data, sep=" ")

    def take(self, kind: str, count: int) -> Array:
        """Read the section's next `count` numbers, which a binary file stores as NumPy's `kind`."""
        if count < 0:
            raise ValueError
        if self._byte_order is None:
            values = self._parsed[self._position : self._position + count]
            self._position += count
        else:
            values = np.frombuffer(self._data, self._byte_order + kind, count, self._position)
            self._position += values.nbytes
        if len(values) < count:
            raise ValueError
        with np.errstate(invalid="ignore"):
            return values.astype(float if kind == "f8" else np.int64)

    def ints(self, kind: str, count: int) -> list[int]:
        """Read the section's next `count` integers."""
        return [int(value) for value in self.take(kind, count)]

    def one(self, kind: str) -> int:
        """Read the section's next integer."""
        return self.ints(kind, 1)[0]

    def rest(self, kind: str) -> Array:
        """Read all the numbers that are left in the section."""
        if self._byte_order is None:
            return self.take(kind, len(self._parsed) - self._position)
        return self.take(kind, (len(self._data) - self._position) // np.dtype(kind).itemsize)

    def finish(self) -> None:
        """Raise ValueError if the section has numbers left over."""
        if self._byte_order is None:
            unread = len(self._parsed) - self._position
        else:
            unread = len(self._data[self._position :].strip())
        if unread:
            raise ValueError
