"""Many symmetric tridiagonal systems, whose rows the ranks share, solved all at once.

Each rank eliminates within its own slab of rows. The ranks then exchange only the slabs' first and
last rows, which tell each what its neighbours add to its ends (the SPIKE method).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cablefx.support.arrays import Array
from cablefx.support.parallel import Comm, anywhere

# An influence that has decayed this far is dropped, before it becomes a slow subnormal number.
_NEGLIGIBLE = 1e-100


class _Ends(NamedTuple):
    """The corners of the inverse of a slab's matrices, and its links to the slabs beside it."""

    first: Array
    across: Array
    last: Array
    link_before: Array
    link_after: Array

    def reversed(self) -> "_Ends":
        return _Ends(self.last, self.across, self.first, self.link_after, self.link_before)


def _pull(slabs: Sequence[_Ends], tips: Array) -> tuple[Array, Array]:
    """(p, q), such that a chain of slabs adds p + q x to the equation of the next row, x.

    Args:
        tips: Each slab's solution without its neighbours, as (slab, first or last row, system).
    """
    p = q = np.zeros(tips.shape[-1])
    for slab, (first, last) in zip(slabs, tips, strict=True):
        passed = slab.across / (1 + slab.first * q)
        p = slab.link_after * (last - passed * (p + q * first))
        q = slab.link_after**2 * (passed * q * slab.across - slab.last)
    return p, q


class Sweeps:
    """The factors L D Lᵀ of this rank's slab. All arrays are (row, system), and are overwritten.

    Args:
        diagonal: This rank's rows. There may be none.
        links: The entries between each row and the one before it, and then that after the last.

    Attributes:
        values: Holds the right-hand sides before `solve`, and the solutions after it.
        is_definite: Whether all slabs' matrices are positive definite. If not, do not solve.
    """

    def __init__(self, comm: Comm, diagonal: Array, links: Array) -> None:
        self._comm = comm
        self.values = np.zeros(diagonal.shape)
        self._holders = np.flatnonzero(comm.allgather(len(diagonal)))
        self._place = int(np.searchsorted(self._holders, comm.rank))
        # Both outer slabs eliminate towards their one neighbour, which leaves nothing to correct.
        self._is_reversed = 0 < self._place == len(self._holders) - 1
        order = slice(None, None, -1 if self._is_reversed else 1)
        self._ordered = self.values[order]
        self._spike: Array | None = None
        ends = self._factorise(diagonal[order], links[order]) if len(diagonal) else None
        if ends and self._is_reversed:
            ends = ends.reversed()
        self._slabs: list[_Ends] = [slab for slab in comm.allgather(ends) if slab]
        self.is_definite = not anywhere(comm, not (diagonal > 0).all())

    def _factorise(self, pivots: Array, links: Array) -> _Ends:
        factors = links[1:-1]
        for before, pivot, link in zip(pivots, pivots[1:], factors, strict=False):
            factor = link / before
            pivot -= factor * link
            link[:] = factor
        self._inverse_pivots = np.reciprocal(pivots, out=pivots)
        rows = list(self._ordered)
        self._steps = list(zip(rows, rows[1:], factors, strict=False))
        first = across = np.zeros(pivots.shape[1])
        if 0 < self._place < len(self._holders) - 1:
            spike = np.ones(pivots.shape)  # The first column of L⁻¹.
            for before, row, factor in zip(spike, spike[1:], factors, strict=False):
                row[:] = np.where(np.abs(before) > _NEGLIGIBLE, -factor * before, 0)
            self._spike = spike
            first = np.einsum("ij,ij,ij->j", spike, spike, pivots)
            across = spike[-1] * pivots[-1]
        return _Ends(first, across, pivots[-1], links[0], links[-1])

    def solve(self) -> None:
        """Replace the right-hand sides in `values` by the solutions, on all ranks together."""
        if not len(self.values):
            self._exchange(np.zeros((2, self.values.shape[1])))
            return
        multiply, subtract = np.multiply, np.subtract
        product = np.empty(self.values.shape[1])
        for before, row, factor in self._steps:
            subtract(row, multiply(factor, before, product), row)
        self._ordered *= self._inverse_pivots
        if self._comm.size > 1:
            self._join()
        for row, after, factor in reversed(self._steps):
            subtract(row, multiply(factor, after, product), row)

    def _exchange(self, own: Array) -> Array:
        tips = np.empty((self._comm.size, *own.shape))
        self._comm.Allgather(np.ascontiguousarray(own), tips)
        return np.asarray(tips[self._holders])

    def _join(self) -> None:
        """Between the two sweeps, take away what the other slabs add to this one's end rows."""
        values, place = self._ordered, self._place
        own = np.zeros((2, values.shape[1]))
        own[1] = values[-1]
        if self._spike is not None:
            own[0] = np.einsum("ij,ij->j", self._spike, values)
        tips = self._exchange(own[::-1] if self._is_reversed else own)
        slab = self._slabs[place]
        near = _pull(self._slabs[:place], tips[:place])
        far = _pull([s.reversed() for s in self._slabs[:place:-1]], tips[:place:-1, ::-1])
        if self._is_reversed:
            slab, near, far = slab.reversed(), far, near
        (p, q), (far_p, far_q) = near, far
        passed = slab.across / (1 + slab.first * q)
        alone = own[1] - passed * (p + q * own[0])
        response = slab.last - passed * q * slab.across
        at_last = (far_p + far_q * alone) / (1 + far_q * response)
        values[-1] -= slab.last * at_last
        if self._spike is not None:
            at_first = (p + q * (own[0] - slab.across * at_last)) / (1 + slab.first * q)
            for row, spike, inverse in zip(values, self._spike, self._inverse_pivots, strict=True):
                row -= spike * inverse * at_first
