"""Where a probe of a mechanism's state or current sits on a neuron's mesh."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cablefx.fem.data.functions import Profile, Sites
from cablefx.fem.functional import Functional
from cablefx.fem.space import Space
from cablefx.geometry.distribute import original_cells
from cablefx.geometry.domain import Location
from cablefx.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Gauge:
    """A probe of a mechanism, on the membrane of one region.

    Attributes:
        name, of: The probe's name, and what it reports.
        point: The nodes around it on this rank, with their weights.
        label: The SWC type of its membrane.
        value: Evaluates a profile on that membrane, at the probe. All ranks call it together.
    """

    name: str
    of: str
    point: Functional
    label: int
    value: Callable[[Profile], float]

    def interpolator(self, rows: Array) -> tuple[Array, Array]:
        """The positions of the gauge's nodes among some ascending `rows`, and their weights."""
        return rows.searchsorted(self.point.rows), self.point.weights


def gauge_at(space: Space, name: str, of: str, location: Location, point: Functional) -> Gauge:
    """Place a gauge. Where regions meet it is on the soma, or else on the side towards the soma."""
    comm = space.comm
    spot = space.locate(location)
    cells = spot.cells
    positions = np.repeat(spot.reference, len(cells))
    labels = space.domain.labels
    if spot.reference[0] in (0, 1):
        to_global = space.dolfinx.dofmap.index_map.local_to_global
        ends = space.cell_dofs[: len(labels), :2]
        node = np.concatenate(comm.allgather(to_global(ends[cells, int(spot.reference[0])])))
        cells, positions = np.nonzero(to_global(ends.ravel()).reshape(-1, 2) == node)
    soma = {k for group in space.domain.regions if group.name == "soma" for k in group.members}
    original = original_cells(space.domain.mesh)
    mine = [
        (labels[cell] not in soma, -position, original[cell], comm.rank, cell, labels[cell])
        for cell, position in zip(cells.tolist(), positions.tolist(), strict=True)
    ]
    _, backwards, _, owner, cell, label = min(one for part in comm.allgather(mine) for one in part)

    def value(profile: Profile) -> float:
        own = None
        if comm.rank == owner:
            reference = np.array([[-backwards]], dtype=float)
            sites: Sites = next(space.sites(np.array([cell]), reference, np.zeros((0, 1))))[0]
            with np.errstate(all="ignore"):  # A value that is not finite stops the run.
                own = sites.full(profile(sites)).item()
        return float(comm.bcast(own, root=owner))

    return Gauge(name, of, point, int(label), value)
