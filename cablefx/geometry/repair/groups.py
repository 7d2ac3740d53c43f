"""The regions and boundary groups of a mesh file, with notes on all that could not be used."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from cablefx.geometry.domain import Group
from cablefx.geometry.files.elements import DIMENSIONS, Marking, RawMesh
from cablefx.geometry.labels import labelled
from cablefx.geometry.repair import matching
from cablefx.geometry.repair.marks import ElementFinder, ElementMatches
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError
from cablefx.support.wording import counted, listed


@dataclass(frozen=True, eq=False)
class BoundaryTags:
    """The entities of one dimension, below the cells', that are in some group.

    Attributes:
        dim: Their dimension.
        corners: (entity, corner) nodes.
        labels: A number for each entity, shared by those in just the same groups.
        groups: The groups, whose `members` are labels.
    """

    dim: int
    corners: Array
    labels: Array
    groups: list[Group]


def form_groups(
    raw: RawMesh, finder: ElementFinder
) -> tuple[Array, list[Group], list[BoundaryTags]]:
    """The label of each cell, the regions, and the groups of lower dimension, highest first."""
    dim = DIMENSIONS[finder.cell]
    found = _found_by_dimension(raw, finder)
    _note_losses(raw, found, dim)
    _note_moves(raw, found, dim)
    labels, regions = _regions(raw, found.get(dim, {}), len(finder.cells), dim)
    boundary_tags = [_outline(raw, found[d], d) for d in sorted(found, reverse=True) if d < dim]
    return labels, regions, boundary_tags


def _found_by_dimension(
    raw: RawMesh, finder: ElementFinder
) -> dict[int, dict[Marking, ElementMatches]]:
    found: dict[int, dict[Marking, ElementMatches]] = {}
    required = []
    for marking in raw.markings:
        for dim in sorted({block.dim for block in marking.blocks}):
            blocks = [block for block in marking.blocks if block.dim == dim]
            found.setdefault(dim, {})[marking] = finder.find_all(blocks, marking.x)
            if count := found[dim][marking].on_both_sides:
                raw.notes.add(
                    f"the tags of {marking.name} are matched by position, so where the mesh is "
                    f"cut they mark both sides ({counted(count, 'place')})"
                )
            if marking.must_match:
                required.append((marking, found[dim][marking]))
    if required and not any(len(part.numbers) for _, part in required):
        raise InputError(
            f"none of the elements that are tagged by {required[0][0].name} lies on the mesh. "
            "Export the mesh and its tags together, in the same units."
        )
    return found


def _note_losses(
    raw: RawMesh, found: dict[int, dict[Marking, ElementMatches]], cell_dim: int
) -> None:
    """Report groups that lose elements, and names that have none."""
    losses = []
    seen = set()
    for dim, parts in sorted(found.items(), reverse=True):
        kept = _tally([part.numbers for part in parts.values()])
        lost = _tally([part.lost for part in parts.values()])
        seen |= {(dim, number) for number in kept + lost}
        for number, count in sorted(lost.items()):
            share = _share_of_group(raw, count, dim, number, cell_dim)
            losses.append(share if kept[number] else f"{share} (all it has)")
    if losses:
        sources = {m.name for parts in found.values() for m in parts if len(parts[m].lost)}
        raw.notes.add(
            f"left out elements of {listed(sorted(sources))} that match no cell of the mesh: "
            f"{listed(losses)}; check that all the cells were saved, and that the tags belong to "
            "this mesh",
            on_groups=True,
        )
    if empty := [f"'{name}'" for key, name in raw.names.items() if key not in seen]:
        raw.notes.add(
            f"the file names groups that have no elements: {listed(empty)}", on_groups=True
        )


def _note_moves(
    raw: RawMesh, found: dict[int, dict[Marking, ElementMatches]], cell_dim: int
) -> None:
    """Report elements that lie on the cells without sharing their nodes."""
    moves = [
        _share_of_group(raw, count, dim, number, cell_dim)
        for dim, parts in found.items()
        for number, count in _tally([part.moved for part in parts.values()]).items()
    ]
    if moves and not raw.in_pieces:
        raw.notes.add(
            f"some tagged elements do not share the cells' nodes, and were matched by position: "
            f"{listed(moves)}"
        )


def _share_of_group(raw: RawMesh, count: int, dim: int, number: int, cell_dim: int) -> str:
    """Words such as "3 facets of group 'wall'"."""
    noun = {cell_dim - 1: "facet", 0: "point"}.get(dim, "edge" if dim < cell_dim else "cell")
    return f"{counted(count, noun)} of group '{raw.names.get((dim, number), number)}'"


def _tally(arrays: list[Array]) -> Counter[int]:
    numbers, counts = np.unique(np.concatenate(arrays), return_counts=True)
    return Counter(dict(zip(numbers.tolist(), counts.tolist(), strict=True)))


def _regions(
    raw: RawMesh, parts: dict[Marking, ElementMatches], count: int, dim: int
) -> tuple[Array, list[Group]]:
    """Form the regions from each marking that does not contradict an earlier one."""
    cells = np.zeros(0, dtype=np.int64)
    numbers = np.zeros(0, dtype=np.int64)
    used: dict[Marking, ElementMatches] = {}
    for marking, part in parts.items():
        if used and _contradicts(part, cells, numbers, count):
            raw.notes.add(
                f"the regions are from {next(iter(used)).name}, and {marking.name} was left out; "
                "mesh.attribute chooses between arrays",
                on_groups=True,
            )
        elif len(part.numbers):
            used[marking] = part
            cells = np.concatenate([cells, part.entities])
            numbers = np.concatenate([numbers, part.numbers])
    _note_shared_numbers(raw, used)
    labels, members = labelled(count, cells, numbers)
    return labels, _groups(raw, dim, members)


def _contradicts(part: ElementMatches, cells: Array, numbers: Array, count: int) -> bool:
    number_of = np.zeros(count, dtype=np.int64)
    number_of[cells] = numbers
    is_tagged = np.zeros(count, dtype=bool)
    is_tagged[cells] = True
    return bool((is_tagged[part.entities] & (number_of[part.entities] != part.numbers)).any())


def _outline(raw: RawMesh, parts: dict[Marking, ElementMatches], dim: int) -> BoundaryTags:
    _note_shared_numbers(raw, parts)
    corners = np.vstack([part.entities for part in parts.values()])
    numbers = np.concatenate([part.numbers for part in parts.values()])
    distinct, entities = np.unique(matching.first_equal(corners), return_inverse=True)
    labels, members = labelled(len(distinct), entities, numbers)
    # A group that lost everything stays, empty, so that a condition on it is refused as such.
    for number in _tally([part.lost for part in parts.values()]):
        members.setdefault(number, labels[:0])
    return BoundaryTags(dim, corners[distinct], labels, _groups(raw, dim, members))


def _note_shared_numbers(raw: RawMesh, parts: dict[Marking, ElementMatches]) -> None:
    """Report a number that two markings give to different entities."""
    if len(parts) < 2 or raw.in_pieces:
        return
    uses = Counter(n for part in parts.values() for n in np.unique(part.numbers).tolist())
    merged = []
    for number in (number for number, count in sorted(uses.items()) if count > 1):
        members = [part.entities[part.numbers == number] for part in parts.values()]
        keys = [np.unique(matching.keys(m.reshape(len(m), -1))) for m in members if len(m)]
        if any(not np.array_equal(keys[0], other) for other in keys[1:]):
            merged.append(str(number))
    if merged:
        raw.notes.add(
            f"several tag grids use the same number ({listed(merged)}), which makes one group of "
            f"their elements; the grids are {listed([marking.name for marking in parts])}"
        )


def _groups(raw: RawMesh, dim: int, members: dict[int, Array]) -> list[Group]:
    return [
        Group(raw.names.get((dim, number)), number, dim, members[number])
        for number in sorted(members)
    ]
