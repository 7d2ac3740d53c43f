"""Every kind of load: one function for each, all listed in `all_loads`.

A load is a signal times a vector, perhaps under one term's derivative. The time loop and the
engines need to know nothing else about it.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from cablefx.expressions.tree import ONE
from cablefx.fem import quadrature
from cablefx.fem.boundary import BoundaryPart
from cablefx.fem.checks.coefficients import Coefficients
from cablefx.fem.data.exact_flux import exact_flux
from cablefx.fem.data.functions import UNIFORM, Data, Profile, Signal, require_finite, restricted
from cablefx.fem.data.inputs import Inputs
from cablefx.fem.loads.lifting import Lifting
from cablefx.fem.loads.load import Load, VaryingLoad
from cablefx.fem.loads.merging import Merger, PointLoad
from cablefx.fem.space import Entities
from cablefx.fem.terms import Term
from cablefx.model.roles import Role
from cablefx.support.arrays import Array

type AnyLoad = Load | PointLoad | VaryingLoad
type Loads = Iterator[AnyLoad]


def all_loads(
    inputs: Inputs,
    coefficients: Coefficients,
    parts: list[BoundaryPart],
    terms: Sequence[Term],
    initial: Array,
    lifting: Lifting,
    further_sources: Iterable[Data],
) -> tuple[Merger, tuple[VaryingLoad, ...]]:
    """The loads that separate, merged by waveform, and those that do not separate."""
    every = [
        *_stimuli(inputs),
        *_known_values(terms, initial, lifting),
        *_leak_reversals(inputs, coefficients),
        *_source(inputs, coefficients, further_sources),
        *_fluxes(inputs, coefficients, parts),
    ]
    if inputs.problem.is_caputo:
        (leak,) = inputs.zones(Role.LEAK)
        every = [_under_the_derivative(load, leak) for load in every]
    merger = Merger(inputs.space)
    for load in every:
        if not isinstance(load, VaryingLoad):
            merger.add(load)
    return merger, tuple(load for load in every if isinstance(load, VaryingLoad))


def _under_the_derivative(load: AnyLoad, leak: int) -> AnyLoad:
    """D^(1-γ) turns the Caputo equation into ours, and so acts on each of its plain loads."""
    is_lift = isinstance(load, VaryingLoad) and load.is_lift
    return replace(load, through=leak) if load.through is None and not is_lift else load


def _stimuli(inputs: Inputs) -> Loads:
    """Point currents: plain, or through the leak with the membrane's memory."""
    for index, stimulus in enumerate(inputs.problem.stimuli):
        key = f"stimulus[{index}]"
        ((signal, _),) = inputs.waveform(key, stimulus).terms
        point = inputs.point(f"{key}.at", stimulus.at)
        through = inputs.memory_at(f"{key}.at", point, stimulus.memory)
        yield PointLoad(signal, point.rows, point.weights, through)


def _known_values(terms: Sequence[Term], initial: Array, lifting: Lifting) -> Loads:
    """The known parts of u, moved to the right-hand side. U⁰ has no rate of change."""
    constant = Signal.of("model.initial", ONE)
    for index, term in enumerate(terms):
        if term.role is not Role.STORAGE:
            yield Load(constant, -(term @ initial), index)
    for change in lifting.separable:
        for index, term in enumerate(terms):
            yield Load(change.signal, -(term @ change.vector), index)
    yield from lifting.varying


def _leak_reversals(inputs: Inputs, coefficients: Coefficients) -> Loads:
    """μ² (reversal - rest) through the leak. A manufactured source would take it away again."""
    reversals = inputs.material.reversals
    if not reversals or inputs.problem.is_manufactured:
        return
    offsets = {region: value - inputs.rest for region, value in reversals.items()}
    data = inputs.read.data("membrane.rest", offsets)
    for index, labels in inputs.zones(Role.LEAK).items():
        leak = restricted(lambda sites: coefficients.mu(sites) ** 2, labels)
        yield from _integrated(inputs, data, through=index, factor=leak)


def _source(inputs: Inputs, coefficients: Coefficients, further: Iterable[Data]) -> Loads:
    """f, as given or manufactured, and `further` sources, such as a reaction's terms without u."""
    problem = inputs.problem
    if problem.is_manufactured:
        from cablefx.fem.data.manufactured import interface_loads, manufacture  # Few need them.

        data = manufacture(inputs, coefficients)
        yield from interface_loads(inputs, coefficients)
    else:
        data = inputs.read.data("model.source", problem.source)
    for part in (data, *further):
        yield from _integrated(inputs, part)


def _fluxes(inputs: Inputs, coefficients: Coefficients, parts: list[BoundaryPart]) -> Loads:
    """Gradients and Robin values go through diffusion. A boundary current is plain."""
    for part in parts:
        condition = part.condition
        if condition.robin is not None:
            rest = inputs.material.reversals or inputs.rest
            given = rest if condition.robin.value is None else condition.robin.value
            data = inputs.level(f"{part.key}.value", given)
            yield from _through_diffusion(inputs, data, part.entities, coefficients.robin[part])
        elif condition.gradient is not None:
            if isinstance(condition.gradient, str) and condition.gradient == "exact":
                data = exact_flux(inputs, coefficients, part)
            else:
                data = inputs.read.data(part.key, condition.gradient)
            yield from _through_diffusion(inputs, data, part.entities, UNIFORM)
        elif condition.current is not None:
            data = inputs.read.data(part.key, condition.current)
            yield from _integrated(inputs, data, part.entities)


def _through_diffusion(inputs: Inputs, data: Data, entities: Entities, factor: Profile) -> Loads:
    """Each facet's load, through the diffusion of its own cell's zone."""
    for number, (index, labels) in enumerate(inputs.zones(Role.DIFFUSION).items()):
        for load in _integrated(inputs, data, entities, index, restricted(factor, labels)):
            if number and isinstance(load, VaryingLoad):  # Its history needs a name of its own.
                load = replace(load, data=replace(data, key=f"{data.key} (zone {number + 1})"))
            yield load


def _integrated(
    inputs: Inputs,
    data: Data,
    entities: Entities | None = None,
    through: int | None = None,
    factor: Profile | None = None,
) -> Loads:
    """The loads ∫ factor × data × v, over the `entities` or else over the cells."""
    space = inputs.space
    inputs.resolved(data, entities)
    over = quadrature.for_data(space, entities)
    if factor:
        over = ((sites, weights * factor(sites)) for sites, weights in over)
    if data.inseparable:
        over = list(over)  # They serve at every step.
        rows = np.flatnonzero(space.touched(entities)) if entities else np.arange(space.owned)

        def discretise(profile: Profile) -> Array:
            return quadrature.load_vectors(space, over, [profile])[0]

        yield VaryingLoad(data, rows, discretise, through)
    vectors = quadrature.load_vectors(space, over, [profile for _, profile in data.terms])
    for (signal, _), vector in zip(data.terms, vectors, strict=True):
        yield Load(signal, require_finite(space.comm, data.key, vector), through)
