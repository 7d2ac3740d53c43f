"""PETSc matrices that act on NumPy arrays of a rank's own unknowns, without copies."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np
from petsc4py import PETSc

from cablefx.support.arrays import Array


class Matrix:
    """A symmetric matrix. All matrices on one space have the same pattern of nonzeros."""

    def __init__(self, petsc: PETSc.Mat, multiplier: PETSc.Mat | None = None) -> None:
        self.petsc = petsc
        self._multiplier = petsc if multiplier is None else multiplier
        self._vectors = petsc.createVecs()

    @contextmanager
    def vectors(self, first: Array, second: Array) -> Iterator[tuple[PETSc.Vec, PETSc.Vec]]:
        """Two PETSc vectors that use these arrays as their storage."""
        self._vectors[0].placeArray(first)
        self._vectors[1].placeArray(second)
        try:
            yield self._vectors
        finally:
            for vector in self._vectors:
                vector.resetArray()

    def __matmul__(self, x: Array) -> Array:
        y = np.empty(len(x))
        with self.vectors(np.require(x, float, ["C", "W"]), y) as (source, target):
            self._multiplier.mult(source, target)
        return y

    def for_products(self) -> "Matrix":
        """The same matrix, with a copy in sliced ELLPACK storage for faster products."""
        return Matrix(self.petsc, self.petsc.convert("sell", PETSc.Mat()))

    def diagonal(self) -> Array:
        """This rank's part of the diagonal."""
        return np.array(self.petsc.getDiagonal(self._vectors[0]).array)


def combine(terms: Iterable[tuple[float, Matrix]], fixed: Array | None = None) -> Matrix:
    """Σ weight × matrix. The rows and columns of `fixed` unknowns keep only their diagonal."""
    (weight, first), *rest = terms
    total = first.petsc.duplicate(copy=True)
    total.scale(weight)
    for weight, matrix in rest:
        total.axpy(weight, matrix.petsc, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
    if fixed is not None:
        diagonal = total.getDiagonal()
        total.zeroRowsColumns((fixed + total.getOwnershipRange()[0]).astype(PETSc.IntType))
        total.setDiagonal(diagonal)
        total.setOption(PETSc.Mat.Option.SPD, True)
    return Matrix(total)
