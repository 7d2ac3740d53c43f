"""Expressions in the voltage v, whose removable 0/0 are read as their limits.

Rates such as (v + 40)/(1 - exp(-(v + 40)/10)) are undefined at one voltage, and lose their digits
near it. A typing error there makes a pole, which samples can miss. So the zeros of every divisor
are found beforehand, by interval arithmetic.

`limits.py` cannot serve here. It takes a limit from one side at one known point, and spends
milliseconds on each doubtful value. A rate's 0/0 lies at an unknown voltage, which nodes pass from
both sides in the middle of a run, so it is found once and bridged by a straight line.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cablefx.expressions.intervals import enclose
from cablefx.expressions.parse import parse
from cablefx.expressions.tree import Node, apply
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError

VOLTAGE = Node("v")
# Zeros are sought up to this many mV either way, which no membrane survives.
FARTHEST = 1000
# Within this many mV of a 0/0 a straight line stands for the formula. For slopes of about 10 mV,
# the line and the cancellation at its ends then both err by less than 1e-10.
_GAP = 2.0**-12
# Each round cuts the intervals that may hold a zero into 16, from 1 mV down to 2e-10 mV.
_PIECES = 16
_ROUNDS = 8
# Bounds that are too wide keep many intervals. Only those nearest to zero are followed.
_MOST_INTERVALS = 500
# A zero is taken to be the number with so many decimals that the user typed.
_DECIMALS = 8
# The distances in mV from which a zero is approached. From one to the next, the change of a
# function with a limit falls (to 1/16 if it is smooth, to 1/4 for a root), and that of a pole not.
_APPROACH = 2.0 ** np.array([-3, -7, -11])
_FALLING = 0.5
# Smaller relative changes are rounding.
_NOISE = 1e-6


def parse_with_voltage(text: str, names: Mapping[str, Node], variables: str = "v") -> Node:
    """Parse `text`, in which v is the voltage."""
    node = parse(text, {**names, "v": VOLTAGE}, variables)
    if "v" in names and "v" in node.variables:
        raise InputError("v is the voltage here, and also a parameter. Rename the parameter.")
    return node


@dataclass(frozen=True, eq=False)
class OfVoltage:
    """An expression in the voltage v, with the voltages at which a divisor in it vanishes.

    Attributes:
        removable: The voltages at which a divisor vanishes, and the function has a limit.
        poles: The voltages at which it grows without bound.
        jumps: The voltages at which it has neither a limit nor a pole.
    """

    node: Node
    removable: tuple[float, ...]
    poles: tuple[float, ...]
    jumps: tuple[float, ...]

    def __call__(self, v: Array) -> Array:
        """The values at an array of voltages. They are NaN at a pole."""
        values = self.bridged(lambda at: _values(self.node, at), v)
        for pole in self.poles:
            values = np.where(np.abs(v - pole) < _GAP, np.nan, values)
        return values

    def bridged(self, function: Callable[[Array], Array], v: Array) -> Array:
        """Evaluate `function` at `v`, with a straight line across each removable 0/0."""
        values = function(v)
        for centre in self.removable:
            is_near = np.abs(v - centre) < _GAP
            if is_near.any():
                ends = np.array([centre - _GAP, centre + _GAP])
                values = np.where(is_near, np.interp(v, ends, function(ends)), values)
        return values


@lru_cache(maxsize=256)
def of_voltage(node: Node) -> OfVoltage:
    """Make a function of an expression in v alone, and find its removable 0/0, poles and jumps."""
    removable = []
    poles = []
    jumps = []
    zeros = {zero for divisor in set(_divisors(node)) for zero in _zeros(divisor)}
    for zero in sorted(zeros):
        sides = np.array([_values(node, zero + sign * _APPROACH) for sign in (-1, 1)])
        if not np.isfinite(sides).all():
            jumps.append(zero)
            continue
        noise = _NOISE * np.abs(sides).max()
        early, late = np.abs(np.diff(sides)).T
        if (late > _FALLING * early + noise).any():
            poles.append(zero)
        elif abs(sides[0, -1] - sides[1, -1]) <= late.sum() + noise:
            removable.append(zero)
        else:
            jumps.append(zero)
    return OfVoltage(node, tuple(removable), tuple(poles), tuple(jumps))


def _values(node: Node, v: Array) -> Array:
    values = node.evaluate({"v": v})
    return values if node.variables else np.full(np.shape(v), values)


def _divisors(node: Node) -> Iterator[Node]:
    """Yield the parts of `node` at whose zeros it may be undefined."""
    for part in node.walk():
        if part.op in ("/", "log", "log2", "log10") and part.args[-1].variables:
            yield part.args[-1]
        elif part.op == "**" and part.args[0].variables and part.args[1].value <= 0:
            yield part.args[0]
        elif part.op == "tan":
            yield apply("cos", *part.args)


def _zeros(node: Node) -> list[float]:
    """Find the voltages at which `node` has an isolated zero, whether or not its sign changes."""
    left = np.arange(-FARTHEST, FARTHEST, dtype=float)
    width = 1.0
    for level in range(_ROUNDS + 1):
        if level:
            width /= _PIECES
            left = (left[:, None] + width * np.arange(_PIECES)).ravel()
        least, most = enclose(node, {"v": (left, left + width)})
        left = left[(least <= 0) & (most >= 0) & (least < most)]
        if not left.size:
            return []
        if left.size > _MOST_INTERVALS:
            sizes = np.abs(_values(node, left + width / 2))
            left = np.sort(left[np.argsort(sizes)[:_MOST_INTERVALS]])
    clusters = np.split(left + width / 2, np.flatnonzero(np.diff(left) > _GAP) + 1)
    return [round(float(cluster.mean()), _DECIMALS) + 0.0 for cluster in clusters]
