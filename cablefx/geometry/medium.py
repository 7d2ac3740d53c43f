"""What a mesh's cells stand for: by default their own volume, and in `cable/tubes.py` tubes."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cablefx.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Patches:
    """Membrane at one end of a cell: a spherical soma, or the ring at a step in radius.

    Each attribute has an entry for each patch: its cell, its end (0 or 1), its area, its label.
    """

    cells: Array
    ends: Array
    areas: Array
    labels: Array


@dataclass(frozen=True, eq=False)
class MembraneSamples:
    """Sample points all over a neuron's membrane.

    Attributes:
        frusta: The frustum of each sample. Those on patches come last, and have none.
        labels, areas: The SWC type of each sample, and the µm² that it stands for.
        variables: The distance and the radius at each.
    """

    frusta: Array
    labels: Array
    areas: Array
    variables: Mapping[str, Array]


class Medium:
    """Cells that store and conduct over their own volume.

    The methods take `cells`, reference `points` as (point, axis), and the volume that the mesh
    draws per unit of reference volume, `drawn`, as (cell, point).

    Attributes:
        is_plain: Whether the methods return `drawn` itself, so that UFL's measure serves.
        storing_degree: The polynomial degree of `storing` over `drawn` in a cell.
        patches: What stores charge at single nodes, if anything does.
        areas: The membrane's area by cell label, on all ranks together.
    """

    is_plain = True
    storing_degree = 0
    patches: Patches | None = None
    areas: Mapping[int, float] = {}

    def storing(self, cells: Array, points: Array, drawn: Array) -> Array:
        """The measure of M, R and the source, per unit of reference volume."""
        return drawn

    def conducting(self, cells: Array, points: Array, drawn: Array, degree: int) -> Array:
        """The factor on the diffusivity that makes K right, for elements of some `degree`."""
        return np.ones_like(drawn)

    def can_bound(self, cells: Array) -> Array:
        """Whether the free facets of each cell are part of the boundary."""
        return np.ones(len(cells), dtype=bool)

    def fields(self, cells: Array, points: Array) -> dict[str, Array]:
        """The fields that are saved beside the solution, by name, as (cell, point)."""
        return {}

    def variables(self, cells: Array, points: Array) -> dict[str, Array]:
        """The variables that expressions may use beside x, y and z, by name, as (cell, point)."""
        return {}

    def halved(self, parent: Array, piece: Array) -> "Medium":
        """The medium of a refined mesh, whose cell c is piece `piece[c]` of cell `parent[c]`."""
        return self
