"""Where each order holds. An order by region splits its term into one for each *zone*."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from cablefx.fem.data.functions import ByRegion, Profile, constant_value, profile_key
from cablefx.fem.data.reader import DataReader
from cablefx.model.equation import Equation
from cablefx.model.orders import GivenOrder
from cablefx.model.roles import Role
from cablefx.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Zone:
    """One term of the equation, before its matrix is assembled.

    Attributes:
        order: The term's derivative is D^(1 - order).
        labels: Those of the cells that it covers. None stands for all.
        key, capacity: Those of a further Caputo derivative. Others have the material's capacity.
    """

    role: Role
    order: float
    labels: Array | None = None
    key: str = ""
    capacity: Profile | None = None

    def matrix_key(self) -> Hashable:
        """A cache key, which is equal for zones whose matrices are."""
        place = None if self.labels is None else self.labels.tobytes()
        return self.role, place, self.capacity and profile_key(self.capacity)


def zones_of(problem: Equation, read: DataReader, *, merges: bool) -> list[Zone]:
    """The problem's terms. The first is d/dt, and the second is one of diffusion.

    Args:
        merges: Whether regions with equal orders share a term. A fit must keep them apart.
    """

    def split(role: Role, key: str, given: GivenOrder) -> list[Zone]:
        return [Zone(role, *part) for part in by_order(read, key, given, merges=merges)]

    gamma, kappa = problem.orders
    if not problem.is_caputo:
        diffusion = split(Role.DIFFUSION, "model.gamma", gamma)
        return [Zone(Role.STORAGE, 0.0), *diffusion, *split(Role.LEAK, "model.kappa", kappa)]

    storage = split(Role.STORAGE, "model.gamma", gamma)
    for index, term in enumerate(problem.further_terms()):
        key = f"model.terms[{index}]"
        capacity = read.profile(f"{key}.capacity", term.capacity)
        if constant_value(capacity) != 0:
            zones = split(Role.STORAGE, f"{key}.order", term.order)
            storage += [replace(zone, key=key, capacity=capacity) for zone in zones]
    # D^(1 - highest) turns the highest Caputo derivative into d/dt, and the others into ours.
    highest = max(zone.order for zone in storage)
    storage = [replace(zone, order=highest - zone.order) for zone in storage]
    first = min(storage, key=lambda zone: zone.order)
    others = [zone for zone in storage if zone is not first]
    return [first, Zone(Role.DIFFUSION, highest), Zone(Role.LEAK, highest), *others]


def by_order(
    read: DataReader, key: str, given: GivenOrder, *, merges: bool = True
) -> list[tuple[float, Array | None]]:
    """Each value of an order with the labels of its cells, which are None if it has them all."""
    if not isinstance(given, Mapping):
        return [(given, None)]
    table = read.profile(key, given)
    assert isinstance(table, ByRegion)
    parts = list(_without_overlaps(table))
    if merges:
        orders = sorted({order for order, _ in parts}, reverse=True)
        parts = [(a, np.sort(np.concatenate([at for b, at in parts if a == b]))) for a in orders]
    return [(parts[0][0], None)] if len(parts) == 1 else list(parts)


def _without_overlaps(table: ByRegion) -> Iterator[tuple[float, Array]]:
    taken = np.zeros(0, int)
    for labels, profile in table.parts:
        order = constant_value(profile)
        assert order is not None
        if len(own := np.setdiff1d(labels, taken)):
            yield order, own
        taken = np.union1d(taken, labels)
