"""Keeping many solutions. A mesh holds about six MPI communicators, and MPICH has 2,048 in all."""

from collections.abc import Callable
from functools import cache
from weakref import WeakValueDictionary

import numpy as np
from dolfinx import fem
from mpi4py import MPI

from cablefx.fem.space import Space
from cablefx.geometry.distribute import create_mesh, original_cells
from cablefx.geometry.domain import Domain
from cablefx.support.arrays import Array
from cablefx.support.parallel import Comm, anywhere

# Solutions on more meshes than this are kept as arrays, which leaves most of the communicators.
MOST_LIVE_SPACES = 100
_live: WeakValueDictionary[int, fem.FunctionSpace] = WeakValueDictionary()


def keep(space: Space, values: Array) -> Callable[[], fem.Function]:
    """A way to get `values` as a DOLFINx function, the same one at each call.

    Past `MOST_LIVE_SPACES`, the first call builds the mesh again, so all ranks must make it.
    """
    is_crowded = id(space.dolfinx) not in _live and len(_live) >= MOST_LIVE_SPACES
    lasting = _lasting(space.comm)
    if lasting is not None and anywhere(space.comm, is_crowded):
        return cache(_rebuilder(lasting, space, values))
    _live[id(space.dolfinx)] = space.dolfinx
    function = space.function(values)
    return lambda: function


def _lasting(comm: Comm) -> Comm | None:
    """A communicator of the same ranks that outlives the mesh's own."""
    same = (MPI.IDENT, MPI.CONGRUENT)
    return next((c for c in (MPI.COMM_SELF, MPI.COMM_WORLD) if comm.Compare(c) in same), None)


def _rebuilder(comm: Comm, space: Space, values: Array) -> Callable[[], fem.Function]:
    """Copy out what the function needs. The closure must hold nothing of DOLFINx."""
    domain = space.domain
    cell = domain.cell
    degree = space.degree
    order = domain.mesh.ufl_domain().ufl_coordinate_element().degree
    cell_count = len(domain.labels)
    nodes = domain.mesh.geometry.index_map()
    cell_nodes = space.map.cell_nodes[:cell_count]
    cells = nodes.local_to_global(cell_nodes.ravel()).reshape(cell_nodes.shape)
    x = space.map.x[: nodes.size_local, : space.map.axes].copy()
    by_cell = space.with_ghosts(values)[space.cell_dofs[:cell_count]]

    def rebuild() -> fem.Function:
        mesh = create_mesh(comm, cell, order, cells, x, owners=np.full(cell_count, comm.rank))
        rebuilt = Space(Domain(mesh, np.zeros(cell_count, dtype=int)), degree)
        first_cell = comm.exscan(cell_count) or 0
        function = rebuilt.function(np.zeros(rebuilt.owned))
        function.x.array[rebuilt.cell_dofs] = by_cell[original_cells(mesh) - first_cell]
        return function

    return rebuild
