"""The one tidy-up that every mesh file passes through, on one rank.

Cells keep the order of the file, and each keeps the order of its nodes: checkpoints rely on both.
"""

from dataclasses import dataclass, replace

import numpy as np

from cablefx.geometry.domain import Group
from cablefx.geometry.files.elements import ElementBlock, Notes, RawMesh
from cablefx.geometry.repair import matching
from cablefx.geometry.repair.cells import of_one_kind, shortest_edge, without_collapsed
from cablefx.geometry.repair.conformity import require_conforming
from cablefx.geometry.repair.groups import BoundaryTags, form_groups
from cablefx.geometry.repair.marks import ElementFinder
from cablefx.geometry.repair.seams import note_faults
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError
from cablefx.support.wording import counted

# A last axis is dropped if the mesh leaves 0 along it by no more than rounding: this share.
_FLAT = 1e-14


@dataclass(frozen=True, eq=False)
class TidyMesh:
    """A mesh in which every node is used, no cell is repeated, and every tag has its entity.

    Attributes:
        cell, order: The kind of the cells, and the degree of their shape.
        x: (node, axis) coordinates.
        cells: (cell, node) rows of `x`.
        labels: A number for each cell, shared by those in just the same regions.
        regions: The groups of cells, whose `members` are labels.
        boundary_tags: The groups of lower dimension.
        notes: What was dropped, changed or chosen.
    """

    cell: str
    order: int
    x: Array
    cells: Array
    labels: Array
    regions: list[Group]
    boundary_tags: list[BoundaryTags]
    notes: Notes


def tidy(raw: RawMesh) -> TidyMesh:
    """Make a file's mesh fit to be built, or refuse it. Adds to `raw.notes`."""
    dim = max((block.dim for block in raw.blocks if len(block.nodes)), default=0)
    if dim == 0:
        raise InputError("the file holds no cells. Mesh the geometry before saving it.")
    blocks = [block for block in raw.blocks if block.dim == dim and len(block.nodes)]
    blocks, place = _joined_if_loose(raw, blocks)
    blocks = without_collapsed(blocks, raw.x, raw.notes)
    blocks, x = of_one_kind(blocks, raw.x, raw.notes)
    cell = blocks[0].cell
    order = blocks[0].order
    cells = _without_repeats(blocks, place, raw.notes)

    is_used = np.zeros(len(x), dtype=bool)
    is_used[cells] = True
    _note_cuts(x, place, is_used, raw.notes)
    labels, regions, boundary_tags = form_groups(raw, ElementFinder(cell, order, cells, x, place))

    if not is_used.all():
        new_number = np.cumsum(is_used) - 1
        x = x[is_used]
        cells = new_number[cells]
        boundary_tags = [replace(part, corners=new_number[part.corners]) for part in boundary_tags]
    x = _without_flat_axes(x, dim)
    require_conforming(cell, order, cells, x)
    note_faults(cell, order, cells, x, raw.notes)
    return TidyMesh(cell, order, x, cells, labels, regions, boundary_tags, raw.notes)


def _joined_if_loose(raw: RawMesh, blocks: list[ElementBlock]) -> tuple[list[ElementBlock], Array]:
    """The cells, and for each node the first at its position.

    Coincident nodes are how a file states a cut, so they are joined only where no cut can be
    meant: between the pieces in which one mesh is stored, and where no two cells share a node.
    """
    uses = np.bincount(
        np.concatenate([block.nodes.ravel() for block in blocks]), minlength=len(raw.x)
    )
    used = np.flatnonzero(uses)
    if not np.isfinite(raw.x).all(axis=1)[used].all():
        raise InputError("a node has a coordinate that is not a number. Save the mesh again.")
    place = matching.first_coincident(raw.x, used, shortest_edge(blocks, raw.x))
    doubled = int((place[used] != used).sum())
    # Two cells that share nothing are just the smallest mesh with a cut.
    is_loose = uses.max() == 1 and sum(len(block.nodes) for block in blocks) > 2
    if not doubled or not (is_loose or raw.in_pieces):
        return blocks, place
    reason = "no two cells shared a node" if is_loose else "the mesh is stored in pieces"
    raw.notes.add(f"joined {counted(doubled, 'node')} to others that they coincide with: {reason}")
    return [replace(block, nodes=place[block.nodes]) for block in blocks], place


def _without_repeats(blocks: list[ElementBlock], place: Array, notes: Notes) -> Array:
    """The (cell, node) table, with only the first of the cells that lie in one place."""
    cells = blocks[0].nodes if len(blocks) == 1 else np.vstack([block.nodes for block in blocks])
    first = matching.first_equal(place[cells])
    is_first = first == np.arange(len(cells))
    if is_first.all():
        return cells
    # gmsh 2.2 lists a cell once for each of its groups, which is no fault.
    groups = np.concatenate([matching.keys(block.tags) for block in blocks])
    listings = matching.distinct(groups + first.astype(np.uint64))
    if repeated := len(cells) - len(listings):
        notes.add(f"left out {counted(repeated, 'repeated cell')}: each duplicates another")
    return cells[is_first]


def _note_cuts(x: Array, place: Array, is_used: Array, notes: Notes) -> None:
    places = place[is_used]
    if doubled := len(places) - len(matching.distinct(places)):
        example = x[places[matching.frequent(places, 2)[0]]]
        position = ", ".join(f"{coordinate:g}" for coordinate in example)
        notes.add(
            f"{doubled} nodes coincide with others, as at ({position}), so the mesh is cut there; "
            "to join its parts, merge the nodes (Coherence or BooleanFragments in gmsh)"
        )


def _without_flat_axes(x: Array, dim: int) -> Array:
    size = np.abs(x).max()
    while x.shape[1] > dim and np.abs(x[:, -1]).max() <= _FLAT * size:
        x = x[:, :-1]
    return np.ascontiguousarray(x)
