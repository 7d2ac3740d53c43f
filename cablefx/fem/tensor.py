"""A diffusivity that depends on the direction: how it is read, and what it must satisfy."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from cablefx.fem import quadrature
from cablefx.fem.data.functions import Profile, Sites, constant_value, profile_key, restricted
from cablefx.fem.data.reader import DataReader
from cablefx.fem.space import Space
from cablefx.model.data import LARGEST_COEFFICIENT, GivenProfile
from cablefx.model.tensors import GivenDiffusivity
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError
from cablefx.support.parallel import together

_KEY = "model.diffusivity"
# Entries that should be equal, as those of R D Rᵀ, may differ by this share of the largest.
_ROUNDING = 1e-12
# A pivot below this share of its diagonal entry is all rounding, so the tensor is singular.
_LEAST_PIVOT = 1e-14


@dataclass(frozen=True, eq=False)
class Tensor:
    """a_ij(x) as `entries[i][j]`, with a row for each coordinate of the mesh."""

    entries: tuple[tuple[Profile, ...], ...]

    def upper(self) -> Iterator[tuple[int, int, Profile]]:
        """i, j and a_ij for i ≤ j, which tell all of a symmetric tensor."""
        for i, j in combinations_with_replacement(range(len(self.entries)), 2):
            yield i, j, self.entries[i][j]

    def key(self) -> Hashable:
        """A cache key, which is equal for tensors whose entries are equal expressions."""
        return tuple(tuple(map(profile_key, row)) for row in self.entries)

    def __call__(self, sites: Sites) -> Array:
        """The values at `sites`, as (i, j, cell, point)."""
        return np.array([[sites.full(entry(sites)) for entry in row] for row in self.entries])

    def restricted(self, labels: Array | None) -> "Tensor":
        """Return the tensor that is 0 outside the cells with some `labels`, or all if None."""
        return Tensor(
            tuple(tuple(restricted(entry, labels) for entry in row) for row in self.entries)
        )

    def check(self, space: Space) -> None:
        """Refuse a tensor that is not symmetric and positive definite inside every cell."""
        constants = [[constant_value(entry) for entry in row] for row in self.entries]
        if not any(None in row for row in constants):
            if fault := _fault(np.array(constants)[:, :, None], None):
                raise fault
            return
        faults = [self._fault_at(sites) for sites, _ in quadrature.for_data(space)]
        faults += [self._fault_at(sites, at_nodes=True) for sites, _ in space.nodes()]
        with together(space.comm):
            if fault := next(filter(None, faults), None):
                raise fault

    def _fault_at(self, sites: Sites, *, at_nodes: bool = False) -> InputError | None:
        size = len(self.entries)
        values = self(sites).reshape(size, size, -1)
        x = sites.x[:size].reshape(size, -1)
        if not at_nodes:
            return _fault(values, x)
        # At a node it may be singular or undefined, as a scalar may be 0 there.
        largest = np.abs(values).max(axis=(0, 1))
        counts = (largest > 0) & (largest < LARGEST_COEFFICIENT)
        shift = _ROUNDING * largest[counts].max(initial=0) * np.eye(size)[:, :, None]
        return _fault(values[:, :, counts] + shift, x[:, counts])


def read_diffusivity(read: DataReader, given: GivenDiffusivity) -> Profile | Tensor:
    """A tensor if any region has one. A scalar then stands for its multiple of the identity."""
    size = read.domain.mesh.geometry.dim
    parts = given.values() if isinstance(given, Mapping) else [given]
    sizes = {len(part) for part in parts if isinstance(part, tuple)}
    if wrong := sizes - {size}:
        raise InputError(
            f"{_KEY}: the tensor is {min(wrong)} × {min(wrong)}, and the mesh has {size} "
            f"coordinate(s). Make it {size} × {size}."
        )
    if not sizes:
        return read.profile(_KEY, _entry(given, 0, 0))
    axes = range(size)
    return Tensor(tuple(tuple(read.profile(_KEY, _entry(given, i, j)) for j in axes) for i in axes))


def _entry(given: GivenDiffusivity, i: int, j: int) -> GivenProfile:
    if isinstance(given, Mapping):
        return {region: _entry(part, i, j) for region, part in given.items()}
    if isinstance(given, tuple):
        return given[i][j]
    return given if i == j else 0.0


def _fault(values: Array, x: Array | None) -> InputError | None:
    """What is wrong with the first bad one of the tensors (i, j, point) at `x` (axis, point)."""
    with np.errstate(all="ignore"):
        largest = np.abs(values).max(axis=(0, 1))
        skew = np.abs(values - values.swapaxes(0, 1)).max(axis=(0, 1))
        demands = {
            f"finite, and below {LARGEST_COEFFICIENT:g}": largest <= LARGEST_COEFFICIENT,
            "symmetric": skew <= _ROUNDING * largest,
            "positive definite": _is_definite(values),
        }
    for demand, is_met in demands.items():
        if not is_met.all():
            first = is_met.argmin()
            rows = ", ".join(f"[{_listed(row, 12)}]" for row in values[:, :, first])
            place = "" if x is None else f" at ({_listed(x[:, first], 4)})"
            return InputError(f"{_KEY}: it is [{rows}]{place}. Make it {demand}.")
    return None


def _is_definite(values: Array) -> Array:
    """Whether all pivots of Gauss's elimination are positive. Eigenvalues would cost more."""
    is_definite = np.ones(values.shape[2], dtype=bool)
    rest = values
    for k in range(len(values)):
        pivot = rest[0, 0]
        is_definite &= pivot > _LEAST_PIVOT * np.abs(values[k, k])
        rest = rest[1:, 1:] - rest[1:, :1] * (rest[:1, 1:] / pivot)
    return is_definite


def _listed(numbers: Array, digits: int) -> str:
    return ", ".join(f"{number:.{digits}g}" for number in numbers)
