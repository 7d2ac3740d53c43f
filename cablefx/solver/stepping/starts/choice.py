"""From a start's name to the start."""

from collections.abc import Iterable

from cablefx.assembly.system import System
from cablefx.fractional import starting
from cablefx.model.equation import Equation
from cablefx.model.scheme import Scheme
from cablefx.solver.stepping.starts.averaged import Averaged
from cablefx.solver.stepping.starts.base import Start
from cablefx.solver.stepping.starts.sampled import Exponents, Uncorrected
from cablefx.support.diagnostics import Diagnostics
from cablefx.support.errors import InputError, at


def choose_start(
    problem: Equation, scheme: Scheme, system: System, diagnostics: Diagnostics
) -> Start:
    """The start that the scheme asks for, or the default."""
    match scheme.start_for(suits_exponents=problem.suits_exponents):
        case Averaged.name:
            return Averaged()
        case Uncorrected.name:
            diagnostics.warn(_reaction_notes(problem, system))
            return Uncorrected()
    known = _known(problem, diagnostics) if scheme.exponents is None else scheme.exponents
    exponents = starting.merged(_guessed(system, diagnostics) if known is None else known)
    with at("time.start"):
        starting.check_conditioning(exponents)
    if starting.amplifies_rounding(exponents):
        diagnostics.warn(["so many close exponents can amplify rounding to 1e-7 of the solution"])
    if len(exponents) > scheme.count:
        raise InputError(f"time.steps: {len(exponents)} exponents need as many steps. Take more.")
    return Exponents(exponents)


def _reaction_notes(problem: Equation, system: System) -> list[str]:
    """The trial of a start knows only linear loads."""
    is_derived = system.reaction and problem.is_caputo and not problem.is_classical
    if not is_derived or problem.is_manufactured:
        return []
    return [
        'start = "none" is at most first order with model.reaction in the Caputo form, and far off '
        'if that is stiff; start = "averaged" is more accurate'
    ]


def _known(problem: Equation, diagnostics: Diagnostics) -> Iterable[float] | None:
    """The powers of t in the exact solution, or as many of its series as can be used."""
    powers = problem.derived_powers()
    if powers is None:
        return problem.exact_powers()
    if not starting.keeps_order(powers):
        diagnostics.warn(
            [
                'start = "exponents" cannot cover the powers of t here, and may lose its order; '
                'start = "averaged" does not'
            ]
        )
    return starting.leading_exponents(powers)


def _guessed(system: System, diagnostics: Diagnostics) -> tuple[float, ...]:
    """The lowest sums of the orders that the problem uses. Plain or changing loads bring 1."""
    loads = system.loads
    orders = [
        term.order
        for index, term in enumerate(system.terms)
        if term.order and (term.factor or any(load.through == index for load in loads))
    ]
    is_changing = any(not load.signal.is_constant or load.through is None for load in loads)
    # A reaction's own powers are sums of the solution's. It may be plain, or change with t.
    if is_changing or system.varying or system.reaction:
        orders.append(1.0)
    diagnostics.warn(
        [
            'start = "exponents" guesses the lowest powers of t here, and loses its order on rough '
            'data or small orders; start = "averaged" does not'
        ]
    )
    return starting.natural_exponents(orders)
