"""Reads an XDMF mesh and its tags, as DOLFINx or meshio write them, into a domain.

DOLFINx's own reader cannot always inflate the compressed data that meshio writes by default, and
it trusts the file: an unused node or a stray tag may corrupt its memory.

meshio 5.3.5 cannot serve either. It refuses a file with more than one grid, which is how DOLFINx
writes a mesh with its tags. It fails on curved edges in a mixed topology, and looks for raw binary
data in the working folder instead of beside the file.
"""

from pathlib import Path

import numpy as np

from cablefx.geometry.domain import Domain
from cablefx.geometry.files.elements import Marking, Notes, RawMesh
from cablefx.geometry.files.mesh_files import load_domain
from cablefx.geometry.files.xdmf_data import is_whole
from cablefx.geometry.files.xdmf_grids import XdmfFile, XdmfGrid
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError, excerpt, suggestion
from cablefx.support.parallel import Comm
from cablefx.support.wording import listed

# An array with more values than this numbers the cells, unless `attribute` asks for it.
_MOST_GROUPS = 10_000


def read_xdmf(
    comm: Comm, path: Path, scale: float, tag_file: Path | None, attribute: str | None = None
) -> Domain:
    """Read the first grid of the highest dimension as the mesh, and every grid's tags.

    Args:
        comm: The ranks that will share the mesh.
        path: The file with the mesh.
        scale: The factor on the coordinates of both files.
        tag_file: A second file with tags.
        attribute: The name of the array of tags, where there is a choice.
    """
    return load_domain(comm, path, lambda: raw_mesh(path, scale, tag_file, attribute))


def raw_mesh(path: Path, scale: float, tag_file: Path | None, attribute: str | None) -> RawMesh:
    """Read the mesh file and any tag file into a `RawMesh`. See `read_xdmf` for the arguments."""
    notes = Notes()
    document = XdmfFile(path, scale, notes)
    pieces = _pieces(document.grids, path)
    x, offsets = _nodes(pieces)
    names = document.names
    tag_grids = []
    if tag_file:
        tag_document = XdmfFile(tag_file, scale, notes)
        tag_grids = tag_document.grids
        names = names | tag_document.names

    # The tag file comes first: naming it says that its regions are the ones meant.
    grids = tag_grids + document.grids
    for grid in grids:
        _require_nodes(grid, len(x if grid.x is None else grid.x))
    chosen = _chosen_arrays(grids, attribute, notes)
    if tag_file and not any(_usable(grid, attribute) for grid in tag_grids):
        raise InputError(
            f"{tag_file}: it holds no tags, which are whole numbers on the cells of a grid"
            f"{''.join(f'; {note}' for note in notes.on_groups)}. Export them again."
        )

    markings = []
    for grid in grids:
        if grid in chosen:
            markings.append(_marking(grid, chosen[grid], x, offsets, grid in tag_grids))
        elif grid not in tag_grids and _is_left_out(grid, pieces, attribute):
            notes.add(
                f"{path.name} holds several grids: the mesh is '{pieces[0].name}', and "
                f"'{grid.name}' was left out"
            )
    blocks = [part.block(offset=offsets[id(grid.x)]) for grid in pieces for part in grid.parts]
    return RawMesh(x, blocks, markings, names, notes, in_pieces=len(offsets) > 1)


def _pieces(grids: list[XdmfGrid], path: Path) -> list[XdmfGrid]:
    """The grids that make the mesh: one, or those of its dimension in one spatial collection."""
    candidates = [grid for grid in grids if grid.x is not None and grid.dim > 0]
    if not candidates:
        raise InputError(f"{path}: it holds no grid of cells and nodes. Export the mesh again.")
    main = max(candidates, key=lambda grid: (grid.dim, grid.has_own_nodes))
    if main.collection is None:
        return [main]
    return [g for g in candidates if g.collection is main.collection and g.dim == main.dim]


def _is_left_out(grid: XdmfGrid, pieces: list[XdmfGrid], attribute: str | None) -> bool:
    """Whether a grid that gives no tags has other elements than the mesh, unknown to the user."""
    is_passed_over = attribute is not None and bool(grid.arrays) and not grid.has_own_nodes
    return not is_passed_over and all(grid.parts is not piece.parts for piece in pieces)


def _nodes(pieces: list[XdmfGrid]) -> tuple[Array, dict[int, int]]:
    """The coordinates of all pieces, and where each table of them starts, by its `id`."""
    tables = {id(grid.x): grid.x for grid in pieces if grid.x is not None}
    starts = np.cumsum([0, *map(len, tables.values())]).tolist()
    x = np.vstack(list(tables.values())) if len(tables) > 1 else next(iter(tables.values()))
    return x, dict(zip(tables, starts[:-1], strict=True))


def _require_nodes(grid: XdmfGrid, count: int) -> None:
    for part in grid.parts:
        if part.nodes.min() < 0 or part.nodes.max() >= count:
            raise InputError(
                f"{grid.path}: a cell uses a node that the mesh lacks: they are numbered from 0 "
                f"to {count - 1}. Export it again."
            )


def _why_no_tags(values: Array, *, is_asked_for: bool) -> str | None:
    if values.shape[1] > 1:
        return "has several components"
    if not is_whole(values):
        return "has values that are not whole numbers (integers)"
    if not is_asked_for and len(np.unique(values)) > _MOST_GROUPS:
        return f"has more than {_MOST_GROUPS:,} different values"
    return None


def _usable(grid: XdmfGrid, attribute: str | None) -> list[str]:
    return [
        name
        for name, values in grid.arrays.items()
        if not _why_no_tags(values, is_asked_for=name == attribute)
    ]


def _chosen_arrays(
    grids: list[XdmfGrid], attribute: str | None, notes: Notes
) -> dict[XdmfGrid, str]:
    """The array that gives each grid's tags, for the grids that have one."""
    known = [name for grid in grids for name in grid.arrays]
    if attribute is not None and attribute not in known:
        raise InputError(
            f"{grids[-1].path}: mesh.attribute is {excerpt(attribute)}, and no array on cells has "
            f"that name. {suggestion(attribute, known)}"
        )
    settled_dims = {grid.dim for grid in grids if attribute in grid.arrays}
    chosen = {}
    for grid in grids:
        if grid.dim not in settled_dims:
            if (name := _likeliest_array(grid, notes)) is not None:
                chosen[grid] = name
        elif attribute is not None and attribute in grid.arrays:
            if reason := _why_no_tags(grid.arrays[attribute], is_asked_for=True):
                raise InputError(
                    f"{grid.path}: array '{attribute}' cannot give regions: it {reason}. Name "
                    "another in mesh.attribute."
                )
            chosen[grid] = attribute
    return chosen


def _likeliest_array(grid: XdmfGrid, notes: Notes) -> str | None:
    """Choose a grid's tags: gmsh's physical groups, or else the first array, integers first."""
    usable = []
    for name, values in grid.arrays.items():
        if reason := _why_no_tags(values, is_asked_for=False):
            notes.add(
                f"array '{name}' of {grid.path.name} gives no tags: it {reason}", on_groups=True
            )
        else:
            usable.append(name)
    usable.sort(key=lambda name: ("physical" not in name, grid.arrays[name].dtype.kind == "f"))
    if len(usable) > 1:
        others = listed([f"'{name}'" for name in usable[1:]])
        notes.add(
            f"{grid.path.name} has several arrays that could be tags: '{usable[0]}' is used, and "
            f"not {others}; mesh.attribute chooses between them",
            on_groups=True,
        )
    return usable[0] if usable else None


def _marking(
    grid: XdmfGrid, array: str, x: Array, offsets: dict[int, int], is_from_tag_file: bool
) -> Marking:
    """A grid's tags, by the mesh's node numbers if it has the mesh's nodes."""
    own_x = grid.x
    if own_x is not None and (id(own_x) in offsets or _same_nodes(own_x, x)):
        own_x = None
    values = grid.arrays[array][:, 0]
    blocks = [part.block(values, offsets.get(id(grid.x), 0)) for part in grid.parts]
    name = f"array '{array}' in grid '{grid.name}' of {grid.path.name}"
    return Marking(name, blocks, own_x, is_from_tag_file)


def _same_nodes(first: Array, second: Array) -> bool:
    """Whether two tables list the same nodes in one order, one perhaps in single precision."""
    if first.shape != second.shape:
        return False
    with np.errstate(over="ignore", under="ignore"):
        return any(
            np.array_equal(one, other) or np.array_equal(one, other.astype(np.float32))
            for one, other in ((first, second), (second, first))
        )
