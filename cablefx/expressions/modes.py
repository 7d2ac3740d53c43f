"""Functions of t as sums of *modes*, t^p e^(λt) Π E_(α,β)(a t^q), with complex rates λ."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np

from cablefx.expressions.mittag_leffler import mittag_leffler, mittag_leffler_rate
from cablefx.expressions.separate import HIGHEST_EXPANDED, MOST_TERMS, POWER_DIGITS, multiplied_out
from cablefx.expressions.tree import Node, add, apply, multiply, negate, number
from cablefx.support.arrays import Array

# The terms of each factor's series that are kept. At |λt| ≤ 1, they reach rounding.
SERIES_TERMS = 24
# e to a constant up to this can be set apart from e^(λt), without overflow or underflow.
_LARGEST_SHIFT = 300
# Terms have cancelled if this share of them is left.
_CANCELLED = 1e-14


class Relaxation(NamedTuple):
    """E_(α,β)(scale × t^power), with a positive power."""

    alpha: float
    beta: float
    scale: float
    power: float


class Mode(NamedTuple):
    """The function t^power e^(rate t), times the Mittag-Leffler factors in `relaxations`."""

    power: float = 0.0
    rate: complex = 0j
    relaxations: tuple[Relaxation, ...] = ()

    def factors(self, times: Array) -> tuple[Array, Array]:
        """The mode g, and t g', each without its factor t^power."""
        value = np.exp(self.rate * times)
        slope = (self.power + self.rate * times) * value
        for alpha, beta, scale, power in self.relaxations:
            z = scale * times**power
            factor = mittag_leffler(z, alpha, beta)
            slope = slope * factor + value * power * mittag_leffler_rate(z, alpha, beta)
            value = value * factor
        return value, slope


# Each mode's coefficient. Complex modes come in conjugate pairs, so that the sum is real.
type Modes = Mapping[Mode, complex]


class _NoModesError(Exception):
    pass


def mode_terms(node: Node) -> list[tuple[Modes, Node]] | None:
    """Write `node` as Σ g(t) ψ(x) with each g a sum of modes, or return None."""
    terms = multiplied_out(_without_mixed_hyperbolas(node), splits_exponentials=True)
    try:
        return None if terms is None else [(_modes(time), space) for time, space in terms]
    except (_NoModesError, OverflowError, ZeroDivisionError):
        return None


def less_initial_value(modes: Modes) -> Modes:
    """g - g(0), in a form that keeps its digits at small t: E_(α,β) = 1/Γ(β) + z E_(α,α+β)."""
    terms: dict[Mode, complex] = defaultdict(complex)
    for mode, coefficient in modes.items():
        if mode.power:
            terms[mode] += coefficient
            continue
        weight = coefficient
        for k, factor in enumerate(mode.relaxations):
            rest = (factor._replace(beta=factor.alpha + factor.beta), *mode.relaxations[k + 1 :])
            terms[Mode(factor.power, mode.rate, rest)] += weight * factor.scale
            weight /= math.gamma(factor.beta)
        if mode.rate:
            terms[Mode(rate=mode.rate)] += weight
            terms[Mode()] -= weight
    return dict(terms)


def power_series(modes: Modes) -> dict[float, float]:
    """The first c by p, in ascending order, of the expansion Σ c t^p at t = 0."""
    return {power: c.real for power, c in _gathered(_series_terms(modes)).items()}


def _series_terms(modes: Modes) -> Iterable[tuple[float, complex]]:
    from scipy.special import rgamma

    counts = np.arange(SERIES_TERMS)
    for mode, coefficient in modes.items():
        series = {mode.power: coefficient}
        for alpha, beta, scale, power in ((1, 1, mode.rate, 1), *mode.relaxations):
            with np.errstate(all="ignore"):
                sizes = complex(scale) ** counts * rgamma(alpha * counts + beta)
            factor = [(k * power, d) for k, d in enumerate(sizes.tolist()) if cmath.isfinite(d)]
            product = _gathered((p + q, c * d) for p, c in series.items() for q, d in factor)
            series = dict(list(product.items())[:SERIES_TERMS])
        yield from series.items()


def _gathered(terms: Iterable[tuple[float, complex]]) -> dict[float, complex]:
    parts = defaultdict(list)
    for power, coefficient in terms:
        parts[round(power, POWER_DIGITS)].append(coefficient)
    ordered = sorted(parts.items())
    return {p: sum(c) for p, c in ordered if abs(sum(c)) > _CANCELLED * max(map(abs, c))}


def _without_mixed_hyperbolas(node: Node) -> Node:
    """Rewrite sinh(x - t) and the like in `node` as exponentials, which separate."""
    if not {"t"} < node.variables:
        return node
    args = tuple(map(_without_mixed_hyperbolas, node.args))
    if node.op not in ("sinh", "cosh"):
        return Node(node.op, args)
    falling = multiply(number(0.5 if node.op == "cosh" else -0.5), apply("exp", negate(args[0])))
    return add(multiply(number(0.5), apply("exp", *args)), falling)


def _sum(terms: Iterable[tuple[Mode, complex]]) -> Modes:
    total: dict[Mode, complex] = defaultdict(complex)
    for mode, coefficient in terms:
        total[mode._replace(power=round(mode.power, POWER_DIGITS))] += coefficient
    if len(total) > MOST_TERMS:
        raise _NoModesError
    return {mode: coefficient for mode, coefficient in total.items() if coefficient}


def _product(left: Modes, right: Modes) -> Modes:
    def joined(a: Mode, b: Mode) -> Mode:
        relaxations = tuple(sorted(a.relaxations + b.relaxations))
        return Mode(a.power + b.power, a.rate + b.rate, relaxations)

    return _sum((joined(a, b), c * d) for a, c in left.items() for b, d in right.items())


def _power(base: Modes, exponent: float) -> Modes:
    if len(base) == 1:
        ((mode, coefficient),) = base.items()
        if not mode.relaxations and (coefficient.real > 0 or exponent.is_integer()):
            return {Mode(mode.power * exponent, mode.rate * exponent): coefficient.real**exponent}
    if not (exponent.is_integer() and 0 <= exponent <= HIGHEST_EXPANDED):
        raise _NoModesError
    one: Modes = {Mode(): 1}
    return reduce(_product, [base] * int(exponent), one)


def _argument(node: Node) -> tuple[float, float, float]:
    """Return b, a and q, for an expression of the form b + a t^q."""
    modes = dict(_modes(node))
    shift = modes.pop(Mode(), 0).real
    mode, scale = modes.popitem() if modes else (Mode(1.0), 0)
    if modes or mode.rate or mode.relaxations or mode.power <= 0:
        raise _NoModesError
    return shift, scale.real, mode.power


def _exponential(argument: Node, unit: complex, weight: complex = 1) -> list[tuple[Mode, complex]]:
    """The terms of weight × exp(unit × argument), where the unit is ±1 or ±i."""
    shift, scale, power = _argument(argument)
    if abs(unit.real * shift) > _LARGEST_SHIFT:
        raise _NoModesError
    weight *= cmath.exp(unit * shift)
    if power == 1:
        return [(Mode(rate=unit * scale), weight)]
    if unit.real:
        return [(Mode(relaxations=(Relaxation(1, 1, unit.real * scale, power),)), weight)]
    # cos z = E_(2,1)(-z²), and sin z = z E_(2,2)(-z²).
    cosine, sinc = (Relaxation(2, beta, -(scale**2), 2 * power) for beta in (1, 2))
    return [(Mode(0, 0, (cosine,)), weight), (Mode(power, 0, (sinc,)), weight * unit * scale)]


def _relaxation(argument: Node, alpha: float, beta: float) -> Modes:
    shift, scale, power = _argument(argument)
    if shift:
        raise _NoModesError
    return {Mode(relaxations=(Relaxation(alpha, beta, scale, power),)): 1}


def _modes(node: Node) -> Modes:
    match node.op, node.args:
        case "number", _:
            return {Mode(): node.value}
        case "t", _:
            return {Mode(1.0): 1}
        case "+", parts:
            return _sum(term for part in parts for term in _modes(part).items())
        case "*", parts:
            return reduce(_product, map(_modes, parts))
        case "/", (top, bottom):
            return _product(_modes(top), _power(_modes(bottom), -1.0))
        case "sqrt", (base,):
            return _power(_modes(base), 0.5)
        case "**", (base, Node("number", value=exponent)):
            return _power(_modes(base), exponent)
        case "**", (Node("number", value=value), argument) if value > 0:
            return _sum(_exponential(multiply(number(math.log(value)), argument), 1))
        case "exp", (argument,):
            return _sum(_exponential(argument, 1))
        case "expm1", (argument,):
            return _sum([*_exponential(argument, 1), (Mode(), -1)])
        case "cosh" | "cos", (argument,):
            unit = 1j if node.op == "cos" else 1
            return _sum(_exponential(argument, unit, 0.5) + _exponential(argument, -unit, 0.5))
        case "sinh" | "sin", (argument,):
            unit = 1j if node.op == "sin" else 1
            half = 0.5 / unit
            return _sum(_exponential(argument, unit, half) + _exponential(argument, -unit, -half))
        case "exprel", (argument,):
            return _relaxation(argument, 1, 2)
        case "mittag_leffler", (argument, alpha, beta):
            return _relaxation(argument, alpha.value, beta.value)
    raise _NoModesError
