"""Cells of a cable that span several frusta.

The reference position ξ in such a cell is the share of its axial resistance that lies before a
place. A steady current makes the voltage linear in ξ, so the stiffness is exact. The membrane's
area per unit of ξ is rough, and is replaced by the polynomial that has the same first moments.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from cablefx.support.arrays import Array

# Moments up to this degree are kept, which makes the mass matrix of linear elements exact.
DENSITY_DEGREE = 2
# The area and the first moment need 2 points. The second moment is rational in a tapering piece.
_GAUSS_POINTS = 5
# The polynomial stays above this share of its mean, so that every quadrature weight is positive.
_LEAST_DENSITY = 0.02
_CHECKED_POINTS = 33  # Between so many, a parabola dips by much less than that share.


@dataclass(frozen=True, eq=False)
class Spans:
    """Pieces of frusta, in order along each cell. Results have a row for each of `spanning`.

    Attributes:
        cells: The cell of each piece, ascending.
        radii, distances: The radius and the distance from the soma at each piece's ends, in µm.
        length: The length of each piece, in µm.
    """

    cells: Array
    radii: Array
    distances: Array
    length: Array

    @cached_property
    def _firsts(self) -> Array:
        return np.flatnonzero(np.diff(self.cells, prepend=-1))

    @cached_property
    def _rows(self) -> Array:
        return np.searchsorted(self.spanning, self.cells)

    @cached_property
    def spanning(self) -> Array:
        """The indices of the cells that span several frusta, and so consist of pieces."""
        result: Array = self.cells[self._firsts]
        return result

    def rows_of(self, cells: Array) -> tuple[Array, Array]:
        """Which of `cells` consist of pieces, and the row of each such cell in `spanning`."""
        has_pieces = np.isin(cells, self.spanning)
        return has_pieces, np.searchsorted(self.spanning, cells[has_pieces])

    def total(self, values: Array) -> Array:
        """Sum `values`, one for each piece, over the pieces of each cell."""
        return np.bincount(self._rows, values, len(self.spanning)).astype(float)

    def _shares(self, values: Array) -> tuple[Array, Array]:
        """The share of its cell's total that lies before each piece, and the share within it."""
        within = values / self.total(values)[self._rows]
        before = np.cumsum(within) - within
        return before - before[self._firsts][self._rows], within

    @cached_property
    def _resistances(self) -> Array:
        result: Array = self.length / (np.pi * self.radii.prod(axis=1))
        return result

    @cached_property
    def resistance(self) -> Array:
        """Each cell's axial resistance per unit of resistivity: ∫ ds / (π ρ²), in 1/µm."""
        return self.total(self._resistances)

    @cached_property
    def _extents(self) -> tuple[Array, Array]:
        """The reference coordinate ξ at which each piece starts in its cell, and its width in ξ."""
        return self._shares(self._resistances)

    @cached_property
    def _areas(self) -> Array:
        slant = np.hypot(self.length, np.diff(self.radii)[:, 0])
        result: Array = np.pi * self.radii.sum(axis=1) * slant
        return result

    def reference(self, pieces: Array, along: Array) -> Array:
        """The cell's reference coordinate ξ at the shares `along` the length of `pieces`."""
        starts, widths = self._extents
        radius = _between(self.radii[pieces], along)
        result: Array = starts[pieces] + widths[pieces] * along * self.radii[pieces, 1] / radius
        return result

    def _along(self, pieces: Array, reference: Array) -> Array:
        """The share of each piece's length at which the cell's coordinate is `reference`."""
        starts, widths = self._extents
        share = ((reference - starts[pieces]) / widths[pieces]).clip(0, 1)
        weighted = share * self.radii[pieces, 0]
        result: Array = weighted / (weighted + (1 - share) * self.radii[pieces, 1])
        return result

    def variables(self, rows: Array, reference: Array) -> dict[str, Array]:
        """The distance from the soma and the radius at reference positions, as (row, point)."""
        # Doubling keeps the end of one cell apart from the start of the next.
        keys = 2 * self._rows + self._extents[0]
        pieces = np.searchsorted(keys, 2 * rows[:, None] + reference.clip(0, 1), side="right") - 1
        along = self._along(pieces, reference)
        return {
            "distance": _between(self.distances[pieces], along),
            "radius": _between(self.radii[pieces], along),
        }

    @cached_property
    def _projection(self) -> Array:
        """The area per unit of ξ, as coefficients of Legendre's polynomials in 2ξ - 1."""
        points, weights = legendre.leggauss(_GAUSS_POINTS)
        along = (points + 1) / 2
        pieces = np.arange(len(self.cells))[:, None]
        areas = weights * _between(self.radii[pieces], along)
        areas *= (self._areas / self.radii.sum(axis=1))[:, None]
        moments = np.einsum("pq,pqk->kp", areas, _polynomials(self.reference(pieces, along)))
        return np.column_stack([(2 * k + 1) * self.total(row) for k, row in enumerate(moments)])

    @cached_property
    def _excess(self) -> Array:
        """How far each cell's projected area dips below its mean, over how far it may."""
        lowest = (self._projection @ _polynomials(np.linspace(0, 1, _CHECKED_POINTS)).T).min(axis=1)
        result: Array = (1 - lowest / self._projection[:, 0]) / (1 - _LEAST_DENSITY)
        return result

    def density(self, rows: Array, reference: Array) -> Array:
        """The area per unit of ξ, as (row, point). If too uneven, it keeps only its integral."""
        coefficients = self._projection[rows]
        coefficients[:, 1:] /= self._excess[rows, None].clip(1)
        result: Array = coefficients @ _polynomials(reference).T
        return result

    def uneven(self) -> Array:
        """For each cell whose moments cannot be kept, the piece at which to begin a new one.

        That is where the shares of the area and of the resistance differ most.
        """
        gaps = np.abs(self._shares(self._areas)[0] - self._extents[0])
        gaps[self._firsts] = -1
        result: Array = np.lexsort((-gaps, self._rows))[self._firsts][self._excess > 1]
        return result

    def taken(self, pieces: Array, cells: Array) -> "Spans":
        """The spans that consist of these `pieces`, each assigned to its entry of `cells`."""
        order = np.argsort(cells, kind="stable")
        kept = pieces[order]
        return Spans(cells[order], self.radii[kept], self.distances[kept], self.length[kept])

    def halved(self, children: Array) -> "Spans":
        """The spans after each cell c is cut at ξ = 1/2 into the two `children[c]`."""
        every = np.arange(len(self.cells))
        cut = self._along(every, np.array(0.5))
        bounds = np.column_stack([np.zeros(len(cut)), cut, cut, np.ones(len(cut))]).reshape(-1, 2)
        source = np.repeat(every, 2)
        parts = replace(
            self,
            radii=_between(self.radii[source, None], bounds),
            distances=_between(self.distances[source, None], bounds),
            length=self.length[source] * np.diff(bounds)[:, 0],
        )
        kept = np.flatnonzero(parts.length)
        return parts.taken(kept, children[self.cells].ravel()[kept])


def _between(pairs: Array, share: Array) -> Array:
    result: Array = pairs[..., 0] + share * (pairs[..., 1] - pairs[..., 0])
    return result


def _polynomials(reference: Array) -> Array:
    return np.asarray(legendre.legvander(2 * reference - 1, DENSITY_DEGREE))
