"""Weighted integrals of u, such as the mass and the mean squared displacement."""

from collections.abc import Iterator
from functools import partial

from cablefx.expressions.parse import parse
from cablefx.expressions.tree import ONE
from cablefx.fem import quadrature
from cablefx.fem.data.functions import Data, Signal, require_finite
from cablefx.fem.data.inputs import Inputs
from cablefx.fem.functional import Functional
from cablefx.model.data import GivenProfile, parts_of
from cablefx.model.equation import Equation
from cablefx.support.parallel import anywhere
from cablefx.traces.reading import Reading
from cablefx.traces.trace import INTEGRAL


def integrals_of(problem: Equation) -> Iterator[Reading]:
    """∫ weight × u for each of the problem's integrals: over the cells, or a neuron's membrane."""
    is_neuron = problem.units.are_physical
    for name, weight in problem.integrals.items():
        key = f"integrals.{name}"
        yield Reading(
            name,
            key,
            INTEGRAL,
            symbol=r"\int w\,V" if is_neuron else r"\int w\,u",
            unit=_unit_on_a_neuron(problem, weight) if is_neuron else "",
            has_offset=is_neuron,  # It holds the resting voltage.
            functional=partial(_weighted, key=key, weight=weight),
        )


def _unit_on_a_neuron(problem: Equation, weight: GivenProfile) -> str:
    """A weight that varies may have a unit of its own, written [w], as `distance^2` has."""
    varies = any(
        parse(part, problem.names()).variables if isinstance(part, str) else callable(part)
        for part in parts_of(weight)
    )
    return "mV µm² [w]" if varies else "mV µm²"


def _weighted(inputs: Inputs, key: str, weight: GivenProfile) -> Functional:
    """The functional whose entries are ∫ weight × shape function."""
    space = inputs.space
    profile = inputs.read.profile(key, weight)
    inputs.resolved(Data(key, ((Signal.of(key, ONE), profile),)))
    (vector,) = quadrature.load_vectors(space, quadrature.for_data(space), [profile])
    require_finite(space.comm, key, vector)
    if not anywhere(space.comm, vector.any()):
        inputs.diagnostics.warn([f"{key}: the weight is 0 all over the mesh, so the integral is 0"])
    return Functional.of(vector)
