"""How a system depends on each varied key, found by assembling it once more with that key changed.

One basis serves if each key only sets an order or the resting value, or multiplies whole matrices
and loads by a power of itself.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cablefx.assembly.system import System
from cablefx.fem.data.functions import Signal
from cablefx.support.arrays import Array
from cablefx.support.parallel import summed

# Two assemblies of the same thing agree to this share. The initial value comes from a solve.
_SAME = 1e-9
_HIGHEST_POWER = 2
# Signals are compared at so many times, and beside each of so many breaks.
_SAMPLES = 200
_GOLDEN = 0.381966


@dataclass(frozen=True, eq=False)
class Dependence:
    """How the assembled system changes with one varied key.

    Attributes:
        sets_orders, sets_rest: Whether each term's order, and the resting value, equal the key.
        of_terms: The power of the key in each term's matrix.
        of_loads: The same for each of the system's contributions.
        of_known: The same for the initial value and each lift.
        of_readings, of_direct: The same for each reading's functional, and each direct part.
    """

    sets_orders: Sequence[bool]
    sets_rest: bool
    of_terms: Array
    of_loads: Array
    of_known: Array
    of_readings: Array
    of_direct: Array


def dependence(
    base: System, other: System, guess: float, value: float, end: float
) -> Dependence | None:
    """Infer how a system depends on a key, from `guess` and `value`; None if not simply."""
    if len(base.terms) != len(other.terms):
        return None
    pairs = [*zip(base.orders, other.orders, strict=True), (base.rest, other.rest)]
    follows = [(before, after) == (guess, value) for before, after in pairs]
    is_alike = (
        all(same or a == b for same, (a, b) in zip(follows, pairs, strict=True))
        and other.space is base.space
        and other.reference_time == base.reference_time
        and not other.varying
        and [c.signal.key for c in other.contributions]
        == [c.signal.key for c in base.contributions]
        and len(other.lifts) == len(base.lifts)
        and len(other.direct) == len(base.direct)
    )
    if not is_alike:
        return None
    ratio = value / guess if guess else math.nan
    marks = zip(_marks(base, end), _marks(other, end), strict=True)
    powers = np.array([_power(before, after, ratio) for before, after in marks])
    if np.isnan(powers).any():
        return None
    counts = [len(base.terms), len(base.contributions), 1 + len(base.lifts), len(base.readings)]
    return Dependence(follows[:-1], follows[-1], *np.split(powers.astype(int), np.cumsum(counts)))


def _power(before: Array, after: Array, ratio: float) -> float:
    """The p for which `after` is ratio^p × `before`; NaN if there is none."""
    if before.shape != after.shape:
        return math.nan
    size = np.abs(before).max(initial=0)
    for power in sorted(range(-_HIGHEST_POWER, _HIGHEST_POWER + 1), key=abs):
        if np.abs(after - ratio**power * before).max(initial=0) <= _SAME * size:
            return power
    return math.nan


def _marks(system: System, end: float) -> list[Array]:
    """Fingerprint each matrix, load and known part by numbers that any change in it would alter."""
    comm = system.space.comm
    weights = np.random.default_rng(comm.rank).uniform(0.5, 1.5, (2, system.space.owned))
    evenly = (np.arange(_SAMPLES) + _GOLDEN) * (end / _SAMPLES)

    def of_signal(signal: Signal) -> Array:
        breaks = signal.breaks(end, _SAMPLES)[:_SAMPLES]
        # Between the breaks, weighted by where they are, so that a moved one shows too.
        middles = (breaks[:-1] + breaks[1:]) / 2
        samples = np.append(signal.values(evenly), signal.values(middles) * middles / end)
        largest = np.abs(samples).max()
        places = largest * breaks / end * np.sign(samples[np.abs(samples).argmax()])
        return np.append(samples, places)

    def of_product(signal: Signal, sums: Array) -> Array:
        return np.outer(of_signal(signal), summed(comm, sums))

    marks = [summed(comm, weights @ (weights[0] * term.diagonal())) for term in system.terms]
    marks += [of_product(c.signal, weights[:, c.rows] @ c.values) for c in system.contributions]
    marks.append(summed(comm, weights @ system.initial))
    marks += [of_product(lift.signal, weights @ lift.vector) for lift in system.lifts]
    marks += [summed(comm, weights[:, f.rows] @ f.weights) for f in system.readings.values()]
    return marks + [part.factor * of_signal(part.signal) for part in system.direct]
