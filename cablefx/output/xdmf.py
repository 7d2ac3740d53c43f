"""The XML that presents the files in fields/ as one time series."""

import xml.etree.ElementTree as ET
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from cablefx.output.files import write_text, writing

_OPENING = """\
<?xml version='1.0' encoding='utf-8'?>
<Xdmf Version="3.0">
  <Domain>
    <Grid Name="u" GridType="Collection" CollectionType="Temporal">
"""
_CLOSING = """\
    </Grid>
  </Domain>
</Xdmf>
"""
_ENTRY_DEPTH = 3
# Bytes in the smallest page of memory. Linux heeds a kill only between the pages of a write.
_PAGE = 4096
# Blank room is left for at least so many entries, which covers the default number of snapshots;
# but for at most so many bytes, since libxml2 refuses ten times as many in one piece.
_LEAST_ROOM = 32
_MOST_ROOM = 1_000_000


class XdmfCell(NamedTuple):
    """XDMF's name of a cell, and its corners in the order in which XDMF goes round them."""

    name: str
    corners: list[int]


CELLS = {
    "interval": XdmfCell("Polyline", [0, 1]),
    "triangle": XdmfCell("Triangle", [0, 1, 2]),
    "quadrilateral": XdmfCell("Quadrilateral", [0, 1, 3, 2]),
    "tetrahedron": XdmfCell("Tetrahedron", [0, 1, 2, 3]),
    "hexahedron": XdmfCell("Hexahedron", [0, 1, 3, 2, 4, 5, 7, 6]),
}


def snapshot_entry(
    cell: str, cells: int, points: int, time: float, file: str, *, companions: Iterable[str]
) -> str:
    """Return the lines of fields.xdmf that describe one snapshot.

    Each snapshot names the mesh in full, because not all readers follow XInclude.

    Args:
        cell: The kind of cell, a key of `CELLS`.
        cells: The number of cells in mesh.h5.
        points: The number of points in it.
        time, file: The snapshot's time, and the name of its file.
        companions: The fields in mesh.h5 that go with every snapshot.
    """
    corners = len(CELLS[cell].corners)
    grid = ET.Element("Grid", Name="u", GridType="Uniform")
    ET.SubElement(grid, "Time", Value=repr(time))
    topology = ET.SubElement(
        grid,
        "Topology",
        TopologyType=CELLS[cell].name,
        NumberOfElements=str(cells),
        NodesPerElement=str(corners),
    )
    _add_data(topology, "Int", f"{cells} {corners}", "mesh.h5:/cells")
    geometry = ET.SubElement(grid, "Geometry", GeometryType="XYZ")
    _add_data(geometry, "Float", f"{points} 3", "mesh.h5:/points")
    sources = {"u": file} | dict.fromkeys(companions, "mesh.h5")
    for field, source in sources.items():
        attribute = ET.SubElement(grid, "Attribute", Name=field, Center="Node")
        _add_data(attribute, "Float", str(points), f"{source}:/{field}")
    ET.indent(grid, level=_ENTRY_DEPTH)
    return f"{'  ' * _ENTRY_DEPTH}{ET.tostring(grid, encoding='unicode')}\n"


class SeriesIndex:
    """Keeps fields.xdmf valid and complete as snapshots are added, also if the job is killed.

    The file has blank room before its closing tags. An entry goes there by one write within one
    page, which a kill cannot cut short. The file is replaced only when the room is used up.

    Args:
        path: The file. It is not written while it would have no entries.
        entries: The results of `snapshot_entry` for the snapshots that exist already.
    """

    def __init__(self, path: Path, entries: Iterable[str]) -> None:
        self._path = path
        self._entries = list(entries)
        self._room = range(0)
        self.compact()

    def add(self, entry: str) -> None:
        """Add the entry of one more snapshot."""
        self._entries.append(entry)
        start = self._room.start
        if start % _PAGE + len(entry) > _PAGE:
            start += -start % _PAGE
        if start + len(entry) > self._room.stop:
            self._replace(min(len(entry) * max(len(self._entries), _LEAST_ROOM), _MOST_ROOM))
            return
        with writing(self._path), self._path.open("r+b") as file:
            file.seek(start)
            file.write(entry.encode("ascii"))
        self._room = range(start + len(entry), self._room.stop)

    def compact(self) -> None:
        """Write the file without blank room."""
        if self._entries:
            self._replace(0)

    def _replace(self, room: int) -> None:
        text = _OPENING + "".join(self._entries)
        write_text(self._path, text + " " * room + _CLOSING)
        self._room = range(len(text), len(text) + room)


def _add_data(parent: ET.Element, kind: str, shape: str, source: str) -> None:
    """Point `parent` at a dataset of 8-byte numbers in fields/."""
    item = ET.SubElement(
        parent, "DataItem", Dimensions=shape, DataType=kind, Precision="8", Format="HDF"
    )
    item.text = f"fields/{source}"
