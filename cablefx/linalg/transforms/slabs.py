"""Moving the unknowns of a lattice into slabs: whole layers across one axis, for each rank."""

import math

import numpy as np
from petsc4py import PETSc

from cablefx.geometry.blocks import BlockPartition
from cablefx.support.arrays import Array
from cablefx.support.parallel import Comm, anywhere, share


class Slabs:
    """This rank's layers across an `axis`. If only that axis is cut, nothing leaves a rank.

    Args:
        indices: Of this rank's unknowns, along each axis.

    Attributes:
        layers: This rank's indices along `axis`.
        others: The other axes, from the slowest in a slab to the fastest.
        shape: Of a slab, as (layer, *others).
    """

    def __init__(self, comm: Comm, points: BlockPartition, indices: list[Array], axis: int) -> None:
        self.axis = axis
        counts = points.counts
        is_local = points.cuts[axis] == comm.size
        own = points.edges[axis][comm.rank : comm.rank + 2]
        self.layers = range(*own) if is_local else share(comm, counts[axis])
        self.others = [other for other in reversed(range(len(counts))) if other != axis]
        self.shape = (len(self.layers), *(counts[other] for other in self.others))
        places = indices[axis].astype(np.intp) - (self.layers.start if is_local else 0)
        for other in self.others:
            places *= counts[other]
            places += indices[other]
        self._places: Array | None = None
        self._scatter: PETSc.Scatter | None = None
        if not is_local:
            sizes = (len(places), math.prod(self.shape))
            self._vectors = [PETSc.Vec().createMPI((n, None), comm=comm) for n in sizes]
            targets = PETSc.IS().createGeneral(places.astype(PETSc.IntType), comm=comm)
            self._scatter = PETSc.Scatter().create(
                self._vectors[0], None, self._vectors[1], targets
            )
            targets.destroy()
        elif anywhere(comm, (places[1:] < places[:-1]).any()):
            self._places = places
            self._reordered = np.empty(len(places))

    def gather(self, unknowns: Array) -> Array:
        """The slab of these `unknowns`. It may be their view, or last only until the next call."""
        if self._scatter is not None:
            self._vectors[0].array_w[:] = unknowns
            self._scatter.scatter(*self._vectors)
        elif self._places is not None:
            self._reordered[self._places] = unknowns
        return self.room_for(unknowns)

    def room_for(self, unknowns: Array) -> Array:
        """The slab to fill before `spread` is called with these `unknowns`."""
        if self._scatter is not None:
            return np.asarray(self._vectors[1].array).reshape(self.shape)
        return (unknowns if self._places is None else self._reordered).reshape(self.shape)

    def spread(self, unknowns: Array) -> None:
        """Set the `unknowns` from the slab that `room_for` gave."""
        if self._scatter is not None:
            self._scatter.scatter(*self._vectors[::-1], mode=PETSc.ScatterMode.REVERSE)
            unknowns[:] = self._vectors[0].array_r
        elif self._places is not None:
            self._reordered.take(self._places, out=unknowns, mode="clip")  # Else it buffers.

    def destroy(self) -> None:
        """Free PETSc's objects, on all ranks together."""
        if self._scatter is not None:
            for made in (self._scatter, *self._vectors):
                made.destroy()
