"""`model.reaction` at the nodes, with its slope; and the parts of it that are ordinary sources."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from cablefx.expressions.parse import parse
from cablefx.expressions.switches import switching_times
from cablefx.expressions.tree import ZERO, Node, add, negate, number
from cablefx.expressions.unknown import at_places, split_off_source, substituted
from cablefx.fem import quadrature
from cablefx.fem.data.functions import (
    UNIFORM,
    ByRegion,
    Data,
    ExpressionProfile,
    Profile,
    Sites,
)
from cablefx.fem.data.inputs import Inputs
from cablefx.fem.space import Space
from cablefx.mechanisms.reaction.cellwise import CellIntegrals, has_jump_in_space, jumps_in_space
from cablefx.mechanisms.reaction.edges import Continued
from cablefx.mechanisms.reaction.function import KEY, ReactionFunction
from cablefx.mechanisms.reaction.poles import (
    Nodal,
    PoleSearch,
    SampledPoles,
    divisors,
    poles_of_divisors,
)
from cablefx.mechanisms.reaction.reaction import Reaction
from cablefx.model.reaction import parse_reaction
from cablefx.support.arrays import Array
from cablefx.support.errors import at
from cablefx.support.parallel import largest, summed

# A difference quotient with this relative step loses half of the digits each way.
_RELATIVE_STEP = 1.5e-8
# Where u is nearly 0, the step is that for this share of its largest value.
_SMALLEST_SHARE = 1e-3
# F is compared this share of the time before and after a switch. It jumps if it changes by
# `_JUMP` of its size, which a kink cannot. Only the first switches are looked at.
_BESIDE = 1e-12
_JUMP = 1e-5
_MOST_SWITCHES = 20
# Added to the initial value, this gives a u at which no ordinary formula is special.
_GENERIC_CHANGE = 0.3719
# A function is searched for jumps in space at these shares of the run, which avoid round times.
_MOMENTS = (0.037, 0.531, 0.983)


@dataclass(frozen=True, eq=False)
class _Formula:
    """The reaction on the cells with some `labels`, or on all: F(u) plus a source without u."""

    labels: Array | None
    of_u: Node
    source: Node


def reaction_of(inputs: Inputs) -> Iterator[Reaction]:
    """The part of the problem's reaction that depends on u, if there is one."""
    given = inputs.problem.reaction
    if given is None:
        return
    space = inputs.space
    u = inputs.settled
    mean = float(summed(space.comm, np.array([u.sum()]))[0]) / space.size
    # Rounded, so that they are the same on any number of ranks.
    typical = float(f"{mean:.6g}")
    levels = (typical + _GENERIC_CHANGE, typical * (1 - _GENERIC_CHANGE))
    if callable(given):
        x = np.ascontiguousarray(space.x.T)
        function = ReactionFunction.tried(given, space.comm, u, x, inputs.read.end / 2)

        def of_function(u: Array, t: float) -> Array:
            return function(u, x, t)

        value: Nodal = of_function
        slope: Nodal = partial(_difference_quotient, value)
        poles: PoleSearch | None = SampledPoles(function, x, function.arguments == "u")
        at_sites: Callable[[Sites], tuple[Nodal, Nodal]] = partial(_function_at_sites, function)
        jumps = "x" in function.arguments and any(
            jumps_in_space(space, partial(_at_level, function, level, share * inputs.read.end))
            for level in levels
            for share in (_MOMENTS if "t" in function.arguments else _MOMENTS[:1])
        )
        frozen = [data for level in levels for data in _frozen_function(inputs, function, level)]
    elif formulas := [formula for formula in _formulas(inputs) if formula.of_u != ZERO]:
        value, slope = _at_nodes(space, formulas)
        below = [
            at_places(divisor, _places(space, formula))
            for formula in formulas
            for divisor in dict.fromkeys(divisors(formula.of_u))
        ]
        poles = partial(poles_of_divisors, value, below) if below else None
        at_sites = partial(_formulas_at_sites, formulas)
        jumps = any(f.labels is not None or has_jump_in_space(f.of_u) for f in formulas)
        inputs.diagnostics.warn(_jump_notes(inputs, formulas, value, u + _GENERIC_CHANGE))
        frozen = [
            _within(f.labels, inputs.read.separated(KEY, substituted(f.of_u, number(level))))
            for f in formulas
            for level in levels
            if f.of_u.variables != {"u"}
        ]
    else:
        return
    rows = np.arange(space.owned)
    for data in frozen:
        inputs.resolved(data)
    (through,) = inputs.memories("none")
    cells = CellIntegrals(space, at_sites, u) if jumps else None
    nodal = Continued(value, slope, u)
    mass = inputs.plain_mass
    yield Reaction(
        nodal.value,
        nodal.slope,
        mass,
        through,
        rows,
        inputs.rest,
        frozen,
        poles,
        cells,
        nodal.passed,
    )


def _at_level(function: ReactionFunction, level: float, t: float, x: Array) -> Array:
    return function(np.full(x.shape[1], level), x, t)


def _function_at_sites(function: ReactionFunction, sites: Sites) -> tuple[Nodal, Nodal]:
    x = sites.x.reshape(3, -1)

    def value(u: Array, t: float) -> Array:
        return function(u, x, t)

    return value, partial(_difference_quotient, value)


def _formulas_at_sites(formulas: list[_Formula], sites: Sites) -> tuple[Nodal, Nodal]:
    values = []
    slopes = []
    for formula in formulas:
        labels = sites.labels if formula.labels is None else formula.labels
        rows = np.flatnonzero(sites.full(np.isin(sites.labels, labels)[:, None]))
        places = {
            name: sites.full(ExpressionProfile(Node(name))(sites)).ravel()[rows]
            for name in formula.of_u.variables - {"u", "t"}
        }
        value, slope = _with_slope(formula.of_u, places)
        values.append((rows, np.ones(1), value))
        slopes.append((rows, np.ones(1), slope))
    return partial(_weighted_sum, values), partial(_weighted_sum, slopes)


def _frozen_function(inputs: Inputs, function: ReactionFunction, level: float) -> Iterator[Data]:
    """A Python function with u held at a `level`, as data, unless it takes u alone."""

    def at_points(x: Array, t: float) -> Array:
        points = x.reshape(3, -1)
        values = function(np.full(points.shape[1], level), points, t)
        return np.nan_to_num(values, posinf=0, neginf=0).reshape(x.shape[1:])

    if function.arguments == "ut":
        yield inputs.read.data(KEY, lambda t: np.vectorize(at_points, excluded={0})(np.zeros(3), t))
    elif function.arguments == "ux":
        yield inputs.read.data(KEY, lambda x: at_points(x, 0.0))
    elif function.arguments != "u":
        yield inputs.read.data(KEY, at_points)


def reaction_sources(inputs: Inputs) -> Iterator[Data]:
    """The reaction's terms without u; or for a manufactured source, -F at the exact solution.

    A manufactured source would only take the terms without u away again.
    """
    problem = inputs.problem
    if callable(problem.reaction):
        if problem.is_manufactured:
            yield _manufactured_function(inputs)
        return
    for formula in _formulas(inputs):
        node = formula.source
        if problem.is_manufactured:
            exact = parse(str(problem.exact), inputs.read.names)
            node = negate(substituted(formula.of_u, exact))
        if node != ZERO:
            yield _within(formula.labels, inputs.read.separated(KEY, node))


def _formulas(inputs: Inputs) -> list[_Formula]:
    def tree(given: float | str) -> Node:
        is_text = isinstance(given, str)
        return parse_reaction(str(given), inputs.read.names) if is_text else number(float(given))

    def formula(labels: Array | None, node: Node) -> _Formula:
        of_u, source = split_off_source(inputs.read.node(node))
        if of_u != ZERO and not source.variables:  # So an equilibrium stays one, to the last digit.
            return _Formula(labels, add(of_u, source), ZERO)
        return _Formula(labels, of_u, source)

    given = inputs.problem.reaction
    if isinstance(given, float | str):
        return [formula(None, tree(given))]
    if not isinstance(given, Mapping):
        return []
    regions = inputs.read.profile(KEY, {name: tree(entry) for name, entry in given.items()})
    assert isinstance(regions, ByRegion)
    by_node: dict[Node, Array] = {}
    for labels, part in regions.parts:
        assert isinstance(part, ExpressionProfile)
        by_node[part.node] = np.union1d(by_node.get(part.node, labels), labels)
    return [formula(labels, node) for node, labels in by_node.items()]


def _within(labels: Array | None, data: Data) -> Data:
    """The data on some cells, and 0 on the others."""
    if labels is None:
        return data
    terms = tuple((signal, ByRegion(((labels, profile),))) for signal, profile in data.terms)
    if (whole := data.inseparable) is None:
        return Data(data.key, terms)

    def inseparable(sites: Sites, t: float) -> Array:
        return ByRegion(((labels, lambda inside: whole(inside, t)),))(sites)

    return Data(data.key, terms, inseparable, data.breaks, data.peaks)


def _manufactured_function(inputs: Inputs) -> Data:
    given = inputs.problem.reaction
    exact = inputs.exact
    space = inputs.space
    assert callable(given) and exact is not None
    u = inputs.rest + space.interpolate(exact)
    function = ReactionFunction.tried(given, space.comm, u, space.x.T, inputs.read.end / 2)

    def source(sites: Sites, t: float) -> Array:
        values = inputs.rest + sites.full(exact(sites, t))
        return -function(values.ravel(), sites.x.reshape(3, -1), t).reshape(values.shape)

    return Data(KEY, inseparable=source)


def _at_nodes(space: Space, formulas: list[_Formula]) -> tuple[Nodal, Nodal]:
    """F and its slope. A node between regions gets their mean, weighted by the cells' sizes."""
    if formulas[0].labels is None:
        return _with_slope(formulas[0].of_u, _places(space, formulas[0]))
    all_sizes = _sums_around(space, None, UNIFORM)
    values = []
    slopes = []
    for formula in formulas:
        shares = _sums_around(space, formula.labels, UNIFORM) / all_sizes
        rows = np.flatnonzero(shares)
        places = {name: given[rows] for name, given in _places(space, formula).items()}
        value, slope = _with_slope(formula.of_u, places)
        values.append((rows, shares[rows], value))
        slopes.append((rows, shares[rows], slope))
    return partial(_weighted_sum, values), partial(_weighted_sum, slopes)


def _places(space: Space, formula: _Formula) -> dict[str, Array]:
    """The formula's variables of space at the nodes."""
    used = formula.of_u.variables
    places = dict(zip("xyz", space.x.T.copy(), strict=True)) if used & set("xyz") else {}
    if "distance" in used:
        places["distance"] = space.interpolate(ExpressionProfile(Node("distance")))
    if "radius" in used:  # It jumps at branch points, and varies within an element.
        sizes = _sums_around(space, formula.labels, UNIFORM)
        radii = _sums_around(space, formula.labels, ExpressionProfile(Node("radius")))
        places["radius"] = radii / np.where(sizes > 0, sizes, 1)
    return places


def _sums_around(space: Space, labels: Array | None, profile: Profile) -> Array:
    """At each node, the integral over the adjoining cells that have these labels, or any."""
    if labels is not None:
        profile = ByRegion(((labels, profile),))
    if space.degree == 1:  # Weighted by the shape function, the whole integral is exact.
        return quadrature.load_vectors(space, quadrature.for_data(space, None), [profile])[0]
    sums = space.zeros()
    for sites, weights in quadrature.for_data(space, None):
        of_cells = (weights * profile(sites)).sum(axis=1, keepdims=True)
        np.add.at(sums, space.cell_dofs[sites.cells], of_cells)
    return space.collect(sums)


def _weighted_sum(parts: list[tuple[Array, Array, Nodal]], u: Array, t: float) -> Array:
    total = np.zeros(len(u))
    with np.errstate(all="ignore"):
        for rows, shares, function in parts:
            total[rows] += shares * function(u[rows], t)
    return total


def _with_slope(node: Node, places: Mapping[str, Array]) -> tuple[Nodal, Nodal]:
    # SymPy is slow to import.
    from cablefx.expressions.calculus import NotDifferentiableError, derivative

    value = at_places(node, places)
    try:
        symbolic = at_places(derivative(node, "u"), places)
    except NotDifferentiableError:
        return value, partial(_difference_quotient, value)

    def slope(u: Array, t: float) -> Array:
        slopes = symbolic(u, t)
        if (is_finite := np.isfinite(slopes)).all():
            return slopes
        return np.where(is_finite, slopes, _difference_quotient(value, u, t))  # As for sqrt at 0.

    return value, slope


def _difference_quotient(value: Nodal, u: Array, t: float) -> Array:
    """∂F/∂u from above, or from below where F ends at u."""
    with np.errstate(all="ignore"):
        sizes = np.abs(u)
        step = _RELATIVE_STEP * (sizes + _SMALLEST_SHARE * (sizes.max(initial=0) or 1))
        here = value(u, t)
        slopes: Array = (value(u + step, t) - here) / step
        if (is_finite := np.isfinite(slopes)).all():
            return slopes
        return np.where(is_finite, slopes, (here - value(u - step, t)) / step)


def _jump_notes(inputs: Inputs, formulas: list[_Formula], value: Nodal, u: Array) -> list[str]:
    """F is taken at the steps' times, which do not tell where between them it jumps."""
    end = inputs.read.end
    with at(KEY):
        switches = [switching_times(formula.of_u, end, 1) for formula in formulas]
    times = np.unique(np.concatenate(switches))
    for t in times[(times > _BESIDE * end) & (times < (1 - _BESIDE) * end)][:_MOST_SWITCHES]:
        before, after, late = (
            np.nan_to_num(value(u, time), posinf=0, neginf=0)
            for time in (t * (1 - _BESIDE), t * (1 + _BESIDE), (t + end) / 2)
        )
        size = largest(inputs.space.comm, np.array([before, after, late]))
        if largest(inputs.space.comm, after - before) > _JUMP * size:
            return [
                f"{KEY}: a term with u jumps at t = {t:.6g}, which leaves first order in time; "
                "smooth the jump over several steps, or check the step with `cablefx converge`"
            ]
    return []
