"""Whole matrices and vectors on every rank, for direct solves with complex numbers.

PETSc's build is real. A neuron's matrix is that of a tree, which factorises without fill.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import SuperLU, splu

from cablefx.linalg.matrix import Matrix
from cablefx.support.arrays import Array
from cablefx.support.parallel import Comm


class GatheredMatrices:
    """Some matrices on the free unknowns of all ranks, leaves first. All ranks call together.

    Attributes:
        diagonal: The places of the diagonal among a matrix's `entries`.
    """

    def __init__(self, comm: Comm, matrices: Sequence[Matrix], fixed: Array) -> None:
        self._comm = comm
        wholes = [self._whole(matrix) for matrix in matrices]
        self._own = slice(*matrices[0].petsc.getOwnershipRange())
        self._size = wholes[0].shape[0]
        pattern = sum((abs(whole) for whole in wholes), sparse.eye_array(self._size)).tocsr()
        order = reverse_cuthill_mckee(pattern)
        all_fixed = np.concatenate(comm.allgather(fixed + self._own.start))
        self._free = order[~np.isin(order, all_fixed)]
        self._pattern = pattern[self._free][:, self._free].tocsc().sorted_indices()
        entries = self._pattern.tocoo()
        self._places = (self._free[entries.row], self._free[entries.col])
        self._entries = np.array([whole[self._places] for whole in wholes])
        self.diagonal = np.flatnonzero(entries.row == entries.col)
        is_tree = self._pattern.nnz < 3 * len(self._free)
        self._ordering = "NATURAL" if is_tree else "MMD_AT_PLUS_A"

    def entries(self, matrix: Matrix) -> Array:
        """The entries of a further matrix, which has no others than these matrices."""
        entries: Array = self._whole(matrix)[self._places]
        return entries

    def _whole(self, matrix: Matrix) -> sparse.csr_array:
        starts, columns, values = matrix.petsc.getValuesCSR()
        shape = matrix.petsc.getSizes()[0]  # This rank's rows, and all.
        own = sparse.csr_array((matrix.unit * values, columns, starts), shape)
        return sparse.vstack(self._comm.allgather(own), "csr")

    def gather(self, own: Array) -> Array:
        """A vector on the free unknowns, from each rank's part."""
        whole: Array = np.concatenate(self._comm.allgather(own))[self._free]
        return whole

    def scatter(self, free: Array) -> Array:
        """This rank's part of a vector on the free unknowns, with 0 at the fixed ones."""
        whole = np.zeros(self._size, free.dtype)
        whole[self._free] = free
        return whole[self._own]

    def factorised(self, weights: Array, diagonal: Array, further: Array | float = 0.0) -> SuperLU:
        """The LU factors of Σ weight × matrix, plus this rank's `diagonal` and `further` entries.

        No rows are exchanged, so each pivot is a continuous function of the arguments.

        Raises:
            RuntimeError: If the matrix is singular.
        """
        entries = weights @ self._entries + further
        entries[self.diagonal] += self.gather(diagonal)
        pattern = self._pattern
        matrix = sparse.csc_array((entries, pattern.indices, pattern.indptr), pattern.shape)
        options = {"SymmetricMode": True}
        return splu(
            matrix, self._ordering, diag_pivot_thresh=0, relax=1, panel_size=1, options=options
        )
