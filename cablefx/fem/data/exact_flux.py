"""a ∂u/∂n of the exact solution, with the outward normal of the mesh's own facets."""

from dataclasses import dataclass, replace

import numpy as np

from cablefx.expressions.tree import Node
from cablefx.fem.boundary import BoundaryPart
from cablefx.fem.checks.coefficients import Coefficients
from cablefx.fem.data.functions import Data, ExpressionProfile, Profile, Sites
from cablefx.fem.data.inputs import Inputs
from cablefx.fem.normals import jacobians_at, normals_at
from cablefx.fem.space import Space
from cablefx.fem.tensor import Tensor
from cablefx.geometry.domain import exterior_facets
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError
from cablefx.support.parallel import anywhere

# From this degree of the elements on, a tube conducts by its cross-section at each point.
_POINTWISE_DEGREE = 2


def exact_flux(inputs: Inputs, coefficients: Coefficients, part: BoundaryPart) -> Data:
    """Make the boundary data for `gradient = "exact"`, with values only on the part's facets."""
    space = inputs.space
    given = inputs.problem.exact
    if not isinstance(given, float | str):
        raise InputError(f'{part.key}: "exact" needs model.exact as an expression. Add it.')
    is_outer = np.isin(part.entities.indices, exterior_facets(space.domain.mesh))
    if part.entities.dim != space.domain.dim - 1 or anywhere(space.comm, not is_outer.all()):
        raise InputError(
            f'{part.key}: "exact" needs an outward normal, and this group is not made of outer '
            "facets alone. Write the gradient yourself."
        )

    def flux(profile: object) -> _Flux:
        assert isinstance(profile, ExpressionProfile)
        return flux_of(part.key, profile.node, space, coefficients)

    data = inputs.read.data(part.key, given)
    terms = tuple((signal, flux(profile)) for signal, profile in data.terms)
    return replace(data, terms=terms, inseparable=data.inseparable and flux(data.inseparable))


def flux_of(key: str, u: Node, space: Space, coefficients: Coefficients) -> "_Flux":
    """Return n · a grad u, for sites on facets."""
    return _Flux(space, coefficients.diffusivity, _gradient(key, u, space))


def _gradient(key: str, u: Node, space: Space) -> tuple[ExpressionProfile, ...]:
    # SymPy is slow to import.
    from cablefx.expressions.calculus import NotDifferentiableError, derivative

    try:
        return tuple(ExpressionProfile(derivative(u, axis)) for axis in "xyz"[: space.map.axes])
    except NotDifferentiableError as error:
        raise InputError(
            f'{key}: "exact" needs the derivatives of model.exact in space, but {error} '
            "Write the gradient yourself."
        ) from None


@dataclass(frozen=True, eq=False)
class _Flux:
    """n · a grad u. On a neuron that is times the cross-section, as any `gradient` there is."""

    space: Space
    diffusivity: Profile | Tensor
    gradient: tuple[ExpressionProfile, ...]

    def __call__(self, sites: Sites, t: float = 0.0) -> Array:
        jacobians = jacobians_at(self.space, sites)
        normals = normals_at(self.space, sites)
        slopes = np.array([sites.full(slope(sites, t)) for slope in self.gradient])
        a = self.diffusivity(sites)
        flow = (a * slopes).sum(axis=1) if isinstance(self.diffusivity, Tensor) else a * slopes
        drawn = np.linalg.norm(jacobians[..., 0], axis=-1)
        medium = self.space.domain.medium
        section = medium.conducting(sites.cells, sites.reference, drawn, _POINTWISE_DEGREE)
        result: Array = section * (normals * flow).sum(axis=0)
        return result
