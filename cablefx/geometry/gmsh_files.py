"""A .msh or .geo file to a domain: read and tidied on rank 0, then distributed."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from dolfinx.io.gmsh import cell_perm_array
from dolfinx.mesh import CellType

from cablefx.geometry import lattice
from cablefx.geometry.distribute import (
    create_mesh,
    find_entities,
    original_cells,
    require_room,
    scatter_rows,
)
from cablefx.geometry.domain import Domain, Group
from cablefx.geometry.geo import mesh_script
from cablefx.geometry.msh import ELEMENTS, Block, MshFile, parse_msh
from cablefx.support import memory
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError, at
from cablefx.support.parallel import Comm, on_root
from cablefx.support.textfile import read_bytes


@dataclass(frozen=True, eq=False)
class _Tables:
    """A mesh as arrays. The members of a boundary group are rows of corner nodes."""

    cell: str
    order: int
    x: Array
    cells: Array
    labels: Array
    regions: list[Group]
    boundaries: list[Group]
    notes: list[str]

    def without_rows(self) -> "_Tables":
        boundaries = [replace(group, members=group.members[:0]) for group in self.boundaries]
        return replace(
            self, x=self.x[:0], cells=self.cells[:0], labels=self.labels[:0], boundaries=boundaries
        )


def read_gmsh(comm: Comm, path: Path, scale: float) -> Domain:
    """Read a mesh, or have gmsh make one from a script."""
    whole = on_root(comm, lambda: _read(path, scale))
    empty, count = comm.bcast(whole and (whole.without_rows(), len(whole.cells)))
    tables = whole or empty
    with at(path):
        require_room(comm, tables.cell, count, "Use a coarser mesh, or more machines.")
    mesh = create_mesh(comm, tables.cell, tables.order, tables.cells, tables.x)
    labels = scatter_rows(comm, whole.labels if whole else None, original_cells(mesh))
    boundaries = [
        replace(group, members=find_entities(mesh, group.dim, group.members))
        for group in tables.boundaries
    ]
    return Domain(mesh, labels, tables.regions, boundaries, notes=tables.notes)


def _read(path: Path, scale: float) -> _Tables:
    is_script = path.suffix.lower() == ".geo"
    data = mesh_script(path) if is_script else read_bytes(path, memory.node_capacity() / 10e6)
    with at(path):
        file = parse_msh(data)
        return _tabulate(replace(file, x=file.x * scale), grouped_only=is_script)


def _tabulate(file: MshFile, *, grouped_only: bool) -> _Tables:
    blocks = _renumbered(file)
    dim = max((ELEMENTS[block.type][1] for block in blocks), default=0)
    if dim == 0:
        raise InputError("the file holds no cells. Mesh the geometry before saving it.")
    top = [block for block in blocks if ELEMENTS[block.type][1] == dim]
    notes = []
    if grouped_only and 0 < sum(bool(block.groups) for block in top) < len(top):
        top = [block for block in top if block.groups]
        notes.append("cells outside every physical group were left out, as gmsh does")
    cell, order, rows = _of_one_kind(top, file.x, notes)

    # A cell in several groups is listed once with all of them (4.1), or once for each (2.2).
    listed = np.vstack(rows)
    _, first, index = np.unique(np.sort(listed), axis=0, return_index=True, return_inverse=True)
    in_group: dict[int, list[Array]] = {}
    for block, part in zip(top, np.split(index, np.cumsum([len(r) for r in rows])), strict=False):
        for number in block.groups:
            in_group.setdefault(number, []).append(part)
    labels = np.zeros(len(first), dtype=np.int64)
    members = {number: np.concatenate(parts) for number, parts in sorted(in_group.items())}
    for cells in members.values():
        labels[cells] = labels.max() + 1 + np.unique(labels[cells], return_inverse=True)[1]
    regions = [
        Group(file.names.get((dim, number)), number, dim, np.unique(labels[cells]))
        for number, cells in members.items()
    ]

    in_file_order = np.argsort(first)
    used, cells = np.unique(listed[first[in_file_order]], return_inverse=True)
    x = _coordinates(file.x[used], dim, notes)
    compact = np.full(len(file.x), -1)
    compact[used] = np.arange(len(used))
    boundaries = _boundaries(blocks, file.names, compact, cell)
    cells = cells.reshape(len(first), -1)
    return _Tables(cell, order, x, cells, labels[in_file_order], regions, boundaries, notes)


def _renumbered(file: MshFile) -> list[Block]:
    """The blocks with rows of `file.x` in place of node numbers, which may have gaps."""
    order = np.argsort(file.node_numbers)
    numbers = np.append(file.node_numbers[order], np.iinfo(np.int64).max)
    if (numbers[1:] == numbers[:-1]).any():
        raise InputError("two nodes share a number. Save the mesh again from gmsh.")
    blocks = []
    for block in file.blocks:
        places = np.searchsorted(numbers, block.nodes)
        if (missing := block.nodes[(numbers[places] != block.nodes) | (places == len(order))]).size:
            raise InputError(
                f"an element uses node {missing[0]}, which is not listed. Save the mesh again."
            )
        if len(places):
            blocks.append(replace(block, nodes=order[places]))
    return blocks


def _of_one_kind(blocks: list[Block], x: Array, notes: list[str]) -> tuple[str, int, list[Array]]:
    """The cells of each block in DOLFINx's node order, quadrilaterals split if they are mixed."""
    kinds = {ELEMENTS[block.type][0] for block in blocks}
    orders = {ELEMENTS[block.type][2] for block in blocks}
    mixed = kinds == {"triangle", "quadrilateral"}
    if len(orders) > 1 or (len(kinds) > 1 and not mixed):
        raise InputError(
            "the cells are of several orders or 3D kinds. Mesh with one kind and order."
        )
    order, rows, split, as_read = orders.pop(), [], 0, x.copy()
    for block in blocks:
        kind = ELEMENTS[block.type][0]
        nodes = block.nodes[:, cell_perm_array(CellType[kind], block.nodes.shape[1])]
        if mixed and kind == "quadrilateral":
            split += len(nodes)
            nodes = _split(nodes, order, as_read, x)
        rows.append(nodes)
    if mixed:
        notes.append(
            f"the mesh mixes cell kinds: its {split} quadrilaterals were split into triangles"
        )
    return "triangle" if mixed else kinds.pop(), order, rows


def _split(quadrilaterals: Array, order: int, x: Array, moved: Array) -> Array:
    """Two triangles for each quadrilateral, along a diagonal inside it. Fills in `moved` nodes."""
    options, inside = [], []
    for halves in ([[0, 1, 3], [0, 3, 2]], [[0, 1, 2], [1, 3, 2]]):
        corners = lattice.vertices("quadrilateral")[halves]
        points = lattice.map_into("triangle", corners, lattice.lagrange("triangle", order).points)
        nodes = lattice.node_indices(lattice.lagrange("quadrilateral", order).points, points)
        options.append(quadrilaterals[:, nodes])
        a, b, c = np.moveaxis(x[options[-1][:, :, :3]], 2, 0)
        inside.append(np.cross(b - a, c - a).prod(axis=1).sum(axis=1))
    first = inside[0] >= inside[1] / 2
    chosen = np.where(first[:, None, None], *options)
    if (
        order == 2
    ):  # The centre node moves onto the diagonal, keeping its height over a curved cell.
        diagonal = np.where(first[:, None], quadrilaterals[:, [0, 3]], quadrilaterals[:, [1, 2]])
        shift = x[diagonal].mean(axis=1) - x[quadrilaterals[:, :4]].mean(axis=1)
        moved[quadrilaterals[:, 8]] = x[quadrilaterals[:, 8]] + shift
    return chosen.reshape(-1, chosen.shape[2])


def _coordinates(x: Array, dim: int, notes: list[str]) -> Array:
    """The nodes without trailing axes on which all are zero."""
    if not np.isfinite(x).all():
        raise InputError("a node has a coordinate that is not a number. Save the mesh again.")
    if doubled := len(x) - len(np.unique(x, axis=0)):
        notes.append(
            f"{doubled} nodes coincide with others, so the mesh is cut there; to join its parts, "
            "use Coherence or BooleanFragments in gmsh"
        )
    while x.shape[1] > dim and np.abs(x[:, -1]).max() <= 1e-14 * np.abs(x).max():
        x = x[:, :-1]
    return np.ascontiguousarray(x)


def _boundaries(
    blocks: list[Block], names: dict[tuple[int, int], str], compact: Array, cell: str
) -> list[Group]:
    cell_dim = lattice.vertices(cell).shape[1]
    rows: dict[tuple[int, int], list[Array]] = {}
    for block in blocks:
        kind, dim, *_ = ELEMENTS[block.type]
        if dim < cell_dim and kind == (entities := lattice.sub_entities(cell, dim))[0]:
            corners = compact[block.nodes[:, : entities[1].shape[1]]]
            for number in block.groups:
                rows.setdefault((dim, number), []).append(corners[(corners >= 0).all(axis=1)])
    return [
        Group(names.get((dim, number)), number, dim, np.vstack(rows[dim, number]))
        for dim, number in sorted(rows, key=lambda key: (-key[0], key[1]))
    ]
