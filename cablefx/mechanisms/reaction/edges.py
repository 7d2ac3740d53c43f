"""F continued beyond the edge of its domain, where the solution may come to rest, as for -sqrt(u).

Steps and elements overshoot such an edge a little. F is mirrored there, so that it leads back.
"""

from dataclasses import dataclass, field

import numpy as np

from cablefx.mechanisms.reaction.poles import Nodal, halved
from cablefx.support.arrays import Array

# An edge is sought within this many times the size of u, and is 0 if as many times nearer to that.
_REACH = 1e12
_BISECTIONS = 3  # Each gains 14 digits.


@dataclass(eq=False)
class Continued:
    """F and its slope, from the `given` ones and a field `inside` their domain.

    Where F drives u over the edge, it stays undefined.
    """

    given: Nodal
    given_slope: Nodal
    inside: Array
    _edges: dict[int, Array] = field(default_factory=dict)  # Below and above, once they are met.

    def value(self, u: Array, t: float) -> Array:
        """F at each entry of u."""
        values = self.given(u, t)
        if not np.isnan(values).any():
            return values
        edge, at_edge, change = self._mirrored(u, t, np.isnan(values))
        return np.where(np.isnan(edge), values, at_edge - change)

    def slope(self, u: Array, t: float) -> Array:
        """∂F/∂u at each entry of u."""
        slopes = self.given_slope(u, t)
        if not self._edges:
            return slopes
        edge, _, change = self._mirrored(u, t, np.isnan(self.given(u, t)))
        mirrored = self.given_slope(np.where(np.isnan(edge), u, 2 * edge - u), t)
        return np.where(np.isnan(edge), slopes, np.where(change == 0, 0, mirrored))

    def passed(self, u: Array, t: float) -> Array:
        """The edge that each entry of u is beyond, or NaN."""
        if not self._edges:
            return np.full(len(u), np.nan)
        return self._mirrored(u, t, np.isnan(self.given(u, t)))[0]

    @np.errstate(all="ignore")
    def _mirrored(self, u: Array, t: float, is_undefined: Array) -> tuple[Array, Array, Array]:
        """The edge that u is beyond, F there, and its change up to u's image if that leads back."""
        edge = np.full(len(u), np.nan)
        for side in (-1, 1):
            if (is_beyond := is_undefined & (side * (u - self.inside) > 0)).any():
                if side not in self._edges or np.isnan(self._edges[side][is_beyond]).any():
                    self._edges[side] = self._edge(side, t)
                edge = np.where(is_beyond, self._edges[side], edge)
        there = np.where(np.isnan(edge), self.inside, edge)
        at_edge = self.given(there, t)
        change = self.given(np.where(np.isnan(edge), there, 2 * edge - u), t) - at_edge
        holds = np.isfinite(at_edge) & (at_edge * (u - edge) <= 0)
        return np.where(holds, edge, np.nan), at_edge, np.where(change * (u - edge) < 0, 0, change)

    def _edge(self, side: int, t: float) -> Array:
        size = np.where(self.inside == 0, 1, abs(self.inside))
        far = self.inside + side * _REACH * size
        edge = halved(lambda u: ~np.isnan(self.given(u, t)), self.inside, far, _BISECTIONS)
        edge[abs(edge) < size / _REACH**2] = 0
        return np.where(np.isnan(self.given(far, t)), edge, np.nan)
