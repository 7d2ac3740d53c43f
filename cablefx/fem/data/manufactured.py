"""The source that makes a given function the solution."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from cablefx.expressions.mode_derivatives import ModeDerivative, derived_power, power_factor
from cablefx.expressions.modes import Modes, less_initial_value
from cablefx.expressions.tree import TIME, Node, apply, multiply, negate, number
from cablefx.fem import quadrature
from cablefx.fem.checks.coefficients import Coefficients
from cablefx.fem.data.exact_flux import flux_of
from cablefx.fem.data.functions import (
    Data,
    ExpressionProfile,
    Profile,
    Signal,
    constant_value,
    restricted,
)
from cablefx.fem.data.inputs import Inputs
from cablefx.fem.loads.load import Load
from cablefx.fem.space import Entities, Space
from cablefx.fem.tensor import Tensor
from cablefx.fem.zones import by_order
from cablefx.geometry.domain import Domain, exterior_facets
from cablefx.model.equation import Equation
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError, at

_KEY = "model.source"

# Given an order, D^(1 - order) of some function of t.
type Derivatives = Callable[[float], Signal]


def manufacture(inputs: Inputs, coefficients: Coefficients) -> Data:
    """The source for the exact solution u = Σ g(t) ψ(x).

    It is c u_t - D^(1-γ) div(a grad u - b u) + D^(1-κ) μ² u. In the Caputo form it is
    Σ c D^α (u - u(0)) - div(a grad u - b u) + μ² u, with each derivative's own c and α.
    """
    problem = inputs.problem
    read = inputs.read
    # Each part of the equation as (order, labels), and a storing one with its capacity.
    storage: list[tuple[float, Array | None, Profile]] = [(0.0, None, coefficients.capacity)]
    diffusion = by_order(read, "model.gamma", 1.0 if problem.is_caputo else problem.orders[0])
    leak = by_order(read, "model.kappa", 1.0 if problem.is_caputo else problem.orders[1])
    if problem.is_caputo:
        further = [(t.order, read.profile(_KEY, t.capacity)) for t in problem.further_terms()]
        storage = [
            (1 - order, labels, capacity)
            for given, capacity in [(problem.gamma, coefficients.capacity), *further]
            for order, labels in by_order(read, "model.gamma", given)
        ]

    terms: list[tuple[Signal, Profile]] = []
    for of_value, of_change, node in _terms(problem):
        shape = ExpressionProfile(node)
        outflow = _outflow(inputs.space.domain, coefficients, node)
        for order, labels, capacity in storage if of_change else ():
            assert of_change
            terms.append((of_change(order), restricted(_product(capacity, shape), labels)))
        terms += [(of_value(order), restricted(outflow, labels)) for order, labels in diffusion]
        leaking = _product(coefficients.leak, shape)
        terms += [(of_value(order), restricted(leaking, labels)) for order, labels in leak]
    return Data(_KEY, tuple(terms))


def interface_loads(inputs: Inputs, coefficients: Coefficients) -> Iterator[Load]:
    """The sources between zones of γ, where the exact solution's current jumps.

    Each zone gives D^(1-γ) of the flux through its edge, less that through the mesh's boundary.
    """
    space = inputs.space
    zones = by_order(inputs.read, "model.gamma", inputs.problem.gamma)
    if inputs.problem.is_caputo or len(zones) == 1:
        return
    is_shared = sum(inputs.nodes_in(labels).astype(int) for _, labels in zones) > 1
    outer = Entities(space.domain.dim - 1, exterior_facets(space.domain.mesh))
    for of_value, _, node in _terms(inputs.problem):
        flux = _whole_flux(space, coefficients, node)
        fluxes = [restricted(flux, labels) for _, labels in zones]
        # Inside a zone, the two sides of each facet cancel.
        around_cells = quadrature.load_vectors(space, quadrature.around_cells(space), fluxes)
        outside = quadrature.load_vectors(space, quadrature.for_data(space, outer), fluxes)
        for (order, _), whole, part in zip(zones, around_cells, outside, strict=True):
            yield Load(of_value(order), (whole - part) * is_shared)


def _whole_flux(space: Space, coefficients: Coefficients, u: Node) -> Profile:
    """n · (a grad u - b u), for sites on facets."""
    by_diffusion = flux_of(_KEY, u, space, coefficients)
    if not coefficients.drift:
        return by_diffusion
    by_drift = _product(coefficients.drift.outward(space), ExpressionProfile(u))
    return lambda sites: by_diffusion(sites) - by_drift(sites)


def _outflow(domain: Domain, coefficients: Coefficients, u: Node) -> Profile:
    """-div(a grad u - b u)."""
    # SymPy is slow to import.
    from cablefx.expressions.calculus import NotDifferentiableError, diffusion

    def formula(entry: Profile) -> Node:
        if (value := constant_value(entry)) is not None:
            entry = ExpressionProfile(number(value))
        if not isinstance(entry, ExpressionProfile) or domain.dim != domain.mesh.geometry.dim:
            raise InputError(
                f'{_KEY}: "manufactured" needs one expression for the diffusivity, or for each of '
                "its entries and the drift's, on a mesh that is neither a surface nor a curve in "
                "space. Write the source yourself."
            )
        return entry.node

    a = coefficients.diffusivity
    rows = [list(map(formula, row)) for row in a.entries] if isinstance(a, Tensor) else formula(a)
    drift = list(map(formula, coefficients.drift.entries)) if coefficients.drift else []
    try:
        return ExpressionProfile(negate(diffusion(rows, u, domain.dim, drift)))
    except NotDifferentiableError as error:
        raise InputError(
            f'{_KEY}: "manufactured" needs the derivatives of `exact`, `diffusivity` and any '
            f"`drift`, but {error} Write the source yourself."
        ) from None


def _terms(problem: Equation) -> Iterator[tuple[Derivatives, Derivatives | None, Node]]:
    """For each g(t) ψ(x): the derivatives of g, those of g - g(0) unless that is 0, and ψ."""
    if (powers := problem.exact_powers()) is not None:
        for power, shape in powers.items():
            derivatives = partial(_of_power, power)
            yield derivatives, derivatives if power else None, shape
        return
    for modes, shape in problem.exact_modes() or ():
        yield partial(_of_modes, modes), partial(_of_change, modes), shape


def _of_change(modes: Modes, order: float) -> Signal:
    # The slope needs no subtraction, which would cost a decaying g its digits.
    return _of_modes(less_initial_value(modes) if order else modes, order)


def _of_power(power: float, order: float) -> Signal:
    exponent = derived_power(power, order)
    factor = number(power_factor(power, order))
    return Signal.of(_KEY, multiply(factor, apply("**", TIME, number(exponent))))


def _of_modes(modes: Modes, order: float) -> Signal:
    derivative = ModeDerivative(modes, order)

    def values(times: Array) -> Array:
        with at("model.exact"):
            return derivative(times)

    def limit() -> Array:
        return np.array(derivative.at_zero)

    return Signal(_KEY, values, limit=limit, waveform=(frozenset(modes.items()), order))


def _product(first: Profile, second: Profile) -> Profile:
    return lambda sites: first(sites) * second(sites)
