"""PETSc matrices that act on NumPy arrays of a rank's own unknowns, without copies."""

from collections.abc import Iterable

import numpy as np
from petsc4py import PETSc

from cablefx.support.arrays import Array
from cablefx.support.errors import RunError
from cablefx.support.scaling import binary_unit, unit_of

# A largest entry within this factor of 1 is left alone, which saves a pass in every solve.
_ORDINARY = 1e4


class _Borrowing:
    """Ends PETSc vectors' loan of NumPy arrays. A generator would cost a small product's time."""

    def __init__(self, vectors: tuple[PETSc.Vec, PETSc.Vec]) -> None:
        self._vectors = vectors

    def __enter__(self) -> tuple[PETSc.Vec, PETSc.Vec]:
        return self._vectors

    def __exit__(self, *_: object) -> None:
        self._vectors[0].resetArray()
        self._vectors[1].resetArray()


class Matrix:
    """The square matrix `unit` × `petsc`. All on one space have the same pattern of nonzeros.

    Args:
        petsc: The entries.
        multiplier: The same entries in a storage that multiplies faster, if there is one.
        unit: A power of two, which lets the entries stay near 1 whatever the problem's scale.
        is_symmetric: Whether it equals its transpose. Cholesky, CG and reduced bases need that.
    """

    def __init__(
        self,
        petsc: PETSc.Mat,
        multiplier: PETSc.Mat | None = None,
        unit: float = 1.0,
        *,
        is_symmetric: bool,
    ) -> None:
        self.petsc = petsc
        self.is_symmetric = is_symmetric
        self.unit = unit
        self.multiplier = petsc if multiplier is None else multiplier
        # These only ever borrow arrays, so their own is never touched and takes no memory.
        sizes = petsc.getSizes()[0]
        self._vectors = (
            PETSc.Vec().createWithArray(np.empty(sizes[0]), sizes, comm=petsc.comm),
            PETSc.Vec().createWithArray(np.empty(sizes[0]), sizes, comm=petsc.comm),
        )
        self._borrowing = _Borrowing(self._vectors)

    def vectors(self, first: Array, second: Array) -> "_Borrowing":
        """Two PETSc vectors that use these arrays as their storage, within a `with` block."""
        self._vectors[0].placeArray(first)
        self._vectors[1].placeArray(second)
        return self._borrowing

    def __matmul__(self, x: Array) -> Array:
        # PETSc borrows only such arrays.
        storage = x if x.flags.carray and x.dtype == float else np.array(x, dtype=float)
        product = np.empty(len(x))
        with self.vectors(storage, product) as (source, target):
            self.multiplier.mult(source, target)
        if self.unit != 1:
            product *= self.unit
        return product

    def row(self, unknown: Array) -> Array:
        """This rank's entries of one row. Only the rank that owns the row lists its `unknown`."""
        selector = np.zeros(self.petsc.getLocalSize()[0])
        selector[unknown] = self.unit
        entries = np.empty_like(selector)
        with self.vectors(selector, entries) as (source, target):
            self.petsc.multTranspose(source, target)
        return entries

    def norm(self, x: Array) -> float:
        """sqrt(x·A x) over all ranks, without overflow."""
        comm = self.petsc.comm.tompi4py()
        unit = unit_of(comm, x)
        scaled = x / unit
        squared = comm.allreduce(scaled @ (self @ scaled))
        return unit * float(abs(squared)) ** 0.5

    def for_products(self) -> "Matrix":
        """This matrix, with a copy in sliced ELLPACK storage for faster products."""
        if self.multiplier is not self.petsc:
            return self
        sliced = self.petsc.convert("sell", PETSc.Mat())
        return Matrix(self.petsc, sliced, self.unit, is_symmetric=self.is_symmetric)

    def diagonal(self) -> Array:
        """This rank's part of the diagonal."""
        entries = np.empty(self.petsc.getLocalSize()[0])
        with self.vectors(entries, entries) as (target, _):
            self.petsc.getDiagonal(target)
        return self.unit * entries

    def set_diagonal(self, entries: Array) -> None:
        """Change this rank's part of the diagonal. A solver notices, and factorises again."""
        scaled = entries if self.unit == 1 else entries / self.unit
        with self.vectors(scaled, scaled) as (source, _):
            self.petsc.setDiagonal(source)

    def normalised(self) -> "Matrix":
        """This matrix, with PETSc's entries rescaled in place if they are far from 1.

        PETSc's factorisations take a pivot below 2e-14 for zero, whatever the matrix's scale.
        """
        size = unit_of(self.petsc.comm.tompi4py(), self.diagonal() / self.unit)
        if 1 / _ORDINARY < size < _ORDINARY:
            return self
        # A power of four, because Cholesky takes its root, which must be exact.
        divisor = float(binary_unit(size**0.5)) ** 2
        self.petsc.scale(1 / divisor)
        return Matrix(self.petsc, unit=self.unit * divisor, is_symmetric=self.is_symmetric)


def symmetrically_scaled(matrix: Matrix, factors: Array) -> Matrix:
    """(A D + D A) / 2, for the diagonal matrix D of `factors`."""
    by_rows = matrix.petsc.duplicate(copy=True)
    by_columns = matrix.petsc.duplicate(copy=True)
    halves = factors / 2
    with matrix.vectors(halves, halves) as (vector, _):
        by_rows.diagonalScale(L=vector)
        by_columns.diagonalScale(R=vector)
    by_rows.axpy(1.0, by_columns, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
    by_columns.destroy()
    return Matrix(by_rows, unit=matrix.unit, is_symmetric=matrix.is_symmetric)


def diagonal_matrix(entries: Array, like: Matrix) -> Matrix:
    """The matrix with these `entries` on this rank's diagonal, in the pattern of `like`."""
    matrix = Matrix(like.petsc.duplicate(), is_symmetric=True)
    matrix.set_diagonal(entries)
    return matrix


def combine(terms: Iterable[tuple[float, Matrix]], fixed: Array | None = None) -> Matrix:
    """Σ weight × matrix. The rows and columns of `fixed` unknowns keep only their diagonal."""
    listed = list(terms)
    is_symmetric = all(matrix.is_symmetric for _, matrix in listed)
    total = listed[0][1].petsc.duplicate()
    for weight, matrix in listed:
        total.axpy(weight * matrix.unit, matrix.petsc, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
    if fixed is not None:
        diagonal = total.getDiagonal()
        first_row = total.getOwnershipRange()[0]
        total.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        total.zeroRowsColumns((fixed + first_row).astype(PETSc.IntType))
        total.setDiagonal(diagonal)
        diagonal.destroy()  # In parallel, Python's own collection would be put off.
        total.setOption(PETSc.Mat.Option.SPD, is_symmetric)
    return Matrix(total, is_symmetric=is_symmetric)


def require_symmetric(matrices: Iterable[Matrix], method: str) -> None:
    """Stop a `method` that would silently go wrong on a matrix that is not symmetric."""
    if not all(matrix.is_symmetric for matrix in matrices):
        raise RunError(f"{method} needs symmetric matrices, and one of this problem's is not.")
