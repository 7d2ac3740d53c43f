"""What the data ask of the steps: to end on their breaks, and to miss none of their features."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cablefx.assembly.system import System
from cablefx.fem import quadrature
from cablefx.fem.data.functions import Data, Landmarks, Signal, Sites
from cablefx.fem.loads.load import VaryingLoad
from cablefx.fractional.rules import gauss
from cablefx.fractional.sampling import crowded_decades, probing_times
from cablefx.solver.adaptive.dense import interpolating
from cablefx.solver.adaptive.tableaus import ONGOING
from cablefx.solver.laplace.drive import pieces_of
from cablefx.support.arrays import Array
from cablefx.support.parallel import Comm, largest, summed

# Breaks this close, relative to their time, are one; and one this close to an output is on it.
SAME_TIME = 1e-12
# A signal that changes by this share of its size across a break jumps there.
_JUMP = 1e-9
# Pieces of a signal are fitted to this accuracy, only to learn where it needs samples.
_PIECE_ACCURACY = 1e-7
# Data that do not separate are followed on so many cells, at so many times.
_WATCHED_CELLS = 16
_WATCHED_TIMES = 2048
# A step may misjudge the integral of a signal's magnitude by the aim times these shares of that
# integral: over the step, and over the whole run.
_OF_THE_STEP = 10.0
_OF_THE_RUN = 0.1
# The polynomial that stands for what half a step sees goes through these shares of it.
_SEEN = ONGOING.nodes[1:]


@dataclass(frozen=True, eq=False)
class Segments:
    """The ends of the segments on which all data are smooth, from 0 to the run's end.

    Attributes:
        times: Where steps end. One that is on an output but for rounding has that output's time.
        before, after: The nearest times at which data are safely on either side of each.
        is_jump: Whether the data may jump at each, and not only bend.
    """

    times: Array
    before: Array
    after: Array
    is_jump: Array


@dataclass(frozen=True, eq=False)
class _Sampled:
    """A signal's `values` at ascending `times`, each of which stands for a stretch of `widths`."""

    function: Callable[[Array], Array]
    times: Array
    values: Array
    widths: Array

    @cached_property
    def total(self) -> float:
        return float(np.abs(self.values) @ self.widths)

    def is_seen(
        self, start: float, length: float, clip: Callable[[Array], Array], aim: float
    ) -> bool:
        """Whether the polynomial through a step's stages agrees with the samples inside it."""
        inside = slice(*self.times.searchsorted(clip(np.array([start, start + length]))))
        if inside.start >= inside.stop:
            return True
        at_stages = self.function(clip(start + length * _SEEN))
        shares = (self.times[inside] - start) / length
        missed = np.abs(self.values[inside] - interpolating(_SEEN, shares) @ at_stages)
        widths = self.widths[inside].clip(max=length)
        allowed = _OF_THE_STEP * np.abs(self.values[inside]) @ widths + _OF_THE_RUN * self.total
        return not missed @ widths > aim * allowed


class DataWatch:
    """All the data of a system over a run with these output `times`, the same on all ranks."""

    def __init__(self, system: System, times: Array) -> None:
        self._end = float(times[-1])
        self._steps = len(times) - 1
        self._outputs = times[1:]
        # Data are sampled up to each of these, so as closely as the outputs look at them.
        self._horizons = np.array([*reversed(crowded_decades(self._outputs)), self._end])
        self._sampled: list[_Sampled] = []
        self._found: list[Array] = []
        self._jumps: list[Array] = []
        frozen = [data for mechanism in system.mechanisms for data in mechanism.frozen()]
        signals = [load.signal for load in system.loads]
        signals += [signal for data in frozen for signal, _ in data.terms]
        for signal in {signal.waveform or signal: signal for signal in signals}.values():
            if not signal.is_constant:
                self._watch_signal(signal)
        space = system.space
        for load in system.varying:
            self._watch_field(space.comm, load.data, _sites_of(load))
        for data in frozen:
            if data.inseparable:
                self._watch_field(
                    space.comm, data, [sites for sites, _ in quadrature.for_data(space)]
                )
        self.breaks = self._clustered(times)

    def _watch_signal(self, signal: Signal) -> None:
        breaks = Landmarks.among(signal, self._outputs).breaks
        if not (signal.is_staircase or signal.is_polyline):
            edges = pieces_of(signal, self._horizons, _PIECE_ACCURACY).edges
            widths = np.diff(edges)
            # Pieces shrink to rounding at a jump that nothing announced, as in a Python function.
            unsettled = np.flatnonzero(widths < SAME_TIME / 4 * edges[1:])
            breaks = np.union1d(breaks, np.append(edges[unsettled], edges[unsettled + 1]))
            rule = gauss(2)
            times = (edges[:-1, None] + widths[:, None] * rule.points).ravel()
            shares = (widths[:, None] * rule.weights).ravel()
            self._sampled.append(_Sampled(signal.values, times, signal.values(times), shares))
        before, after = (signal.values(breaks * (1 + side * SAME_TIME)) for side in (-1, 1))
        size = np.abs(np.nan_to_num([before, after])).max(initial=0)
        self._found.append(breaks)
        self._jumps.append(~(np.abs(after - before) <= _JUMP * size))

    def _watch_field(self, comm: Comm, data: Data, everywhere: Sequence[Sites]) -> None:
        """Follow the inseparable part of some data, as a weighted sum over a few cells."""
        function = data.inseparable
        assert function is not None
        chosen = _scattered(comm, everywhere)

        def summed_up(times: Array) -> Array:
            sums = [
                sum((weights @ sites.full(function(sites, t))).sum() for sites, weights in chosen)
                for t in times.tolist()
            ]
            return summed(comm, np.nan_to_num(np.array(sums, dtype=float), posinf=0, neginf=0))

        landmarks = Landmarks.among(data, self._outputs)
        probed = [probing_times(end, 1, landmarks.times, _WATCHED_TIMES) for end in self._horizons]
        times = np.unique(np.concatenate(probed))
        widths = np.diff([0, *(times[:-1] + times[1:]) / 2, self._end])
        self._sampled.append(_Sampled(summed_up, times, summed_up(times), widths))
        self._found.append(landmarks.breaks)
        self._jumps.append(np.ones(len(landmarks.breaks), dtype=bool))

    def _clustered(self, outputs: Array) -> Segments:
        found = np.concatenate([[0.0, self._end], *self._found])
        order = np.argsort(found, kind="stable")
        found = found[order]
        jumps = np.concatenate([[True, False], *self._jumps])[order]
        firsts = np.flatnonzero(np.append(True, np.diff(found) > 2 * SAME_TIME * found[1:]))
        lasts = np.append(firsts[1:], len(found)) - 1
        times = found[lasts]
        nearest = outputs[outputs.searchsorted(times * (1 - SAME_TIME)).clip(max=self._steps)]
        times = np.where(np.abs(nearest - times) <= SAME_TIME * nearest, nearest, times)
        before = found[firsts] - 4 * np.spacing(found[firsts])
        after = found[lasts] + 4 * np.spacing(found[lasts])
        return Segments(times, before, after, np.logical_or.reduceat(jumps, firsts))

    def is_seen(
        self, start: float, length: float, clip: Callable[[Array], Array], aim: float
    ) -> bool:
        """Whether the two halves of a step see all that the data do within it.

        Args:
            clip: Keeps times inside the step's segment.
        """
        halves = (start, start + length / 2)
        return all(s.is_seen(half, length / 2, clip, aim) for s in self._sampled for half in halves)


def _sites_of(load: VaryingLoad) -> list[Sites]:
    """The sites at which a load takes its data."""
    seen: list[Sites] = []

    def note(sites: Sites) -> Array:
        seen.append(sites)
        return np.zeros(())

    load.discretise(note)
    return seen


def _scattered(comm: Comm, everywhere: Sequence[Sites]) -> list[tuple[Sites, Array]]:
    """A few of the cells, each with a weight. Their places choose them, and no partition does."""
    centres = [sites.x.mean(axis=2) for sites in everywhere]
    extent = largest(comm, np.hstack([np.zeros((3, 0)), *centres])) or 1.0
    lots = [np.round(np.array([7919.1, 104729.3, 1299.7]) @ (x / extent) % 1, 6) for x in centres]
    mine = np.sort(np.concatenate([np.ones(1), *lots]))[:_WATCHED_CELLS]
    last = np.sort(np.concatenate(comm.allgather(mine)))[:_WATCHED_CELLS][-1]
    pairs = zip(everywhere, lots, strict=True)
    return [
        (sites.subset(lot <= last), 1 + lot[lot <= last] / (last or 1))
        for sites, lot in pairs
        if (lot <= last).any()
    ]
