"""The source that makes a given function the solution."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from cablefx.expressions.mode_derivatives import ModeDerivative, derived_power, power_factor
from cablefx.expressions.modes import Modes, less_initial_value
from cablefx.expressions.tree import TIME, Node, apply, multiply, negate, number
from cablefx.fem.checks.coefficients import Coefficients
from cablefx.fem.data.functions import Data, ExpressionProfile, Profile, Signal, constant_value
from cablefx.fem.tensor import Tensor
from cablefx.geometry.domain import Domain
from cablefx.model.equation import Equation
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError, at

_KEY = "model.source"

# Given an order, D^(1 - order) of some function of t.
type Derivatives = Callable[[float], Signal]


def manufacture(problem: Equation, domain: Domain, coefficients: Coefficients) -> Data:
    """The source for the exact solution u = Σ g(t) ψ(x).

    It is c u_t - D^(1-γ) div(a grad u) + D^(1-κ) μ² u, and in the Caputo form
    c D^γ (u - u(0)) - div(a grad u) + μ² u.
    """
    # SymPy is slow to import.
    from cablefx.expressions.calculus import NotDifferentiableError, diffusion

    gamma, kappa = problem.orders
    orders = (1 - gamma, 1.0, 1.0) if problem.is_caputo else (0.0, gamma, kappa)
    of_storage, of_diffusion, of_leak = orders
    diffusivity = _diffusivity(domain, coefficients)
    terms: list[tuple[Signal, Profile]] = []
    for of_value, of_change, shape in _terms(problem):
        try:
            outflow = ExpressionProfile(negate(diffusion(diffusivity, shape, domain.dim)))
        except NotDifferentiableError as error:
            raise InputError(
                f'{_KEY}: "manufactured" needs the derivatives of `exact` and `diffusivity`, but '
                f"{error} Write the source yourself."
            ) from None
        if of_change:
            terms.append(
                (of_change(of_storage), _product(coefficients.capacity, ExpressionProfile(shape)))
            )
        terms.append((of_value(of_diffusion), outflow))
        terms.append((of_value(of_leak), _product(coefficients.leak, ExpressionProfile(shape))))
    return Data(_KEY, tuple(terms))


def _diffusivity(domain: Domain, coefficients: Coefficients) -> Node | list[list[Node]]:
    def formula(entry: Profile) -> Node:
        if (value := constant_value(entry)) is not None:
            entry = ExpressionProfile(number(value))
        if not isinstance(entry, ExpressionProfile) or domain.dim != domain.mesh.geometry.dim:
            raise InputError(
                f'{_KEY}: "manufactured" needs one expression for the diffusivity, or for each of '
                "its entries, on a mesh that is neither a surface nor a curve in space. Write the "
                "source yourself."
            )
        return entry.node

    a = coefficients.diffusivity
    return [list(map(formula, row)) for row in a.entries] if isinstance(a, Tensor) else formula(a)


def _terms(problem: Equation) -> Iterator[tuple[Derivatives, Derivatives | None, Node]]:
    """For each g(t) ψ(x): the derivatives of g, those of g - g(0) unless that is 0, and ψ."""
    if (powers := problem.exact_powers()) is not None:
        for power, shape in powers.items():
            derivatives = partial(_of_power, power)
            yield derivatives, derivatives if power else None, shape
        return
    for modes, shape in problem.exact_modes() or ():
        # The slope needs no subtraction, which would cost a decaying g its digits.
        is_fractional = problem.is_caputo and problem.gamma < 1
        change = less_initial_value(modes) if is_fractional else modes
        yield partial(_of_modes, modes), partial(_of_modes, change), shape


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
