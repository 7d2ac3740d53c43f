"""The coefficients and the mesh's cells, checked before anything is assembled."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from cablefx.expressions.tree import number
from cablefx.fem import quadrature
from cablefx.fem.boundary import BoundaryPart
from cablefx.fem.checks import thin
from cablefx.fem.data.functions import (
    ByRegion,
    ExpressionProfile,
    Profile,
    Sites,
    constant_value,
    profile_key,
)
from cablefx.fem.data.reader import DataReader
from cablefx.fem.drift import Velocity, drift_notes, read_drift
from cablefx.fem.space import Entities, Space
from cablefx.fem.tensor import Tensor, read_diffusivity
from cablefx.geometry.domain import Domain, exterior_facets
from cablefx.model.data import LARGEST_COEFFICIENT
from cablefx.model.equation import Material
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError
from cablefx.support.parallel import together

# At a node, a coefficient that should be 0 may come out below it by this share of its size.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Coefficients:
    """All that the matrices depend on: c, a, b, μ, and k on each Robin part of the boundary.

    `leak_rate` is μ²/c, where the material knows that to be one number though both vary.
    `keys` are those under which the user gave c, a and μ. The `drift` b carries u out through
    the `outlets`: the outer facets whose condition is on a ∂u/∂n alone.
    """

    capacity: Profile
    diffusivity: Profile | Tensor
    mu: Profile
    robin: dict[BoundaryPart, Profile]
    leak_rate: float | None = None
    keys: tuple[str, str, str] = Material.keys
    drift: Velocity | None = None
    outlets: Entities | None = None

    @staticmethod
    def read(read: DataReader, material: Material, parts: list[BoundaryPart]) -> "Coefficients":
        """The coefficients as the user gave them."""
        drift = read_drift(read, material.drift)
        return Coefficients(
            read.profile("model.capacity", material.capacity),
            read_diffusivity(read, material.diffusivity),
            read.profile("model.mu", material.mu),
            {
                part: read.profile(f"{part.key}.coefficient", part.condition.robin.coefficient)
                for part in parts
                if part.condition.robin
            },
            material.leak_rate,
            material.keys,
            drift,
            _outlets(read.domain, parts) if drift else None,
        )

    @property
    def leak(self) -> Profile:
        """The leak's coefficient, μ²."""
        return _squared(self.mu)

    def key(self) -> Hashable:
        """Equal for coefficients that give the same matrices on one space."""
        robin = tuple(
            (part.name, part.entities.indices.tobytes(), profile_key(profile))
            for part, profile in self.robin.items()
        )
        a = self.diffusivity
        diffusivity = a.key() if isinstance(a, Tensor) else profile_key(a)
        drift = self.drift and self.outlets and (self.drift.key(), self.outlets.indices.tobytes())
        return profile_key(self.capacity), diffusivity, profile_key(self.mu), robin, drift

    def check(self, space: Space) -> list[str]:
        """Refuse a wrong sign, and return warnings about layers that the mesh cannot resolve."""
        notes = []
        for name, key in zip(("capacity", "diffusivity", "mu"), self.keys, strict=True):
            profile = getattr(self, name)
            if isinstance(profile, Tensor):
                profile.check(space)
                notes += _tensor_notes(space, key, profile)
                continue
            check_sign(space, key, profile, may_be_zero=name == "mu")
            notes += thin.profile_notes(space, key, profile, resists=name == "diffusivity")
        for part, profile in self.robin.items():
            key = f"{part.key}.coefficient"
            check_sign(space, key, profile, may_be_zero=True, entities=part.entities)
            notes += thin.profile_notes(space, key, profile, part.entities)
        return notes + (drift_notes(space, self.drift, self.diffusivity) if self.drift else [])


def _outlets(domain: Domain, parts: list[BoundaryPart]) -> Entities:
    facets = [
        part.entities.indices
        for part in parts
        if part.entities.dim == domain.dim - 1 and part.condition.kind in ("gradient", "robin")
    ]
    listed = np.concatenate([np.zeros(0, np.int32), *facets])
    return Entities(domain.dim - 1, np.intersect1d(listed, exterior_facets(domain.mesh)))


def _tensor_notes(space: Space, key: str, tensor: Tensor) -> list[str]:
    """One warning at most. Only the diagonal resists a flow: other entries may pass through 0."""
    for i, j, entry in tensor.upper():
        if notes := thin.profile_notes(space, key, entry, resists=i == j):
            return notes
    return []


def _squared(profile: Profile) -> Profile:
    """The square of a profile, constant where that is."""
    if isinstance(profile, ByRegion):
        return ByRegion(tuple((labels, _squared(part)) for labels, part in profile.parts))
    if (value := constant_value(profile)) is not None:
        return ExpressionProfile(number(value * value))
    return lambda sites: profile(sites) ** 2


def check_sign(
    space: Space, key: str, profile: Profile, *, may_be_zero: bool, entities: Entities | None = None
) -> None:
    """Refuse a coefficient that is negative, too large, or zero inside a cell."""

    def fault(value: float, place: str) -> InputError:
        wanted = "zero or positive" if may_be_zero else "positive"
        return InputError(
            f"{key}: it is {value:.6g}{place}. Make it {wanted}, and below {LARGEST_COEFFICIENT:g}."
        )

    def is_allowed(values: Array) -> Array:
        return (values >= 0 if may_be_zero else values > 0) & (values <= LARGEST_COEFFICIENT)

    def fault_at(sites: Sites, values: Array, is_bad: Array) -> InputError:
        point = sites.x[: space.map.axes, is_bad][:, 0]
        return fault(values[is_bad][0], f" at ({', '.join(f'{x:.4g}' for x in point)})")

    if (value := constant_value(profile)) is not None:
        if not is_allowed(np.array(value)):
            raise fault(value, "")
        return
    faults = []
    for sites, _ in quadrature.for_data(space, entities):
        values = sites.full(profile(sites))
        if (is_bad := ~is_allowed(values)).any():
            faults.append(fault_at(sites, values, is_bad))
    for sites, _ in space.nodes(entities):
        values = sites.full(profile(sites))
        if (is_bad := values < -_ROUNDING * np.abs(values).max(initial=0)).any():
            faults.append(fault_at(sites, values, is_bad))
    with together(space.comm):
        if faults:
            raise faults[0]


def measure(space: Space) -> float:
    """The length, area or volume of the domain, or a neuron's membrane area."""
    total = 0.0
    with together(space.comm):
        jacobian_degree = quadrature.exact_degree(space) - 2 * space.degree
        for sites, weights in quadrature.samples(space, max(jacobian_degree, 1)):
            sizes = weights.sum(axis=1)
            total += sizes.sum()
            if (is_flat := ~(sizes > 0)).any():
                raise InputError(
                    f"mesh: the cell at {sites.x[:, is_flat][:, 0, 0].round(6).tolist()} has no "
                    "extent. Mend the mesh, or its scale."
                )
    return float(space.comm.allreduce(total))
