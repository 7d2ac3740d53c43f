"""The drift b in div(a grad u - b u): how it is read, and whether the mesh can carry it."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from cablefx.fem import quadrature
from cablefx.fem.data.functions import Profile, Sites, constant_value, profile_key
from cablefx.fem.data.reader import DataReader
from cablefx.fem.normals import normals_at
from cablefx.fem.space import Space
from cablefx.fem.tensor import Tensor
from cablefx.model.data import LARGEST_COEFFICIENT, GivenProfile
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError
from cablefx.support.parallel import anywhere

KEY = "model.drift"
# Above this Péclet number of a cell, Galerkin's solution oscillates at a layer.
_LARGEST_PECLET = 1.0


@dataclass(frozen=True, eq=False)
class Velocity:
    """b_i(x) as `entries[i]`, for each coordinate of the mesh."""

    entries: tuple[Profile, ...]

    def key(self) -> Hashable:
        """A cache key, which is equal for drifts whose entries are equal expressions."""
        return tuple(map(profile_key, self.entries))

    def __call__(self, sites: Sites) -> Array:
        """The values at `sites`, as (axis, cell, point)."""
        return np.array([sites.full(entry(sites)) for entry in self.entries])

    def outward(self, space: Space) -> Profile:
        """b · n, for sites on facets."""
        return lambda sites: (self(sites) * normals_at(space, sites)).sum(axis=0)


def read_drift(read: DataReader, given: Sequence[GivenProfile]) -> Velocity | None:
    """The drift as the user gave it. None if there is none, or it is plainly 0."""
    size = read.domain.mesh.geometry.dim
    if given and len(given) != size:
        raise InputError(
            f"{KEY}: it has {len(given)} value(s), and the mesh has {size} coordinate(s). Give one "
            "for each."
        )
    entries = tuple(read.profile(KEY, entry) for entry in given)
    return Velocity(entries) if any(constant_value(entry) != 0 for entry in entries) else None


@np.errstate(all="ignore")
def drift_notes(space: Space, drift: Velocity, diffusivity: Profile | Tensor) -> list[str]:
    """Refuse a drift that is not finite. Warn if a cell's Péclet number, |b| h / 2 a p, is large.

    Here h is the cell's length along b, a the diffusivity along it, and p the elements' degree.
    """
    is_bad = False
    peclet = rate = 0.0  # The largest of each; the rate is |b| / 2 a p.
    for sites, _ in quadrature.for_data(space):
        b = drift(sites)
        speeds = np.linalg.norm(b, axis=0)
        is_bad |= not (speeds <= LARGEST_COEFFICIENT).all()
        along = b / np.where(speeds > 0, speeds, 1)
        a = diffusivity(sites)
        if isinstance(diffusivity, Tensor):
            a = np.einsum("icp,ijcp,jcp->cp", along, a, along)
        rates = np.nan_to_num(speeds / (2 * space.degree * a))
        nodes = space.map.nodes(sites.cells)[..., : len(b)]
        lengths = np.ptp(np.einsum("cna,acp->ncp", nodes, along), axis=0)
        peclet = max(peclet, (rates * lengths).max(initial=0))
        rate = max(rate, rates.max(initial=0))
    if anywhere(space.comm, is_bad):
        raise InputError(f"{KEY}: it is not finite somewhere on the mesh. Correct its formula.")
    peclet, rate = np.max(space.comm.allgather((peclet, rate)), axis=0)
    if peclet <= _LARGEST_PECLET * (1 + 1e-9):
        return []
    return [
        f"{KEY} is too strong for the mesh: a cell's Péclet number reaches {peclet:.3g}, so the "
        f"solution may oscillate; cells no longer than {_LARGEST_PECLET / rate:.3g} along the "
        "drift would do"
    ]
