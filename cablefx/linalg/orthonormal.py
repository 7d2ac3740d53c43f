"""A growing set of distributed vectors that are orthonormal in a matrix's inner product."""

import numpy as np

from cablefx.linalg.matrix import Matrix
from cablefx.support.arrays import Array
from cablefx.support.lapack import dgemv
from cablefx.support.parallel import Comm, summed
from cablefx.support.scaling import unit_of

# Two sweeps suffice unless the vector nearly lies in the set. What four do not settle is dropped.
_MOST_SWEEPS = 4
# A remainder below 1e-14 of the vector's norm is rounding. This compares their squares.
_ROUNDING_SQUARED = 1e-28
# A sweep that keeps this share of the squared norm cancelled little, so its result is orthogonal.
_SETTLED = 0.99
# So many entries of some tens of vectors stay in a core's cache.
_TILE = 4096


class OrthonormalSet:
    """Vectors q_k with q_k·A q_l = δ_kl, for the matrix A = `inner`.

    It holds at most `capacity` of them. Memory is touched only as they are added.

    Attributes:
        size: The number of vectors so far.
    """

    def __init__(self, comm: Comm, inner: Matrix, capacity: int) -> None:
        self._comm = comm
        self._inner = inner
        self._storage = np.empty((capacity, inner.petsc.getLocalSize()[0]))
        self.size = 0

    @property
    def vectors(self) -> Array:
        """The orthonormal vectors added so far, as (vector, this rank's unknown)."""
        return self._storage[: self.size]

    def overwritten_by(self, combinations: Array) -> Array:
        """Use the set's own memory for its `combinations` (row, vector), and leave it empty."""
        count = len(combinations)
        storage = self._storage
        for first in range(0, storage.shape[1], _TILE):
            tile = storage[:, first : first + _TILE]
            tile[:count] = combinations @ tile[: self.size]
        self._storage = storage[:0].copy()
        self.size = 0
        return storage[:count]

    def express(self, vector: Array, known: Array | None = None) -> Array:
        """Add what the set lacks of `vector`, and return its coordinates, padded to the capacity.

        This is classical Gram-Schmidt, repeated: each sweep needs only one sum over the ranks.

        Args:
            known: The coordinates on the vectors so far, if `vector` only approximates one that
                has these. They save the first sweep, and are returned as they are.
        """
        unit = unit_of(self._comm, vector)
        coordinates = np.zeros(len(self._storage))
        remainder = vector / unit
        if known is not None:
            coordinates[: self.size] = known / unit
            self._subtract(remainder, coordinates[: self.size])
        for sweep in range(known is not None, _MOST_SWEEPS):
            image = self._inner @ remainder
            products = summed(self._comm, np.append(self.vectors @ image, remainder @ image))
            overlaps = products[:-1]
            squared_before = products[-1]
            self._subtract(remainder, overlaps)
            if known is None:
                coordinates[: self.size] += overlaps
            squared_after = squared_before - overlaps @ overlaps
            if not squared_before > _ROUNDING_SQUARED * (coordinates @ coordinates):
                break
            if sweep > 0 and squared_after > _SETTLED * squared_before:
                norm = np.sqrt(squared_after)
                coordinates[self.size] = norm
                np.divide(remainder, norm, out=self._storage[self.size])
                self.size += 1
                break
        return unit * coordinates

    def _subtract(self, vector: Array, coordinates: Array) -> None:
        """Do vector -= coordinates @ vectors with no temporary, whose fresh pages would be slow."""
        if self.vectors.size:
            dgemv(-1.0, self.vectors.T, coordinates, 1.0, vector, overwrite_y=True)
