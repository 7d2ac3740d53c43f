"""An order of the unknowns that does not depend on the number of ranks.

An unknown's key is the largest of (input index of cell) × (nodes per cell) + (index in the cell)
over its cells. Files list unknowns by ascending key, and each rank handles one slab of a file.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from dolfinx import la
from mpi4py import MPI
from petsc4py import PETSc

from cablefx.fem.space import Space
from cablefx.geometry.distribute import original_cells
from cablefx.support.arrays import Array
from cablefx.support.parallel import Comm


def unknown_keys(space: Space) -> Array:
    """Return a sort key for each of this rank's unknowns, the same on any number of ranks."""
    original = original_cells(space.domain.mesh)
    per_cell = space.cell_dofs.shape[1]
    keys = la.vector(space.dolfinx.dofmap.index_map)
    for node, dofs in enumerate(space.cell_dofs[: len(original)].T):
        np.maximum.at(keys.array, dofs, (original * per_cell + node).astype(float))
    keys.petsc_vec.ghostUpdate(PETSc.InsertMode.MAX, PETSc.ScatterMode.REVERSE)
    return np.array(keys.array[: space.owned], dtype=np.int64)


class Ordering:
    """Moves values between this rank's unknowns and its slab [first, first + count) of a file.

    Args:
        comm: The ranks, which make every call together.
        keys: The key of each of this rank's unknowns, from `unknown_keys`.
    """

    def __init__(self, comm: Comm, keys: Array) -> None:
        self.comm = comm
        # Rank r's slab holds the keys in [r × span, (r + 1) × span).
        span = comm.allreduce(int(keys.max(initial=0)), op=MPI.MAX) // comm.size + 1
        self._send_order = np.argsort(keys, kind="stable")
        self._sent = np.bincount(keys // span, minlength=comm.size)
        self._received = np.array(comm.alltoall(self._sent.tolist()))
        arrived = self._exchange(keys[self._send_order], self._sent, self._received)
        self._slab_order = np.argsort(arrived, kind="stable")
        self.count = len(self._slab_order)
        self.first: int = comm.exscan(self.count) or 0
        self.total: int = comm.allreduce(self.count)
        self.slab = slice(self.first, self.first + self.count)

    def _exchange(self, values: Array, sent: Array, received: Array) -> Array:
        arrived = np.empty(received.sum(), dtype=values.dtype)
        self.comm.Alltoallv([values, sent], [arrived, received])
        return arrived

    def to_slab(self, values: Array) -> Array:
        """Redistribute a vector from this rank's unknowns to its contiguous slab of the file."""
        arrived = self._exchange(values[self._send_order], self._sent, self._received)
        return arrived[self._slab_order]

    def from_slab(self, slab: Array) -> Array:
        """Redistribute a vector from this rank's slab of the file to its own unknowns."""
        arrived = np.empty_like(slab)
        arrived[self._slab_order] = slab
        values = np.empty(len(self._send_order), dtype=slab.dtype)
        values[self._send_order] = self._exchange(arrived, self._received, self._sent)
        return values

    def pieces(self, vectors: Iterable[Array]) -> Iterator[tuple[int, Array]]:
        """This rank's pieces of a dataset with one row for each vector."""
        for row, vector in enumerate(vectors):
            yield row * self.total + self.first, self.to_slab(vector)
