"""A cell's membrane at sample points that depend on neither its mesh nor the ranks."""

import numpy as np

from cablefx.geometry.medium import MembraneSamples
from cablefx.neuron.morphology import Morphology, frustum_area

_SPACING = 1.0  # µm, below any length over which a membrane is known to change.
_MOST_PIECES = 1e6  # A longer cell is sampled more widely.


def survey(cell: Morphology) -> MembraneSamples:
    """Sample the membrane: short pieces of each frustum, its ends with no area, and the patches."""
    lengths = cell.lengths
    every = np.arange(len(lengths))
    counts = np.ceil(lengths / max(_SPACING, lengths.sum() / _MOST_PIECES)).astype(int)
    cut = np.repeat(every, counts)
    middles = (np.arange(len(cut)) - (np.cumsum(counts) - counts)[cut] + 0.5) / counts[cut]
    frusta = np.concatenate([cut, every, every])
    position = np.concatenate([middles, np.zeros(len(every)), np.ones(len(every))])
    shares = np.column_stack([1 - position, position])
    radius = (cell.radii[frusta] * shares).sum(axis=1)
    distance = (cell.distances[cell.nodes[frusta]] * shares).sum(axis=1)
    per_radius = frustum_area(lengths, *cell.radii.T) / cell.radii.mean(axis=1) / counts
    areas = np.append(per_radius[cut] * radius[: len(cut)], np.zeros(2 * len(every)))

    nodes, _, types = cell.patches.T.astype(int)
    radius_at = np.full(len(cell.node_x), cell.tree.radii[0])
    radius_at[cell.nodes.ravel()] = cell.radii.ravel()
    radius_at[0] = cell.sphere or radius_at[0]
    return MembraneSamples(
        frusta=frusta,
        labels=np.append(cell.types[frusta], types),
        areas=np.append(areas, cell.patches[:, 1]),
        variables={
            "distance": np.append(distance, cell.distances[nodes]),
            "radius": np.append(radius, radius_at[nodes]),
        },
    )
