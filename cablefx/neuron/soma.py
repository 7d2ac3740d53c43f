"""A soma that was traced as an outline, and not as a chain of frusta along its axis."""

from dataclasses import replace

import numpy as np

from cablefx.neuron.tracing import NO_PARENT, SOMA
from cablefx.neuron.tree import THICKEST_PEN, Tree
from cablefx.support.arrays import Array
from cablefx.support.diagnostics import Diagnostics

# An outline's width over its length. A chain that only wavers about its axis stays below this.
_NARROWEST = 0.15
# An outline's path over its span: π/2 for half a circle, and √2 for a chain with a right angle.
_LEAST_WINDING = 1.5
# Points with thicker radii are suspect only if they go most of the way round, and are enough
# to draw a ring. Three quarters of a circle has a winding of 2.36.
_RING_WINDING = 2.3
_RING_POINTS = 5
# Some files hang the outline on a point at its centre. That is nearer than this share of the
# median distance, and is no part of the outline.
_HUB = 0.2


def with_solid_soma(tree: Tree, diagnostics: Diagnostics) -> Tree:
    """Replace an outline by a sphere, and warn of any other soma that may be misread.

    As in NeuroMorpho.org's files, the sphere lies at the mean of the outline's points, and its
    radius is their mean distance from there. Nothing here depends on the unit of length.
    """
    if tree.outline_ids.size:
        return tree
    in_soma = _root_soma(tree)
    strays = np.flatnonzero((tree.types == SOMA) & ~in_soma)
    if strays.size:
        diagnostics.warnings.append(
            f"line {tree.lines[strays[0]]}: point {tree.ids[strays[0]]} begins a second soma, "
            "which a neurite joins to the first. It is read as frusta of the region soma, and the "
            f'location "soma" is the one on line {tree.lines[0]}. If it is no soma, change its type'
        )

    rows = np.flatnonzero(in_soma)
    corners = np.unique(tree.x[rows], axis=0)  # A closed outline repeats its first point.
    if len(corners) < 3:
        return tree
    centre = corners.mean(axis=0)
    offsets = corners - centre
    _, spreads, directions = np.linalg.svd(offsets, full_matrices=False)
    if spreads[1] <= _NARROWEST * spreads[0]:
        return tree

    half_width = spreads[1] * np.sqrt(2 / len(corners))  # An ellipse's shorter half-axis.
    path = np.linalg.norm(tree.x[rows[1:]] - tree.x[tree.parent[rows[1:]]], axis=1).sum()
    winding = path / _span(offsets, directions[0])
    is_thin = np.median(tree.radii[rows]) < THICKEST_PEN * half_width
    subject = f"line {tree.lines[0]}: the soma's {len(rows)} points"
    if is_thin and winding >= _LEAST_WINDING:
        diagnostics.warnings.append(
            f"{subject} are an outline. It is read as a sphere, whose radius is their mean "
            "distance from their centre. For another size, give the soma as one point"
        )
        distances = np.linalg.norm(offsets, axis=1)
        radius = distances[distances > _HUB * np.median(distances)].mean()
        return _with_sphere(tree, in_soma, centre, radius)
    if winding >= _RING_WINDING and len(corners) >= _RING_POINTS:
        diagnostics.warnings.append(
            f"{subject} go round like an outline, but have the radii of a solid, so they are read "
            "as a chain of frusta. If they are an outline, set their radii to 0"
        )
    return tree


def _root_soma(tree: Tree) -> Array:
    """Which points are joined to the root by soma points alone."""
    in_soma: Array = tree.types == SOMA
    for row in np.flatnonzero(in_soma)[1:]:
        in_soma[row] = in_soma[tree.parent[row]]
    return in_soma


def _span(offsets: Array, axis: Array) -> float:
    """How far the points reach from the one that is outermost along their main axis."""
    outermost = offsets[np.abs(offsets @ axis).argmax()]
    return float(np.linalg.norm(offsets - outermost, axis=1).max())


def _with_sphere(tree: Tree, in_soma: Array, centre: Array, radius: float) -> Tree:
    """The tree with one root in place of the points `in_soma`, holding all their neurites."""
    stays = ~in_soma
    stays[0] = True
    new_row = np.where(in_soma, 0, np.cumsum(stays) - 1)
    neurites = np.flatnonzero(~in_soma)
    return replace(
        tree,
        lines=tree.lines[stays],
        ids=tree.ids[stays],
        types=tree.types[stays],
        x=np.vstack([centre, tree.x[neurites]]),
        radii=np.append(radius, tree.radii[neurites]),
        parent=np.append(NO_PARENT, new_row[tree.parent[neurites]]),
        outline_ids=tree.ids[in_soma],
    )
