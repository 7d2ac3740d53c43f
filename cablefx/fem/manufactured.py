"""The source that makes a given function the solution."""

import math

from cablefx.expressions.separate import power_terms
from cablefx.expressions.tree import TIME, Node, apply, multiply, negate, number
from cablefx.fem.data import Data, Profile, Signal, Written, constant_value
from cablefx.geometry.domain import Domain
from cablefx.support.errors import InputError

_KEY = "model.source"


def is_manufactured(source: object) -> bool:
    """Whether a source asks to be derived from the exact solution."""
    return isinstance(source, str) and source.strip().casefold() == "manufactured"


def powers_of(exact: Node | None) -> dict[float, Node]:
    """The ψ_p in exact = Σ t^p ψ_p(x), by p."""
    if exact is None:
        raise InputError('"manufactured" needs model.exact as an expression. Add it.')
    terms = power_terms(exact)
    if terms is None or not all(0 <= power <= 100 for power in terms):
        raise InputError(
            '"manufactured" needs model.exact to be a sum of t^p × a function of space, with p in '
            "[0, 100]. Rewrite it so, or write the source yourself."
        )
    return terms


def manufacture(
    domain: Domain, exact: Node | None, orders: tuple[float, float], coefficients: list[Profile]
) -> Data:
    """c u_t - D^(1-γ) div(a grad u) + D^(1-κ) μ² u, from D^α t^p = Γ(p+1)/Γ(p+1-α) t^(p-α)."""
    from cablefx.expressions.calculus import diffusion

    capacity, diffusivity, leak = coefficients
    if (value := constant_value(diffusivity)) is not None:
        diffusivity = Written(number(value))
    if not isinstance(diffusivity, Written) or domain.dim != domain.mesh.geometry.dim:
        raise InputError(
            '"manufactured" needs one expression for the diffusivity, on a mesh that is neither a '
            "surface nor a curve in space. Write the source yourself."
        )

    def derivative(power: float, order: float) -> Signal:
        factor = math.gamma(power + 1) / math.gamma(power + order)
        exponent = number(power + order - 1)
        return Signal.of(_KEY, multiply(number(factor), apply("**", TIME, exponent)))

    def product(first: Profile, second: Profile) -> Profile:
        return lambda sites: first(sites) * second(sites)

    terms: list[tuple[Signal, Profile]] = []
    for power, shape in powers_of(exact).items():
        if power:
            terms.append((derivative(power, 0), product(capacity, Written(shape))))
        terms.append(
            (
                derivative(power, orders[0]),
                Written(negate(diffusion(diffusivity.node, shape, domain.dim))),
            )
        )
        terms.append((derivative(power, orders[1]), product(leak, Written(shape))))
    return Data(_KEY, terms)
