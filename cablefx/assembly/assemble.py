"""From a problem to a `System`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from cablefx.assembly import advice
from cablefx.assembly.bounds import data_bounds
from cablefx.assembly.clamps import clamps_of
from cablefx.assembly.system import System
from cablefx.fem import projection
from cablefx.fem.boundary import BoundaryPart, partition
from cablefx.fem.cache import reuse
from cablefx.fem.checks.coefficients import Coefficients
from cablefx.fem.data.inputs import Inputs
from cablefx.fem.data.reader import DataReader
from cablefx.fem.loads.kinds import all_loads
from cablefx.fem.loads.lifting import Held, Lifting, lift
from cablefx.fem.space import Space
from cablefx.fem.terms import Operator
from cablefx.fem.zones import zones_of
from cablefx.mechanisms.kinds import mechanisms_of
from cablefx.mechanisms.reaction.reading import reaction_sources
from cablefx.model.conditions import Condition
from cablefx.model.equation import Equation
from cablefx.support.arrays import Array
from cablefx.support.diagnostics import Diagnostics
from cablefx.support.errors import InputError
from cablefx.support.parallel import largest
from cablefx.traces.kinds import traces_of
from cablefx.traces.reading import Reading

# At a point where u is held, the other shape functions are 0, but for this much rounding.
_HELD = 1e-9

type FurtherOperators = Callable[[Space, DataReader, Coefficients], Sequence[Operator]]


@dataclass(frozen=True, eq=False)
class Assembled:
    """The system, what it was read from, and the size of its domain."""

    system: System
    inputs: Inputs
    measure: float


def assemble(
    problem: Equation,
    space: Space,
    end: float,
    diagnostics: Diagnostics,
    further: FurtherOperators | None = None,
    *,
    merges_zones: bool = True,
) -> Assembled:
    """Assemble the loads of a run up to `end`; and the matrices, unless the last run's serve.

    Args:
        further: Gives matrices that the problem does not describe, as a fit's rivals have. Each
            takes the order of the first term with its role.
        merges_zones: Whether regions with equal orders share their terms.
    """
    domain = space.domain
    read = DataReader(domain, problem.names(), end)
    material = problem.material(domain)
    parts = partition(domain, problem.boundary, Condition(**problem.default_condition))  # type: ignore[arg-type]
    coefficients = Coefficients.read(read, material, parts)
    zones = zones_of(problem, read, merges=merges_zones)
    discretisation = reuse.discretisation_of(space, coefficients, zones)
    operators = [
        *discretisation.operators,
        *(further(space, read, coefficients) if further else ()),
    ]
    first_orders = {zone.role: zone.order for zone in reversed(zones)}
    orders = [zone.order for zone in zones] + [
        first_orders[a.role] for a in operators[len(zones) :]
    ]
    pairs = zip(operators, orders, strict=True)
    terms = tuple(a.with_order(order, material.reference_time) for a, order in pairs)
    diagnostics.facts.extend(advice.describe(domain, parts))
    diagnostics.warn([*domain.notes, *discretisation.warnings])

    mass = discretisation.mass
    inputs = Inputs(problem, space, read, material, mass, zones, diagnostics)
    traces = traces_of(problem)
    readings = {name: t.functional(inputs) for name, t in traces.items() if isinstance(t, Reading)}
    clamps = clamps_of(inputs, mass)
    terms += tuple(clamps.terms)
    lifting = lift(space, [*_boundary_values(inputs, parts), *clamps.held.values()])
    if problem.initial_charges:
        charges = _point_charges(inputs, lifting)
        initial = projection.with_charge(space, charges, coefficients, mass, lifting)
    else:
        project = projection.BY_NAME[problem.projection]
        initial = project(space, inputs.initial, coefficients, mass, lifting)
    sources = list(reaction_sources(inputs))
    merger, varying = all_loads(inputs, coefficients, parts, terms, initial, lifting, sources)
    for load in clamps.loads:
        merger.add(load)
    mechanisms = mechanisms_of(inputs)
    system = System(
        space=space,
        terms=terms,
        mass=mass,
        reference_time=material.reference_time,
        loads=merger.loads(),
        varying=varying,
        contributions=tuple(merger.contributions),
        fixed=lifting.fixed,
        rest=material.rest,
        initial=initial,
        lifts=lifting.separable,
        traces=traces,
        readings=readings | clamps.readings,
        direct=tuple(clamps.direct),
        clamps={name: np.flatnonzero(held.touched) for name, held in clamps.held.items()},
        exact=inputs.exact,
        mechanisms=mechanisms,
        settled=inputs.settled if mechanisms else np.zeros(0),
        gauges=tuple(inputs.gauges),
    )
    if system.reaction and not problem.initial_charges:
        system.reaction.bounds = data_bounds(system, end)
    diagnostics.warn(advice.cautions(system, parts, read.variables_used, end))
    return Assembled(system, inputs, discretisation.measure)


def _point_charges(inputs: Inputs, lifting: Lifting) -> Array:
    """Σ charge × v(at). Where the value of u is given, a charge would vanish unseen."""
    space = inputs.space
    charges = inputs.problem.initial_charges
    load = np.zeros(space.owned)
    for index, given in enumerate(charges):
        key = "model.initial.at" if len(charges) == 1 else f"model.initial[{index}].at"
        point = inputs.point(key, given.at)
        free_weights = point.weights[~np.isin(point.rows, lifting.fixed)]
        if largest(space.comm, free_weights) < _HELD:
            raise InputError(
                f"{key}: the value of u is held here, so the charge would vanish at once. Move it, "
                "or seal that boundary with gradient = 0."
            )
        load[point.rows] += given.charge * point.weights
    return load


def _boundary_values(inputs: Inputs, parts: list[BoundaryPart]) -> list[Held]:
    space = inputs.space
    holders = []
    for part in parts:
        if (given := part.condition.value) is not None:
            data = inputs.resolved(inputs.level(part.key, given), part.entities)
            interpolate = partial(space.interpolate, nodes=list(space.nodes(part.entities)))
            holders.append(Held(data, space.touched(part.entities), interpolate))
    return holders
