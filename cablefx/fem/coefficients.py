"""The material coefficients and the mesh's cells, checked before anything is assembled."""

import numpy as np

from cablefx.expressions.tree import number
from cablefx.fem import forms, quadrature
from cablefx.fem.data import ByRegion, Profile, Sites, Written, constant_value
from cablefx.fem.space import Entities, Space
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError
from cablefx.support.parallel import together


def squared(profile: Profile) -> Profile:
    """The square of a profile, constant where that is."""
    if isinstance(profile, ByRegion):
        return ByRegion([(labels, squared(part)) for labels, part in profile.parts])
    if (value := constant_value(profile)) is not None:
        return Written(number(value * value))
    return lambda sites: profile(sites) ** 2


def check_sign(
    space: Space, key: str, profile: Profile, *, may_be_zero: bool, entities: Entities | None = None
) -> None:
    """Refuse a coefficient that is negative, too large, or zero inside a cell."""

    def fault(value: float, place: str) -> InputError:
        wanted = "zero or positive" if may_be_zero else "positive"
        return InputError(f"{key}: it is {value:.6g}{place}. Make it {wanted}, and below 1e100.")

    def allowed(values: Array) -> Array:
        return (values >= 0 if may_be_zero else values > 0) & (values < 1e100)

    def place(sites: Sites, bad: Array) -> str:
        point = sites.x[: space.map.axes, bad][:, 0]
        return f" at ({', '.join(f'{coordinate:.4g}' for coordinate in point)})"

    if (value := constant_value(profile)) is not None:
        if not allowed(np.array(value)):
            raise fault(value, "")
        return
    faults = []
    for sites, _ in quadrature.samples(space, forms.exact_degree(space) + 2, entities):
        values = sites.full(profile(sites))
        if (bad := ~allowed(values)).any():
            faults.append(fault(values[bad][0], place(sites, bad)))
    for sites, _ in space.nodes(entities):
        values = sites.full(profile(sites))
        if (bad := values < -1e-12 * np.abs(values).max(initial=0)).any():
            faults.append(fault(values[bad][0], place(sites, bad)))
    with together(space.comm):
        if faults:
            raise faults[0]


def measure(space: Space) -> float:
    """The length, area or volume of the domain, or a neuron's membrane area."""
    total = 0.0
    with together(space.comm):
        degree = max(forms.exact_degree(space) - 2 * space.degree, 1)
        for sites, weights in quadrature.samples(space, degree):
            sizes = weights.sum(axis=1)
            total += sizes.sum()
            if (flat := ~(sizes > 0)).any():
                raise InputError(
                    f"mesh: the cell at {sites.x[:, flat][:, 0, 0].round(6).tolist()} has no "
                    "extent. Mend the mesh, or its scale."
                )
    return float(space.comm.allreduce(total))
