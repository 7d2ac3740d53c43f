"""What a neuron's one-dimensional mesh needs to stand for tubes."""

from dataclasses import dataclass

import numpy as np

from cablefx.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Patches:
    """Membrane at one end of a cell: a spherical soma, or the ring at a step in radius."""

    cells: Array
    ends: Array
    areas: Array
    labels: Array


@dataclass(frozen=True, eq=False)
class Cable:
    """Each cell is a frustum with two `radii` and a `length`.

    The length is the true one. A neurite's first cell is drawn longer, to reach the soma's centre.
    Stubs only draw a spherical soma, whose membrane is a patch.
    """

    radii: Array
    length: Array
    is_stub: Array
    patches: Patches

    STUB_SHARE = 1e-6  # Some membrane must stay on a stub, or the mass matrix is singular.

    def radius(self, cells: Array, position: Array) -> Array:
        """The radius at reference positions in [0, 1], a row for each cell."""
        result: Array = self.radii[cells] @ np.array([1 - position, position])
        return result

    def membrane(self, cells: Array, position: Array) -> Array:
        """Membrane area per unit of reference position."""
        slant = np.hypot(self.length[cells], np.diff(self.radii[cells])[:, 0])
        slant[self.is_stub[cells]] *= self.STUB_SHARE
        result: Array = 2 * np.pi * self.radius(cells, position) * slant[:, None]
        return result

    def conduit(self, cells: Array, position: Array, degree: int) -> Array:
        """Cross-section over length, whose integral over the reference cell is its conductance.

        Linear elements take π ρ₀ ρ₁, which gives a frustum its exact resistance.
        """
        if degree == 1:
            squares = np.outer(self.radii[cells].prod(axis=1), np.ones_like(position))
        else:
            squares = self.radius(cells, position) ** 2
        result: Array = np.pi * squares / self.length[cells, None]
        return result
