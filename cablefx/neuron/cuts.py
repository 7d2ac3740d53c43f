"""Where a morphology's frusta are cut into pieces, and which pieces begin an element."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from cablefx.geometry.domain import Location
from cablefx.neuron.morphology import Morphology
from cablefx.neuron.sites import SAME_NODE, Site, find_site, sites_at
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError

_ROUNDING = 1e-9  # A whole number of elements must not become one more by rounding.
_SLIVER = 1e-7  # Of an element. A cut this near to the end of a piece is made there.


class Cuts(NamedTuple):
    """For each piece in depth-first order: its frustum, and where in [0, 1) of that it starts."""

    frustum: Array
    start: Array
    begins_element: Array

    @property
    def end(self) -> Array:
        """Where on its frustum each piece ends."""
        return np.where(np.diff(self.frustum, append=-1) != 0, 1.0, np.roll(self.start, -1))


def whole_numbers(needed: Array) -> Array:
    """Round the `needed` numbers of elements up to integers."""
    result: Array = np.ceil(needed - _ROUNDING).clip(1)
    return result


def forced_sites(
    cell: Morphology, electrodes: Sequence[Location], jumps: Sequence[float]
) -> list[Site]:
    """The places that need a node: `electrodes`, and all at the distances `jumps` from the soma."""
    sites = []
    for location in electrodes:
        with suppress(InputError):  # Reported with its key when the electrode is placed.
            sites.append(find_site(cell, location))
    for jump in jumps:
        sites += sites_at(cell, jump)
        sites += map(Site, np.flatnonzero(np.abs(cell.distances - jump) <= SAME_NODE).tolist())
    return sites


def within_frusta(cell: Morphology, needed: Array, sites: Sequence[Site]) -> Cuts:
    """Cut each frustum into its `needed` number of equal elements, and at `sites`."""
    counts = whole_numbers(needed).astype(int)
    frustum, place = _numbered(counts)
    start = place / counts[frustum]
    for site in sites:
        if site.node is not None:
            continue
        gaps = np.abs(start[frustum == site.frustum] - site.position)
        if gaps.min() * cell.lengths[site.frustum] > SAME_NODE:
            frustum = np.append(frustum, site.frustum)
            start = np.append(start, site.position)
    order = np.lexsort((start, frustum))
    return Cuts(frustum[order], start[order], np.ones(len(order), dtype=bool))


def across_frusta(cell: Morphology, needed: Array, sites: Sequence[Site]) -> Cuts:
    """Cut each run between nodes that must stay into elements with equal shares of `needed`."""
    pieces = within_frusta(cell, np.ones(len(needed)), sites)
    widths = pieces.end - pieces.start
    begins = (pieces.start > 0) | _begins_run(cell, sites)[pieces.frustum]
    # The number of elements needed before each piece serves as a coordinate along all runs.
    reach = np.append(0, np.cumsum(needed[pieces.frustum] * widths))
    totals = np.bincount(np.cumsum(begins) - 1, needed[pieces.frustum] * widths)
    counts = whole_numbers(totals).astype(int)
    run, place = _numbered(counts - 1)
    steps = (totals / counts)[run]
    targets = reach[:-1][begins][run] + (place + 1) * steps

    piece = np.searchsorted(reach, targets + _SLIVER * steps).clip(1, len(widths)) - 1
    beyond = targets - reach[piece]
    is_inside = beyond > _SLIVER * steps
    begins[piece[~is_inside]] = True
    cut = pieces.frustum[piece[is_inside]]
    frustum = np.append(pieces.frustum, cut)
    start = np.append(
        pieces.start, pieces.start[piece[is_inside]] + beyond[is_inside] / needed[cut]
    )
    order = np.lexsort((start, frustum))
    return Cuts(frustum[order], start[order], np.append(begins, np.ones(len(cut), bool))[order])


def _begins_run(cell: Morphology, sites: Sequence[Site]) -> Array:
    """Which frusta start at a fork, a change of region, a patch, the soma or one of `sites`."""
    near = cell.nodes[:, 0]
    stays = np.bincount(near, minlength=len(cell.node_x)) != 1
    stays[[0, cell.soma or 0, *(site.node for site in sites if site.node is not None)]] = True
    stays[cell.patches[:, 0].astype(int)] = True
    follows = (near == np.roll(cell.nodes[:, 1], 1)) & (cell.types == np.roll(cell.types, 1))
    result: Array = stays[near] | ~follows
    return result


def _numbered(counts: Array) -> tuple[Array, Array]:
    """For `counts` items in each group: the group of each item, and its place in that."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]
