"""What a neuron's one-dimensional mesh needs to stand for tubes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from cablefx.geometry.cable.spans import DENSITY_DEGREE, Spans
from cablefx.geometry.medium import Medium, MembraneSamples, Patches
from cablefx.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Cable(Medium):
    """Each cell is a frustum with two `radii`, two `distances` from the soma and a `length`, in µm.

    The length is the true one. A neurite's first cell is drawn longer, to reach the soma's centre.
    Stubs only draw a spherical soma, whose membrane is a patch. `survey` is for rank 0 alone.
    A cell that has pieces among the `spans` is described by those instead.
    """

    radii: Array
    distances: Array
    length: Array
    is_stub: Array
    patches: Patches = field()
    areas: Mapping[int, float] = field()
    survey: Callable[[], MembraneSamples]
    spans: Spans

    is_plain = False
    storing_degree = DENSITY_DEGREE
    STUB_SHARE = 1e-6  # Some membrane must stay on a stub, or the mass matrix is singular.

    def _radius(self, cells: Array, position: Array) -> Array:
        """The radius at reference positions in [0, 1], a row for each cell."""
        result: Array = self.radii[cells] @ np.array([1 - position, position])
        return result

    def storing(self, cells: Array, points: Array, drawn: Array) -> Array:
        """Membrane area per unit of reference position."""
        slant = np.hypot(self.length[cells], np.diff(self.radii[cells])[:, 0])
        slant[self.is_stub[cells]] *= self.STUB_SHARE
        result: Array = 2 * np.pi * self._radius(cells, points[:, 0]) * slant[:, None]
        spanning, rows = self.spans.rows_of(cells)
        result[spanning] = self.spans.density(rows, points[:, 0])
        return result

    def conducting(self, cells: Array, points: Array, drawn: Array, degree: int) -> Array:
        """The cross-section, times the drawn length over the true one.

        Linear elements take π ρ₀ ρ₁, which gives a frustum its exact resistance.
        """
        if degree == 1:
            squares = self.radii[cells].prod(axis=1, keepdims=True)
        else:
            squares = self._radius(cells, points[:, 0]) ** 2
        conductance = np.pi * squares / self.length[cells, None]
        spanning, rows = self.spans.rows_of(cells)
        conductance[spanning] = 1 / self.spans.resistance[rows, None]
        result: Array = conductance * drawn
        return result

    def can_bound(self, cells: Array) -> Array:
        """Which cells may have a boundary: all but the stubs that draw a spherical soma."""
        result: Array = ~self.is_stub[cells]
        return result

    def fields(self, cells: Array, points: Array) -> dict[str, Array]:
        """The radius, for ParaView's Tube filter."""
        return {"radius": self.variables(cells, points)["radius"]}

    def variables(self, cells: Array, points: Array) -> dict[str, Array]:
        """The distance along the tree from the soma, and the radius."""
        position = points[:, 0]
        distance = self.distances[cells] @ np.array([1 - position, position])
        values = {"distance": distance, "radius": self._radius(cells, position)}
        spanning, rows = self.spans.rows_of(cells)
        for name, within in self.spans.variables(rows, position).items():
            values[name][spanning] = within
        return values

    def halved(self, parent: Array, piece: Array) -> "Cable":
        """The refined cable: each half keeps its part of the taper, and each patch its end."""
        stations = self.variables(parent, np.array([[0], [0.5], [1]]))
        ends = piece[:, None] + np.arange(2)
        children = halves_of(parent, piece)
        hosts = children[self.patches.cells, self.patches.ends]
        spans = self.spans.halved(children)
        length = self.length[parent] / 2
        length[spans.spanning] = spans.total(spans.length)
        return replace(
            self,
            radii=np.take_along_axis(stations["radius"], ends, axis=1),
            distances=np.take_along_axis(stations["distance"], ends, axis=1),
            length=length,
            spans=spans,
            is_stub=self.is_stub[parent],
            patches=replace(self.patches, cells=hosts),
        )


def halves_of(parent: Array, piece: Array) -> Array:
    """The two cells that each interval became, as (parent, piece)."""
    children = np.empty((len(parent) // 2, 2), dtype=int)
    children[parent, piece] = np.arange(len(parent))
    return children
