"""Functions of time (signals), of space (profiles) and of both (data), ready to be evaluated."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from cablefx.expressions.limits import at_times, limit_at_zero, precise_values
from cablefx.expressions.peaks import peak_times
from cablefx.expressions.switches import is_staircase, switching_times
from cablefx.expressions.tree import ON_A_NEURON, ONE, ZERO, Node, multiply
from cablefx.fractional.sampling import crowded_decades
from cablefx.geometry.medium import Medium
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError, at
from cablefx.support.parallel import Comm, largest

# Where a Python function is 0/0 at t = 0, its limit is read here: cancellation and the change with
# t then each cost half of the digits.
_NEARLY_ZERO = 1e-8
# A factor is set apart from its waveform only up to this, so that no ratio of two can overflow.
_LARGEST_FACTOR = 1e30


@dataclass(frozen=True, eq=False)
class Sites:
    """Points at which data are evaluated: the same reference points in each of several cells.

    Attributes:
        x: Their coordinates, as (axis, cell, point). There are always three axes.
        cells, labels: The index and the label of each cell.
        reference: The points in the reference cell, as (point, axis).
        medium: What the cells stand for. A neuron's knows the distance and the radius.
    """

    x: Array
    cells: Array
    reference: Array
    labels: Array
    medium: Medium

    def subset(self, keep: Array) -> "Sites":
        """Return the sites in the cells that `keep` selects."""
        return replace(self, x=self.x[:, keep], cells=self.cells[keep], labels=self.labels[keep])

    def full(self, values: Array) -> Array:
        """Spread values that are constant along an axis to (cell, point)."""
        return np.broadcast_to(values, self.x.shape[1:])


# A profile returns its values in a shape that broadcasts to (cell, point).
type Profile = Callable[[Sites], Array]
# Given the end and the number of steps, the times of the jumps and kinks before that end.
type Breaks = Callable[[float, int], Array]
# Given the end and the breaks, times that crowd towards each brief peak before that end.
type Peaks = Callable[[float, Array], Array]


@dataclass(frozen=True)
class ExpressionProfile:
    """A function of space given by an expression, which may also depend on t."""

    node: Node

    def __call__(self, sites: Sites, t: float = 0.0) -> Array:
        """Evaluate the expression at `sites` and the time `t`."""
        place = dict(zip("xyz", sites.x, strict=True))
        if self.node.variables & ON_A_NEURON.keys():
            place |= sites.medium.variables(sites.cells, sites.reference)
        if t == 0 and "t" in self.node.variables:
            return limit_at_zero(self.node, place)
        return precise_values(self.node, {"t": np.array(t), **place})


UNIFORM = ExpressionProfile(ONE)
_NOTHING = ExpressionProfile(ZERO)


@dataclass(frozen=True, eq=False)
class ByRegion:
    """A function of space that is given piecewise, by a profile for each set of cell labels."""

    parts: tuple[tuple[Array, Profile], ...]

    def __call__(self, sites: Sites) -> Array:
        """Evaluate each region's profile at its own `sites`. Other cells get 0."""
        values = np.zeros(sites.x.shape[1:])
        for labels, profile in self.parts:
            inside = np.isin(sites.labels, labels)
            values[inside] = profile(sites.subset(inside))
        return values


def restricted(profile: Profile, labels: Array | None) -> Profile:
    """Return a profile that is 0 outside the cells with some `labels`. None stands for all."""
    return profile if labels is None else ByRegion(((labels, profile), (labels[:0], _NOTHING)))


def constant_value(profile: Profile) -> float | None:
    """Return the value of a profile that is the same everywhere, and else None."""
    if isinstance(profile, ByRegion):
        values = {constant_value(part) for _, part in profile.parts}
        return values.pop() if len(values) == 1 else None
    if isinstance(profile, ExpressionProfile) and not profile.node.variables:
        return profile.node.value
    return None


def profile_key(profile: Profile) -> Hashable:
    """Return a key that is equal for equal expressions, and unique for a function or UFL.

    Those two can change unseen, so nothing made from them may be reused.
    """
    if isinstance(profile, ByRegion):
        return tuple((labels.tobytes(), profile_key(part)) for labels, part in profile.parts)
    return profile if isinstance(profile, ExpressionProfile) else object()


def no_times(*_: object) -> Array:
    """Return no times, as the breaks or the peaks of a function for which they are not known."""
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Landmarks:
    """The times at which a quadrature panel or a time step must end, to miss nothing of the data.

    Those of a Python function are not known, so it has none.

    Attributes:
        breaks: The jumps and kinks, in ascending order. One may be listed twice, a rounding apart.
        peaks: Ascending times that crowd geometrically towards each brief peak or steep flank.
    """

    breaks: Array
    peaks: Array

    @property
    def times(self) -> Array:
        """The breaks and the peaks together, in ascending order."""
        return np.union1d(self.breaks, self.peaks)

    def before(self, end: float) -> "Landmarks":
        """Keep the landmarks that lie inside (0, end), each once."""
        return Landmarks(*(np.unique(t[(t > 0) & (t < end)]) for t in (self.breaks, self.peaks)))

    @staticmethod
    def among(data: "Signal | Data", outputs: Array) -> "Landmarks":
        """Find those of some `data` up to the last of the `outputs`, which are above 0.

        A search samples evenly. So it is repeated on each early decade in which the outputs crowd.
        """
        end = float(outputs[-1])
        found = [data.landmarks(end, len(outputs))]
        for horizon in crowded_decades(outputs):
            found.append(data.landmarks(horizon, int(outputs.searchsorted(horizon))))
        breaks = np.concatenate([part.breaks for part in found])
        return Landmarks(breaks, np.concatenate([part.peaks for part in found])).before(end)


@dataclass(frozen=True, eq=False)
class Signal:
    """A function of time, with what is known of its jumps, kinks and peaks.

    Attributes:
        key: Its key in a case file.
        values: At an array of times.
        breaks: Finds its jumps and kinks.
        peaks: Given the end and the breaks, finds times that crowd towards its sharp features.
        limit: Its limit at t = 0, where a formula can tell that.
        is_staircase, is_polyline: Whether it is known to be constant, or straight, between breaks.
        waveform, factor: It is `factor` times a function for which `waveform` stands. Signals with
            equal waveforms, other than None, are multiples of each other.
    """

    key: str
    values: Callable[[Array], Array]
    breaks: Breaks = no_times
    peaks: Peaks = no_times
    limit: Callable[[], Array] | None = None
    is_constant: bool = False
    is_staircase: bool = False
    is_polyline: bool = False
    waveform: Hashable = None
    factor: float = 1.0

    @staticmethod
    def of(key: str, node: Node) -> "Signal":
        """The signal of an expression in t."""

        @lru_cache(maxsize=1)
        def breaks(end: float, steps: int) -> Array:
            with at(key):
                return switching_times(node, end, steps)

        factor, waveform = _factored(node)
        return Signal(
            key,
            partial(at_times, node),
            breaks,
            peaks=partial(peak_times, node),
            limit=partial(limit_at_zero, node),
            is_constant=not node.variables,
            is_staircase=is_staircase(node),
            waveform=waveform,
            factor=factor,
        )

    def landmarks(self, end: float, steps: int = 1) -> Landmarks:
        """Find the jumps, kinks and brief peaks in (0, end). Many `steps` make the search finer."""
        breaks = self.breaks(end, steps)
        return Landmarks(breaks, self.peaks(end, breaks)).before(end)

    def at_zero(self) -> float:
        """Return the signal's value at t = 0, or its limit where the formula is 0/0."""
        if self.limit:
            return float(self.limit())
        at_zero, nearby = self.values(np.array([0.0, _NEARLY_ZERO]))
        return float(nearby if np.isnan(at_zero) else at_zero)

    def at(self, t: float) -> float:
        """Return the signal's value at the time `t`."""
        return float(self.values(np.array([t]))[0]) if t else self.at_zero()

    def change(self) -> "Signal":
        """The signal less its value at t = 0."""
        initial = self.at_zero()

        def values(times: Array) -> Array:
            return np.where(times > 0, self.values(times) - initial, 0.0)

        waveform = self.waveform and ("change", self.waveform)
        return replace(self, values=values, limit=None, waveform=waveform)


def _factored(node: Node) -> tuple[float, Node]:
    """The constant factor of an expression, and the rest."""
    factor = 1.0
    waveform = node
    if node.op == "number":
        factor = node.value
        waveform = ONE
    elif node.op == "*":
        factors, waveforms = zip(*map(_factored, node.args), strict=True)
        factor = math.prod(factors)
        waveform = multiply(*waveforms)
    elif node.op == "/" and node.args[1].op == "number" and node.args[1].value:
        factor, waveform = _factored(node.args[0])
        factor /= node.args[1].value
    is_moderate = 1 / _LARGEST_FACTOR < abs(factor) < _LARGEST_FACTOR
    return (factor, waveform) if is_moderate else (1.0, node)


@dataclass(frozen=True, eq=False)
class Data:
    """Σ signal(t) profile(x) over `terms`, plus an `inseparable` function of space and time.

    `breaks` and `peaks` search the inseparable part alone, and `landmarks` the whole.
    """

    key: str
    terms: tuple[tuple[Signal, Profile], ...] = ()
    inseparable: Callable[[Sites, float], Array] | None = None
    breaks: Breaks = no_times
    peaks: Peaks = no_times

    def landmarks(self, end: float, steps: int = 1) -> Landmarks:
        """Find the jumps, kinks and brief peaks in (0, end). Many `steps` make the search finer."""
        own = self.breaks(end, steps)
        found = [signal.landmarks(end, steps) for signal, _ in self.terms]
        breaks = np.concatenate([own, *(part.breaks for part in found)])
        peaks = np.concatenate([self.peaks(end, own), *(part.peaks for part in found)])
        return Landmarks(breaks, peaks).before(end)

    def __call__(self, sites: Sites, t: float = 0.0) -> Array:
        """Evaluate the data at `sites` and the time `t`."""
        total = self.inseparable(sites, t) if self.inseparable else np.zeros(())
        for signal, profile in self.terms:
            total = total + signal.at(t) * profile(sites)
        return total


def require_finite(comm: Comm, key: str, values: Array) -> Array:
    """Return `values`, or refuse the data that they came from."""
    if not np.isfinite(largest(comm, values)):
        raise InputError(
            f"{key}: the value is not finite somewhere on the mesh, already at step 0. "
            "Look for a division by zero, or a root or logarithm of a negative number."
        )
    return values
