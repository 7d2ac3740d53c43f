"""The grids of an XDMF file, with their nodes, elements and arrays."""

import re
import xml.etree.ElementTree as ET
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cablefx.geometry.files.elements import Notes
from cablefx.geometry.files.xdmf_data import read_item, reading
from cablefx.geometry.files.xdmf_topology import TopologyPart, read_parts, topology_name
from cablefx.support import memory
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError
from cablefx.support.textfile import decode, read_bytes
from cablefx.support.wording import listed

_MEMORY_PER_FILE_BYTE = 10  # Parsing and tidying take up to this many times the file's size.
_AXES = {"X": 1, "XY": 2, "XYZ": 3}
_INCLUDED_GRID = re.compile(r"""Grid\[@Name=["'](.*?)["']\]""")
_BOOKKEEPING = "gmsh:dim_tags"  # meshio adds this array on nodes to every mesh from gmsh.


@dataclass(frozen=True, eq=False)
class XdmfGrid:
    """One Grid element of an XDMF file: its cells, with their nodes and arrays.

    Attributes:
        name, path: Its name, and the file that it is in.
        parts: Its elements.
        x: (node, 3) coordinates, the same object for grids that share them; None if the file
            has none for it.
        has_own_nodes: Whether it lists its nodes itself.
        arrays: Its arrays on cells, by name: (element, component).
        collection: The spatial collection that it is a piece of.
    """

    name: str
    path: Path
    parts: list[TopologyPart]
    x: Array | None
    has_own_nodes: bool
    arrays: dict[str, Array]
    collection: ET.Element | None

    @property
    def dim(self) -> int:
        """The highest dimension of the grid's elements."""
        return max(part.dim for part in self.parts)


class XdmfFile:
    """The grids and the group names of an XDMF file.

    Args:
        path: The file.
        scale: The factor on its coordinates.
        notes: Gets what is ignored.

    Attributes:
        grids: The grids that have elements; of a time series, only the first step.
        names: The groups' names by dimension and number, where the file has them from meshio.
    """

    def __init__(self, path: Path, scale: float, notes: Notes) -> None:
        self._path = path
        self._scale = scale
        self._notes = notes
        self._coordinates: dict[ET.Element, Array] = {}
        self._parts: dict[ET.Element, list[TopologyPart]] = {}
        data = read_bytes(path, memory.node_capacity() / _MEMORY_PER_FILE_BYTE / 1e6)
        with reading(path):
            self._root = _parse(data)
            self.names = self._group_names()
            grids = [self._grid(*leaf) for leaf in self._leaves(self._root, None)]
        self.grids = [grid for grid in grids if grid]

    def _group_names(self) -> dict[tuple[int, int], str]:
        names = {}
        for information in self._root.iter("Information"):
            text = (information.text or "").strip()
            for entry in ET.fromstring(text) if text.startswith("<main") else ():
                names[int(entry.attrib["dim"]), int(entry.text or "")] = entry.attrib["key"]
        return names

    def _leaves(
        self, parent: ET.Element, collection: ET.Element | None
    ) -> Iterator[tuple[ET.Element, ET.Element | None]]:
        """Each grid that holds no other, with the spatial collection around it."""
        children = [child for child in parent if child.tag in ("Domain", "Grid")]
        if parent.tag == "Grid" and (not children or parent.find("Topology") is not None):
            yield parent, collection
        if parent.get("CollectionType", "").lower() == "temporal":
            if len(children) > 1:
                self._notes.add(
                    f"{self._path.name} holds a time series, '{parent.get('Name', '')}': only the "
                    f"first of its {len(children):,} steps is read"
                )
            children = children[:1]
        elif collection is None and parent.get("GridType", "").lower() in ("collection", "tree"):
            collection = parent
        for child in children:
            yield from self._leaves(child, collection)

    def _grid(self, element: ET.Element, collection: ET.Element | None) -> XdmfGrid | None:
        name = element.get("Name", "")
        topology = self._own_or_included(element, "Topology")
        if topology is None:
            self._notes.add(f"grid '{name}' of {self._path.name} lists no cells, and is ignored")
            return None
        parts = self._read_parts(topology)
        if not parts:
            return None
        geometry = self._own_or_included(element, "Geometry")
        x = None if geometry is None else self._read_coordinates(geometry)
        has_own_nodes = element.find("Geometry") is not None
        count = 1 + max(int(part.rows.max()) for part in parts)
        arrays = self._cell_arrays(element, count)
        return XdmfGrid(name, self._path, parts, x, has_own_nodes, arrays, collection)

    def _own_or_included(self, grid: ET.Element, tag: str) -> ET.Element | None:
        """A grid's Topology or Geometry. An xi:include names its source, or means the first."""
        if (own := grid.find(tag)) is not None:
            return own
        for include in (child for child in grid if child.tag.endswith("include")):
            pointer = include.get("xpointer", "")
            if tag not in pointer:
                continue
            if include.get("href"):
                return None
            named = _INCLUDED_GRID.findall(pointer)
            sources = self._root.findall(f".//Grid[{tag}]")
            sources = [s for s in sources if named and s.get("Name") == named[-1]] or sources
            if sources:
                return sources[0].find(tag)
        return None

    def _read_parts(self, topology: ET.Element) -> list[TopologyPart]:
        if topology not in self._parts:
            topology_name(topology)
            self._parts[topology] = read_parts(topology, self._items(topology)[0])
        return self._parts[topology]

    def _read_coordinates(self, geometry: ET.Element) -> Array:
        if geometry in self._coordinates:
            return self._coordinates[geometry]
        layout = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        items = self._items(geometry)
        if layout in ("X_Y", "X_Y_Z"):
            given = np.column_stack([item.ravel() for item in items])
        elif layout in _AXES:
            given = items[0] if items[0].ndim == 2 else items[0].reshape(-1, _AXES[layout])
        else:
            raise InputError(f"nodes laid out as {layout} are not supported. Write XY or XYZ.")
        x = np.zeros((len(given), 3))
        with np.errstate(over="ignore", invalid="ignore"):  # The tidy-up refuses these.
            x[:, : given.shape[1]] = given
            x *= self._scale
        self._coordinates[geometry] = x
        return x

    def _cell_arrays(self, grid: ET.Element, count: int) -> dict[str, Array]:
        arrays: dict[str, Array] = {}
        elsewhere = []
        for attribute in grid.findall("Attribute"):
            name = attribute.get("Name", "")
            if attribute.get("Center", "Node").lower() != "cell":
                if name != _BOOKKEEPING:
                    elsewhere.append(f"'{name}'")
                continue
            values = self._items(attribute)[0]
            if len(values) != count and values.size != count:
                self._notes.add(
                    f"array '{name}' of {self._path.name} is ignored: it has {len(values):,} rows "
                    f"for {count:,} elements",
                    on_groups=True,
                )
                continue
            while name in arrays:
                name += " (again)"
            arrays[name] = values.reshape(count, -1)
        if elsewhere:
            self._notes.add(
                f"arrays of {self._path.name} that are on nodes, and not on cells, are ignored: "
                f"{listed(elsewhere)}",
                on_groups=True,
            )
        return arrays

    def _items(self, element: ET.Element) -> list[Array]:
        items = element.findall("DataItem")
        if not items:
            raise ValueError(f"a {element.tag} has no DataItem")
        return [read_item(item, self._root, self._path.parent) for item in items]


def _parse(data: bytes) -> ET.Element:
    try:
        return ET.fromstring(data)
    except ET.ParseError:
        # An editor may have changed the encoding and not its declaration, or added a blank line.
        return ET.fromstring(decode(data).strip())
