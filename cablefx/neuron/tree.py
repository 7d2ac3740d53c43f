"""One tree out of a tracing: which to keep, where to root it, and in what order."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from cablefx.neuron.tracing import NO_PARENT, SOMA, Tracing
from cablefx.support.arrays import Array
from cablefx.support.diagnostics import Diagnostics
from cablefx.support.errors import InputError
from cablefx.support.wording import counted

# The radii on an outline are a pen's, small beside its half-width. A chain's fill the soma.
THICKEST_PEN = 0.5
# The planes of one soma lie within this many radii of its widest. Another soma lies beyond 2.
_STACK_REACH = 1.5
_LINES_SHOWN = 5


@dataclass(frozen=True, eq=False)
class Fragments:
    """The points outside the main tree, kept so that a location on them can be refused.

    Attributes:
        ids: Their numbers in the file.
        ends: The position of each and of its parent (a root's own), of shape (points, 2, 3).
    """

    ids: Array
    ends: Array


@dataclass(frozen=True, eq=False)
class Tree:
    """Connected points in depth-first order, rooted at the soma if there is one.

    Attributes:
        lines, ids, types, x, radii, parent, begins_section: As in `Tracing`.
        left_out: The file's other trees.
        outline_ids: The points of an outline that the soma now stands for.
        omitted_rows: The points that the case leaves out.
    """

    lines: Array
    ids: Array
    types: Array
    x: Array
    radii: Array
    parent: Array
    left_out: Fragments
    outline_ids: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    begins_section: Array | None = None
    omitted_rows: Array = field(default_factory=lambda: np.zeros(0, dtype=int))

    @property
    def is_kept(self) -> Array:
        """Which points are not omitted."""
        return ~np.isin(np.arange(len(self.ids)), self.omitted_rows)

    def scaled(self, positions: float, radii: float) -> Self:
        """The tree with its positions and its radii multiplied by these."""
        left_out = replace(self.left_out, ends=self.left_out.ends * positions)
        return replace(self, x=self.x * positions, radii=self.radii * radii, left_out=left_out)


def main_tree(tracing: Tracing, diagnostics: Diagnostics) -> Tree:
    """The tree with the soma, or the longest. A warning says what else the file holds."""
    parent = _without_cycles(tracing)
    neighbours = _neighbours(parent, tracing.ids)
    trees = _trees(parent, neighbours)
    if planes := _stacked_outlines(tracing, trees):
        parent[planes[1:]] = planes[0]
        neighbours = _neighbours(parent, tracing.ids)
        trees = _trees(parent, neighbours)

    is_soma = tracing.types == SOMA
    above = np.where(parent == NO_PARENT, np.arange(len(parent)), parent)
    ends = np.stack([tracing.x, tracing.x[above]], axis=1)
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    neurite_lengths = np.where(is_soma, 0, lengths)

    def merit(rows: Array) -> tuple[bool, float, int, int]:
        # The id settles a tie, so that the order of the lines does not.
        return is_soma[rows].any(), neurite_lengths[rows].sum(), len(rows), -tracing.ids[rows[0]]

    kept = max(trees, key=merit)
    is_left_out = np.ones(len(parent), dtype=bool)
    is_left_out[kept] = False
    if len(trees) > 1:
        others = [rows for rows in trees if rows is not kept]
        share = lengths[is_left_out].sum() / (lengths.sum() or 1)
        diagnostics.warnings.append(_fragment_warning(tracing, kept, others, share))

    first_soma_or_root = int(kept[is_soma[kept].argmax()])
    order, new_parent = _depth_first(first_soma_or_root, neighbours)
    return Tree(
        lines=tracing.lines[order],
        ids=tracing.ids[order],
        types=tracing.types[order],
        x=tracing.x[order],
        radii=tracing.radii[order],
        parent=new_parent,
        left_out=Fragments(tracing.ids[is_left_out], ends[is_left_out]),
        outline_ids=tracing.outline_ids,
        begins_section=None if tracing.begins_section is None else tracing.begins_section[order],
    )


def _without_cycles(tracing: Tracing) -> Array:
    """Each point's parent, with a ring of soma points cut open. Other cycles are refused."""
    parent: list[int] = tracing.parent.tolist()
    reached_from: dict[int, int] = {}
    for start in range(len(parent)):
        row = start
        while row != NO_PARENT and row not in reached_from:
            reached_from[row] = start
            row = parent[row]
        if row == NO_PARENT or reached_from[row] != start:
            continue
        ring = [row]
        while parent[ring[-1]] != row:
            ring.append(parent[ring[-1]])
        if len(ring) < 3 or (tracing.types[ring] != SOMA).any():
            raise InputError(
                f"line {tracing.lines[row]}: point {tracing.ids[row]} is its own ancestor, in a "
                "cycle. Correct its parent; the root's parent is -1."
            )
        parent[ring[tracing.ids[ring].argmin()]] = NO_PARENT
    return np.array(parent)


def _trees(parent: Array, neighbours: list[list[int]]) -> list[Array]:
    """The rows of each tree, its root first."""
    roots = np.flatnonzero(parent == NO_PARENT).tolist()
    return [_depth_first(root, neighbours)[0] for root in roots]


def _stacked_outlines(tracing: Tracing, trees: list[Array]) -> list[int]:
    """The roots of trees that each outline the same soma in another plane, the widest first."""
    outlines = []
    for rows in trees:
        soma = rows[tracing.types[rows] == SOMA]
        if len(soma) >= 3 and soma[0] == rows[0]:
            centre = tracing.x[soma].mean(axis=0)
            radius = np.linalg.norm(tracing.x[soma] - centre, axis=1).mean()
            if np.median(tracing.radii[soma]) < THICKEST_PEN * radius:
                outlines.append((radius, int(rows[0]), centre))
    if len(outlines) < 2:
        return []
    outlines.sort(key=lambda outline: (-outline[0], tracing.ids[outline[1]]))
    widest, _, middle = outlines[0]
    reach = _STACK_REACH * widest
    return [root for _, root, centre in outlines if np.linalg.norm(centre - middle) < reach]


def _neighbours(parent: Array, ids: Array) -> list[list[int]]:
    """The rows next to each row, by rising id."""
    neighbours: list[list[int]] = [[] for _ in parent]
    for row, above in enumerate(parent.tolist()):
        if above != NO_PARENT:
            neighbours[row].append(above)
            neighbours[above].append(row)
    id_of = ids.tolist()
    return [sorted(rows, key=id_of.__getitem__) for rows in neighbours]


def _depth_first(root: int, neighbours: list[list[int]]) -> tuple[Array, Array]:
    """The rows of a tree in depth-first order, and where in that order each one's parent is."""
    order: list[int] = []
    parents: list[int] = []
    stack = [(root, NO_PARENT, NO_PARENT)]
    while stack:
        row, came_from, parent = stack.pop()
        onward = [other for other in neighbours[row] if other != came_from]
        stack += [(other, row, len(order)) for other in reversed(onward)]
        order.append(row)
        parents.append(parent)
    return np.array(order), np.array(parents)


def _fragment_warning(tracing: Tracing, kept: Array, others: list[Array], share: float) -> str:
    def has_soma(rows: Array) -> bool:
        return bool((tracing.types[rows] == SOMA).any())

    somata = sum(map(has_soma, others))
    if somata:
        which = f"the longest of the {somata + 1} that have a soma"
    else:
        which = "the soma's" if has_soma(kept) else "the longest"
    lines = [str(tracing.lines[rows[0]]) for rows in others[:_LINES_SHOWN]]
    if len(others) > _LINES_SHOWN:
        lines.append("...")
    return (
        f"the file has {len(others) + 1:,} separate trees, and only {which} is kept (root on line "
        f"{tracing.lines[kept[0]]}). Left out: {counted(len(others), 'fragment')} with "
        f"{counted(sum(map(len, others)), 'point')} and {100 * share:.3g}% of the length, rooted "
        f"on line {', '.join(lines)}. To include a fragment, give its root a parent"
    )
