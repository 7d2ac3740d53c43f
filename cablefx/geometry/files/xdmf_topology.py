"""Reads an XDMF Topology into blocks of elements."""

import xml.etree.ElementTree as ET
from dataclasses import dataclass

import numpy as np
from dolfinx.io.utils import cell_perm_vtk
from dolfinx.mesh import CellType

from cablefx.geometry.files.elements import DIMENSIONS, ElementBlock
from cablefx.geometry.files.xdmf_data import is_whole
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError

# The kind of cell, by the first word of XDMF's name for it.
_CELLS = {
    "polyvertex": "point",
    "polyline": "interval",
    "edge": "interval",
    "triangle": "triangle",
    "tri": "triangle",
    "quadrilateral": "quadrilateral",
    "quad": "quadrilateral",
    "tetrahedron": "tetrahedron",
    "tet": "tetrahedron",
    "hexahedron": "hexahedron",
    "hex": "hexahedron",
}
# The count of nodes at orders 1 and 2.
_NODE_COUNTS = {
    "point": (1,),
    "interval": (2, 3),
    "triangle": (3, 6),
    "quadrilateral": (4, 9),
    "tetrahedron": (4, 10),
    "hexahedron": (8, 27),
}
# The name and count of nodes, by the code in a Mixed topology. For 0, the count follows the code.
_MIXED = {
    1: ("polyvertex", 0),
    2: ("polyline", 0),
    3: ("polygon", 0),
    4: ("triangle", 3),
    5: ("quadrilateral", 4),
    6: ("tetrahedron", 4),
    9: ("hexahedron", 8),
    34: ("edge", 3),
    35: ("quadrilateral", 9),
    36: ("triangle", 6),
    38: ("tetrahedron", 10),
    50: ("hexahedron", 27),
}
_SUPPORTED = "Mesh with simplices, quadrilaterals or hexahedra, complete and of order 1 or 2."


@dataclass(frozen=True, eq=False)
class TopologyPart:
    """A grid's elements of one kind. `rows` picks their values from the grid's cell arrays."""

    cell: str
    order: int
    nodes: Array
    rows: Array

    @property
    def dim(self) -> int:
        """The dimension of the elements."""
        return DIMENSIONS[self.cell]

    def block(self, values: Array | None = None, offset: int = 0) -> ElementBlock:
        """The elements, tagged with the grid's `values`, and with `offset` added to their nodes."""
        tags = np.zeros((len(self.nodes), 0), dtype=np.int64)
        if values is not None:
            tags = values[self.rows, None].astype(np.int64)
        return ElementBlock(
            self.cell, self.order, self.nodes + offset if offset else self.nodes, tags
        )


def topology_name(topology: ET.Element) -> str:
    """The type of a Topology. Structured grids, which list no cells, are refused."""
    name = topology.get("TopologyType", topology.get("Type", ""))
    if name.lower().partition("_")[0] not in (*_CELLS, "polygon", "mixed"):
        raise InputError(f"grids of {name or 'unnamed'} cells are not supported. {_SUPPORTED}")
    if topology.get("Order"):
        raise InputError("a Topology with an Order is not supported. Export the mesh with meshio.")
    return name.lower()


def read_parts(topology: ET.Element, values: Array) -> list[TopologyPart]:
    """The elements that the `values` of a Topology list."""
    if not values.size:
        return []
    if not is_whole(values):
        raise ValueError("a node's number is not whole")
    values = values.astype(np.int64, copy=False)
    base = int(topology.get("BaseOffset", "0"))
    name, _, suffix = topology_name(topology).partition("_")
    if name == "mixed":
        return _mixed_parts(values.ravel(), base)
    if values.ndim > 1 and values.shape[-1] > 1:
        width = values.shape[-1]
    else:
        usual = _NODE_COUNTS[_CELLS[name]][0] if name in _CELLS else 0
        width = int(suffix or topology.get("NodesPerElement") or usual)
    nodes = values.reshape(-1, width)
    return [_part(name, nodes - base if base else nodes, np.arange(len(nodes)))]


def _part(name: str, nodes: Array, rows: Array) -> TopologyPart:
    width = nodes.shape[1]
    if name == "polyvertex":
        return TopologyPart("point", 1, nodes.reshape(-1, 1), np.repeat(rows, width))
    if name == "polyline" and width > 2:
        segments = np.stack([nodes[:, :-1], nodes[:, 1:]], axis=2).reshape(-1, 2)
        return TopologyPart("interval", 1, segments, np.repeat(rows, width - 1))
    cell = {3: "triangle", 4: "quadrilateral"}.get(width) if name == "polygon" else _CELLS[name]
    if cell is None or width not in _NODE_COUNTS[cell]:
        raise InputError(f"{name} cells of {width} nodes are not supported. {_SUPPORTED}")
    order = 1 + _NODE_COUNTS[cell].index(width)
    return TopologyPart(cell, order, nodes.take(cell_perm_vtk(CellType[cell], width), axis=1), rows)


def _mixed_parts(values: Array, base: int) -> list[TopologyPart]:
    """Each element is a code, perhaps a count, and nodes: only a walk finds where they start."""
    stream = memoryview(np.ascontiguousarray(values))
    starts: dict[tuple[str, int], list[int]] = {}
    position = 0
    while position < len(stream):
        if stream[position] not in _MIXED:
            raise InputError(
                f"XDMF's cell type {stream[position]} (a prism, a pyramid, or an incomplete or "
                f"high order) is not supported. {_SUPPORTED}"
            )
        name, width = _MIXED[stream[position]]
        position += 1
        if not width:
            width = stream[position]
            position += 1
        if not 0 < width <= len(stream) - position:
            raise ValueError("the list of cells ends within a cell")
        starts.setdefault((name, width), []).append(position)
        position += width

    every_start = np.sort(np.concatenate(list(starts.values())))
    parts = []
    for (name, width), own_starts in starts.items():
        nodes = values[np.add.outer(own_starts, np.arange(width))] - base
        parts.append(_part(name, nodes, np.searchsorted(every_start, own_starts)))
    return parts
