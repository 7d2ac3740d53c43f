"""An XDMF mesh and its tags, as DOLFINx or meshio write them, read in parallel."""

import math
import xml.etree.ElementTree as ET
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from dolfinx.io import XDMFFile
from dolfinx.mesh import GhostMode

from cablefx.geometry.distribute import require_room
from cablefx.geometry.domain import Domain, tagged
from cablefx.support import memory
from cablefx.support.errors import InputError, at
from cablefx.support.parallel import Comm, from_root
from cablefx.support.textfile import read_bytes

_CELLS = {
    "polyvertex": "point",
    "polyline": "interval",
    "edge": "interval",
    **{name: name for name in ("triangle", "quadrilateral", "tetrahedron", "hexahedron")},
}


@dataclass(frozen=True)
class _Grid:
    name: str
    cell: str
    count: int
    has_nodes: bool
    tags: str | None


def read_xdmf(comm: Comm, path: Path, scale: float, tag_file: Path | None) -> Domain:
    """Read the first grid with nodes as the mesh, and every grid with integer data as tags."""
    surveys = {file: from_root(comm, lambda: _survey(file)) for file in (path, tag_file) if file}  # noqa: B023
    main = next((grid for grid in surveys[path][0] if grid.has_nodes), None)
    if main is None or main.cell == "point":
        raise InputError(f"{path}: it holds no grid of cells and nodes. Export the mesh again.")
    with at(path):
        require_room(comm, main.cell, main.count, "Use a coarser mesh, or more machines.")
    mesh, tags, names = None, {}, {}
    for file, (grids, its_names) in surveys.items():
        names |= its_names
        try:
            with XDMFFile(comm, file, "r") as xdmf:
                mesh = mesh or xdmf.read_mesh(
                    GhostMode.none, main.name, max_facet_to_cell_links=None
                )  # type: ignore[arg-type]
                for dim in range(mesh.topology.dim) if any(grid.tags for grid in grids) else ():
                    mesh.topology.create_connectivity(dim, mesh.topology.dim)
                for grid in filter(lambda grid: grid.tags, grids):
                    table = xdmf.read_meshtags(mesh, grid.name, grid.tags)
                    tags.setdefault(table.dim, table)
        except RuntimeError as error:
            raise InputError(
                f"{file}: DOLFINx cannot read it ({error}). Export it again."
            ) from None
    assert mesh is not None
    mesh.geometry.x[:] *= scale
    return tagged(mesh, list(tags.values()), names)


def _survey(path: Path) -> tuple[list[_Grid], dict[tuple[int, int], str]]:
    """Check all that DOLFINx would crash on, and list the grids and the groups' names."""
    data = read_bytes(path, memory.node_capacity() / 10e6)
    with at(path):
        try:
            root = ET.fromstring(data)
            for item in root.iter("DataItem"):
                _check_data(path, item)
            grids = [_grid(grid) for grid in root.findall("Domain/Grid[Topology]")]
            return grids, _names(root)
        except InputError:
            raise
        except (ET.ParseError, ValueError, LookupError, OSError) as error:
            raise InputError(
                f"the file or its .h5 data is missing, truncated or damaged ({error}). "
                "Copy both again."
            ) from None


def _check_data(path: Path, item: ET.Element) -> None:
    size = math.prod(map(int, item.get("Dimensions", "0").split()))
    text = (item.text or "").strip()
    if item.get("Format") == "HDF":
        import h5py

        file, dataset = text.rsplit(":", 1)
        with h5py.File(path.parent / file, "r", locking=False) as data:
            found = data[dataset].size
    else:
        found = np.array(text.split(), dtype=float).size
    if found != size:
        raise ValueError(f"{found} numbers where {size} are declared")


def _grid(grid: ET.Element) -> _Grid:
    topology = grid.findall("Topology")[0]
    kind = topology.get("TopologyType", "")
    if kind.split("_")[0].lower() not in _CELLS:
        raise InputError(
            f"grids of {kind} cells are not supported. Write one kind of cell to a grid, and give "
            "a second file of facets as mesh.tags; or use the .msh file itself."
        )
    count = int(topology.findall("DataItem")[0].attrib["Dimensions"].split()[0])
    names = [
        attribute.get("Name", "")
        for attribute in grid.findall("Attribute[@Center='Cell']")
        for item in attribute.findall("DataItem")
        # DOLFINx does not state the type of its tags, and names them after their grid.
        if "Int" in item.get("DataType", item.get("NumberType", ""))
        or attribute.get("Name") == grid.get("Name")
    ]
    tags = min(names, key=lambda name: "physical" not in name, default=None)
    cell = _CELLS[kind.split("_")[0].lower()]
    return _Grid(grid.get("Name", ""), cell, count, grid.find("Geometry") is not None, tags)


def _names(root: ET.Element) -> dict[tuple[int, int], str]:
    """Names of groups, where a file lists them as meshio does."""
    names = {}
    for information in root.iter("Information"):
        if (information.text or "").strip().startswith("<main"):
            for entry in ET.fromstring(information.text or ""):
                names[int(entry.attrib["dim"]), int(entry.text or "")] = entry.attrib["key"]
    return names
