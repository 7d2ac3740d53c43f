"""The conductances of synapses at each step.

A sample at each step would miss part of the charge after a jump or a sharp rise. What it misses is
added to the first step after it, which keeps second order and shows nothing early.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from cablefx.fem.local import Events, Synapse
from cablefx.fractional.breaks import ON_THE_GRID, step_containing
from cablefx.solver.grid import TimeGrid
from cablefx.support.arrays import Array
from cablefx.support.errors import RunError

# Equal time constants give the alpha function, which two that differ by this share resemble.
_LEAST_SPLIT = 1e-6
# An instant rise is this share of a step, which no exponential outlasts.
_INSTANT = 1e-12


def _first_steps(times: Array, tau: float) -> Array:
    """The first step after each time."""
    return step_containing(times, tau) + 1


def _time_constants(events: Events, tau: float) -> tuple[float, float]:
    rise = min(events.rise, events.decay * (1 - _LEAST_SPLIT))
    return events.decay, max(rise, _INSTANT * min(tau, events.decay))


def _amplitude(weight: float, decay: float, rise: float) -> float:
    """The factor on exp(-t/decay) - exp(-t/rise) that makes its peak the `weight`."""
    peak_time = math.log(decay / rise) * decay * rise / (decay - rise)
    return weight / (math.exp(-peak_time / decay) - math.exp(-peak_time / rise))


class EventTrains:
    """Synapses that follow events. Each has two sums of exponentials, from before step `first`."""

    def __init__(self, trains: Sequence[Events], grid: TimeGrid, first: int) -> None:
        tau = grid.tau
        constants = np.reshape([_time_constants(events, tau) for events in trains], (-1, 2))
        amplitudes = [
            _amplitude(e.weight, *pair) for e, pair in zip(trains, constants, strict=True)
        ]
        times = np.concatenate([np.zeros(0), *(events.times for events in trains)])
        owners = np.repeat(np.arange(len(trains)), [len(events.times) for events in trains])
        order = np.argsort(times, kind="stable")
        order = order[times[order] < grid.end]
        times = times[order]
        self._owners = owners[order]
        self._steps = _first_steps(times.clip(-tau), tau)

        own = constants[self._owners]
        signed = np.outer(np.array(amplitudes)[self._owners], [1, -1])
        shares = np.exp(-(self._steps * tau - times)[:, None] / own)
        self._entries = signed * shares
        # An exponential's integral over τ, less the sum of its samples.
        missed = own / tau + shares / np.expm1(-tau / own)
        self._missed = (signed * missed).sum(axis=1) * (self._steps > 0)
        self._decay = np.exp(-tau / constants)

        self._next = int(self._steps.searchsorted(first))
        past = slice(self._next)
        waits = (first - 1 - self._steps[past, None]) * tau
        self._sums = np.zeros_like(constants)
        np.add.at(self._sums, self._owners[past], self._entries[past] * np.exp(-waits / own[past]))

    def at(self, step: int) -> Array:
        """In µS. The steps must be asked for in order, once."""
        self._sums *= self._decay
        new = slice(self._next, self._steps.searchsorted(step, side="right"))
        if new.stop == new.start:
            return self._sums[:, 0] + self._sums[:, 1]
        self._next = int(new.stop)
        np.add.at(self._sums, self._owners[new], self._entries[new])
        conductances: Array = self._sums.sum(axis=1)
        np.add.at(conductances, self._owners[new], self._missed[new])
        return conductances


class GivenConductance:
    """A synapse whose conductance is a `function` of t and v."""

    def __init__(
        self, synapse: Synapse, function: Callable[[float, float], float], grid: TimeGrid
    ) -> None:
        self._key = synapse.key
        self._function = function
        self._tau = grid.tau
        breaks = synapse.breaks(grid.end, grid.steps)
        self._breaks = breaks[breaks > ON_THE_GRID * grid.tau]
        self._steps = _first_steps(self._breaks, grid.tau)

    def at(self, step: int, voltage: float) -> float:
        """In µS, just before the step's time."""
        margin = 2 * ON_THE_GRID * self._tau
        t = step * self._tau
        conductance = self._checked(t - margin if step else margin, voltage)
        for time in self._breaks[slice(*self._steps.searchsorted([step, step + 1]))].tolist():
            jump = self._checked(time + margin, voltage) - self._checked(time - margin, voltage)
            conductance += jump * ((t - time) / self._tau - 0.5)
        return conductance

    def _checked(self, t: float, voltage: float) -> float:
        value = float(self._function(max(t, 0.0), voltage))
        if not 0 <= value < math.inf:
            raise RunError(
                f"{self._key}.conductance is {value:.4g} at v = {voltage:.4g} mV. Make it finite, "
                "and zero or positive."
            )
        return value
