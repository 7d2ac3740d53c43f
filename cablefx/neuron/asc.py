"""Parses a Neurolucida file into a `Tracing`, whose points go by the numbers of their lines."""

from itertools import pairwise

import numpy as np

from cablefx.neuron.asc_blocks import AscBlock, read_blocks
from cablefx.neuron.contours import coverage, crossing, overlap, soma_chain
from cablefx.neuron.tracing import NO_PARENT, SOMA, Tracing
from cablefx.support.arrays import Array
from cablefx.support.diagnostics import Diagnostics
from cablefx.support.errors import InputError, at
from cablefx.support.wording import counted

# A neurite that begins more than this many of the soma's radii outside it may belong elsewhere.
_DETACHED = 1.0
_LINES_SHOWN = 5
# Slices that cover this many times more or less than the outline encloses do not stand for it.
_MISFIT = 1.25


def parse_asc(text: str, diagnostics: Diagnostics) -> Tracing:
    """Read the soma and the neurites, and join each of those to the middle of the soma."""
    blocks = read_blocks(text)
    outlines = [block for block in blocks if block.kind == SOMA]
    neurites = [block for block in blocks if block.kind not in (SOMA, None)]
    if not outlines and not neurites:
        raise InputError(
            "the file has no (CellBody), (Dendrite), (Apical) or (Axon) with points. Give a "
            "tracing that Neurolucida saved as text."
        )
    _tell_of_the_rest(blocks, diagnostics)
    parts = neurites
    hub = NO_PARENT
    if outlines:
        soma = _soma(outlines, diagnostics)
        _warn_of_gaps(outlines, neurites, diagnostics)
        parts = [soma, *neurites]
        hub = len(soma.points) // 2
    else:
        diagnostics.warnings.append("no contour is marked (CellBody), so the cell has no soma")

    offsets = np.cumsum([0, *(len(part.points) for part in parts)])
    parent = np.concatenate(
        [
            np.where(part.parent == NO_PARENT, hub, part.parent + offset)
            for part, offset in zip(parts, offsets, strict=False)
        ]
    )
    parent[0] = NO_PARENT
    points = np.vstack([part.points for part in parts])
    lines = np.concatenate([part.lines for part in parts])
    return Tracing(
        lines=lines,
        ids=lines,
        types=np.repeat([part.kind or 0 for part in parts], np.diff(offsets)),
        x=points[:, :3],
        radii=points[:, 3] / 2,
        parent=parent,
        begins_section=np.concatenate([part.begins_section for part in parts]),
        outline_ids=np.array([line for block in outlines for line in block.lines], dtype=int),
    )


def _soma(outlines: list[AscBlock], diagnostics: Diagnostics) -> AscBlock:
    """The chain of frusta that one outline, or a stack of them, stands for."""
    for outline in outlines:
        if len(np.unique(outline.points[:, :2], axis=0)) < 3:
            raise InputError(
                f"line {outline.line}: the soma's outline has fewer than three points. Trace it "
                "again, or remove it."
            )
        if rows_crossed := crossing(outline.points):
            one, other = outline.lines[list(rows_crossed)]
            raise InputError(
                f"line {outline.line}: the soma's outline crosses itself, after the points on "
                f"lines {one} and {other}. List its points in their order, once round the soma."
            )
    first = outlines[0]
    if len(outlines) > 1:
        _require_stack(outlines)
        diagnostics.warnings.append(
            f"line {first.line}: the soma has {len(outlines)} outlines. They are read as a stack "
            "of circles, without its two ends. For a soma from one outline, remove the others"
        )
    with at(f"line {first.line}"):
        centres, radii = soma_chain([outline.points[:, :3] for outline in outlines])
    share = coverage(first.points, centres, radii) if len(outlines) == 1 else 1
    if not 1 / _MISFIT < share < _MISFIT:
        diagnostics.warnings.append(
            f"line {first.line}: the soma's slices, cut as in NEURON, cover {share:.0%} of the "
            "area within its outline. The outline may be hollow, unfinished, or far from level in "
            "z. Check the soma's area, or trace it again"
        )
    rows = np.arange(len(radii))
    points = np.column_stack([centres, 2 * radii])
    return AscBlock(
        first.line, SOMA, points, np.full(len(rows), first.lines[0]), rows - 1, rows < 0
    )


def _require_stack(outlines: list[AscBlock]) -> None:
    rises = np.sign(np.diff([outline.points[:, 2].mean() for outline in outlines]))
    for (below, above), rise in zip(pairwise(outlines), rises, strict=True):
        subject = f"line {above.line}: this outline of a soma"
        if not overlap(below.points, above.points):
            raise InputError(
                f"{subject} lies apart from the one on line {below.line}. Keep one cell in a file, "
                "and remove the other's outline and neurites."
            )
        if rise == 0 or rise != rises[0]:
            raise InputError(
                f"{subject} does not continue a stack along z from the one on line {below.line}. "
                "Keep one outline, or put them in the order of their depths."
            )


def _warn_of_gaps(
    outlines: list[AscBlock], neurites: list[AscBlock], diagnostics: Diagnostics
) -> None:
    """Warn of neurites that start far from the soma in x and y. An outline says nothing of z."""
    rim = np.vstack([outline.points[:, :2] for outline in outlines])
    centre = rim.mean(axis=0)
    reach = np.linalg.norm(rim - centre, axis=1)

    def is_far(start: Array) -> bool:
        return bool(np.linalg.norm(start - centre) > reach.max() + _DETACHED * reach.mean())

    if far := [block for block in neurites if is_far(block.points[0, :2])]:
        diagnostics.warnings.append(
            f"{_lines(far)}: the file has {counted(len(far), 'neurite')} beginning far outside the "
            "soma. Each is joined to the soma's middle without resistance, as in NEURON. Remove "
            "any that belongs elsewhere"
        )


def _tell_of_the_rest(blocks: list[AscBlock], diagnostics: Diagnostics) -> None:
    if unnamed := [block for block in blocks if block.is_unnamed]:
        diagnostics.warnings.append(
            f"{_lines(unnamed)}: left out {counted(len(unnamed), 'tree')} of no type. To include "
            "one, mark it (Dendrite), (Apical) or (Axon)"
        )
    if named := [block for block in blocks if block.is_like_soma]:
        diagnostics.warnings.append(
            f"{_lines(named)}: a contour is named like a soma but not marked (CellBody). It is "
            + ("read as the soma" if named[0].kind else "left out, since another is so marked")
        )
    if others := [block for block in blocks if block.kind is None and not block.is_unnamed]:
        diagnostics.facts.append(f"{_lines(others)}: markers and other contours are left out")
    if spines := sum(block.spines for block in blocks):
        diagnostics.warnings.append(
            f"left out {counted(spines, 'marked spine')}. membrane.spines can add their area"
        )


def _lines(blocks: list[AscBlock]) -> str:
    shown = ", ".join(str(block.line) for block in blocks[:_LINES_SHOWN])
    return f"line {shown}{', ...' if len(blocks) > _LINES_SHOWN else ''}"
