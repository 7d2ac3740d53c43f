"""The L2 norm of an error's gradient, from values of the exact solution alone.

In each cell the error is projected onto polynomials two degrees beyond the space, and those are
differentiated. Only points inside cells are read, so the exact solution may have a kink, a jump or
a singularity on their boundaries. For a smooth one, the relative error of the norm is O(h²).
"""

import math

import basix
import numpy as np

from cablefx.fem import quadrature
from cablefx.fem.data.functions import Data, Sites
from cablefx.fem.space import Space
from cablefx.geometry.cable.tubes import Cable
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError
from cablefx.support.scaling import binary_unit

_EXTRA_DEGREES = 2
# A neuron's slopes count per this many µm. Per 1 µm, which is shorter than its elements, they
# would be lost beside the L2 part.
_NEURON_LENGTH = 100.0


def inner_rule(space: Space) -> tuple[Array, Array]:
    """Points inside the reference cell, and weights that make the projection exact."""
    return quadrature.rule(space.domain.cell, 2 * (space.degree + _EXTRA_DEGREES))


def values_or_nan(exact: Data | None, sites: Sites, t: float) -> Array:
    """The values, or 0 for None. NaN if a user's function fails, on one rank as on several."""
    try:
        return np.zeros(()) if exact is None else exact(sites, t)
    except InputError:
        return np.array(np.nan)


class GradientNorm:
    """sqrt(∫ |grad e|²), along a surface or a curve, and over the membrane of a neuron."""

    def __init__(self, space: Space) -> None:
        self._space = space
        cell = space.domain.cell
        degree = space.degree + _EXTRA_DEGREES
        self._inner, inner_weights = inner_rule(space)
        self._points, self._weights = quadrature.rule(cell, 2 * degree - 2)

        def orthonormal(points: Array) -> Array:
            """As (value or derivative, polynomial, point)."""
            kind = basix.CellType[cell]
            standard = basix.PolysetType.standard
            return np.asarray(
                basix.polynomials.tabulate_polynomial_set(kind, standard, degree, 1, points)
            )

        projection = orthonormal(self._inner)[0] * inner_weights
        # From values at the inner points to reference derivatives: (axis, inner point, point).
        self._differentiate = projection.T @ orthonormal(self._points)[1:]
        self._shapes = space.shape_functions(self._inner).T
        is_affine = space.map.cell_nodes.shape[1] == space.domain.dim + 1
        self._map_slopes = space.map.tabulate(self._points[:1] if is_affine else self._points)[1:]

    @np.errstate(all="ignore")
    def __call__(self, u: Array, exact: Data | None = None, t: float = 0.0) -> float:
        """The norm of the vector `u`, less `exact` at time `t`. All ranks call this together."""
        space = self._space
        with_ghosts = space.with_ghosts(u)
        cells = np.arange(len(space.domain.labels))
        norm = 0.0
        for sites, _ in space.sites(cells, self._inner, np.zeros((0, space.domain.dim))):
            error = with_ghosts[space.cell_dofs[sites.cells]] @ self._shapes
            error -= values_or_nan(exact, sites, t)
            unit = float(binary_unit(np.abs(error).max(initial=0.0)))
            squares = self._squares(sites.cells, (error / unit) @ self._differentiate)
            norm = math.hypot(norm, unit * math.sqrt((squares @ self._weights).sum()))
        return math.hypot(*space.comm.allgather(norm))

    def _squares(self, cells: Array, derivatives: Array) -> Array:
        """|grad e|² times the measure, from reference `derivatives` as (axis, cell, point).

        Gram-Schmidt makes the images of the reference axes orthonormal. The same combinations of
        the derivatives are then the gradient's components.
        """
        space = self._space
        medium = space.domain.medium
        nodes = np.moveaxis(space.map.nodes(cells), 2, 0)[: space.map.axes].copy()
        frame: list[tuple[Array, Array]] = []
        drawn = np.ones(())
        for map_slopes, derivative in zip(self._map_slopes, derivatives, strict=True):
            edge = nodes @ map_slopes.T
            for direction, component in frame:
                overlap = np.einsum("acp,acp->cp", edge, direction)
                edge -= overlap * direction
                derivative -= overlap * component
            length = np.sqrt(np.einsum("acp,acp->cp", edge, edge))
            drawn = drawn * length
            if isinstance(medium, Cable):  # A neurite's first cell is drawn longer than it is.
                length = medium.length[cells, None] / _NEURON_LENGTH
            frame.append((edge / length, derivative / length))
        squares = sum(component**2 for _, component in frame)
        result: Array = squares * medium.storing(cells, self._points, drawn)
        return result
