"""Reads a .msh or .geo file into a domain."""

from pathlib import Path

import numpy as np
from dolfinx.io.gmsh import cell_perm_array
from dolfinx.mesh import CellType

from cablefx.geometry.domain import Domain
from cablefx.geometry.files.elements import ElementBlock, Marking, Notes, RawMesh
from cablefx.geometry.files.geo import mesh_script
from cablefx.geometry.files.mesh_files import load_domain
from cablefx.geometry.files.msh import MshFile, parse_msh
from cablefx.geometry.files.msh_numbers import ELEMENTS
from cablefx.support import memory
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError, at
from cablefx.support.parallel import Comm
from cablefx.support.textfile import read_bytes
from cablefx.support.wording import counted, listed

_MEMORY_PER_FILE_BYTE = 10  # Parsing and tidying take up to this many times the file's size.
_ENTITIES = ("point", "curve", "surface", "volume")
_DATA_SECTIONS = ("NodeData", "ElementData", "ElementNodeData")


def read_gmsh(comm: Comm, path: Path, scale: float) -> Domain:
    """Read a mesh, or have gmsh make one from a script. `scale` multiplies its coordinates."""
    is_script = path.suffix.lower() == ".geo"

    def read() -> RawMesh:
        limit_mb = memory.node_capacity() / _MEMORY_PER_FILE_BYTE / 1e6
        data = mesh_script(path) if is_script else read_bytes(path, limit_mb)
        with at(path):
            return raw_mesh(parse_msh(data), scale, grouped_only=is_script)

    return load_domain(comm, path, read)


def raw_mesh(file: MshFile, scale: float, *, grouped_only: bool) -> RawMesh:
    """Convert a parsed .msh file to the `RawMesh` that the tidy-up takes.

    Args:
        file: What was parsed.
        scale: The factor on its coordinates.
        grouped_only: Whether to leave out the cells in no group, if some are in one.
    """
    blocks = _blocks(file)
    dim = max((block.dim for block in blocks), default=0)
    notes = Notes()
    cells = [block for block in blocks if block.dim == dim]
    grouped_cells = [block for block in cells if block.tags.size]
    if grouped_only and 0 < len(grouped_cells) < len(cells):
        cells = grouped_cells
        notes.add("cells outside every physical group were left out, as gmsh does")
    _note_what_is_ignored(file, dim, notes)

    grouped = [block for block in blocks if block.tags.size]
    names = file.names
    if names and not grouped and file.version < 3:
        quoted = [f"'{name}'" for name in names.values()]
        notes.add(
            f"the groups {listed(quoted)} have no elements, as when version 2.2 is saved with "
            "Mesh.SaveAll (-save_all); save without it, or in version 4.1",
            on_groups=True,
        )
        names = {}
    with np.errstate(over="ignore", invalid="ignore"):  # The tidy-up refuses what is not finite.
        x = file.x * scale
    return RawMesh(x, cells, [Marking("the physical groups", grouped)], names, notes)


def _note_what_is_ignored(file: MshFile, dim: int, notes: Notes) -> None:
    for entity_dim in range(3, max(dim, 1) - 1, -1):
        numbers = [str(number) for d, number in file.unmeshed if d == entity_dim]
        if numbers:
            noun = _ENTITIES[entity_dim]
            notes.add(
                f"the file has {counted(len(numbers), noun)} without cells ({listed(numbers)}), "
                f"so the mesh is only {'the other' if entity_dim == dim else 'its'} "
                f"{_ENTITIES[dim]}s; gmsh saves a {noun} only if it is meshed and, where there "
                f"are groups, in a Physical {noun.title()}",
                on_groups=True,
            )
    if "Periodic" in file.sections:
        notes.add(
            "the mesh's periodic links are ignored: the sides that they pair are ordinary "
            "boundaries, each with its own condition"
        )
    if data := [f"${name}" for name in _DATA_SECTIONS if name in file.sections]:
        notes.add(
            f"the values in {listed(data)} are ignored: only physical groups give regions",
            on_groups=True,
        )


def _blocks(file: MshFile) -> list[ElementBlock]:
    """The elements with rows of `file.x` in place of node numbers, which may have gaps."""
    numbers, rows = _node_index(file)
    blocks = []
    for run in file.runs:
        places = np.searchsorted(numbers, run.nodes)
        is_listed = places < len(numbers)
        is_listed[is_listed] = numbers[places[is_listed]] == run.nodes[is_listed]
        if not is_listed.all():
            raise InputError(
                f"an element uses node {run.nodes[~is_listed][0]}, which is not listed. "
                "Save the mesh again."
            )
        if not len(places):
            continue
        element = ELEMENTS[run.type]
        nodes = rows[places]
        if element.cell != "point":
            nodes = nodes[:, cell_perm_array(CellType[element.cell], element.node_count)]
        groups = np.array(run.groups, dtype=np.int64)
        tags = np.broadcast_to(groups, (len(nodes), len(groups)))
        blocks.append(ElementBlock(element.cell, element.order, nodes, tags))
    return blocks


def _node_index(file: MshFile) -> tuple[Array, Array]:
    """The nodes' numbers in ascending order, and the row of `file.x` for each."""
    rows = np.argsort(file.node_numbers, kind="stable")
    numbers = file.node_numbers[rows]
    # A node may be listed again, as in a second section, if it stays where it is.
    again = np.flatnonzero(numbers[1:] == numbers[:-1])
    if (file.x[rows[again]] != file.x[rows[again + 1]]).any():
        raise InputError("two nodes share a number. Save the mesh again from gmsh.")
    return numbers, rows
