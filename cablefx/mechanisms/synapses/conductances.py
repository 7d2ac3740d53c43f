"""The conductances of synapses at each step.

A sample at each step would miss part of the charge after a jump or a sharp rise. What it misses is
added to the first step after it, which keeps second order and shows nothing early.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cablefx.fem.data.functions import UNIFORM, Data, Signal
from cablefx.fem.data.gauges import Gauge
from cablefx.fem.data.time_grid import TimeGrid
from cablefx.fractional.breaks import ON_THE_GRID, step_containing
from cablefx.mechanisms.interface import Conductance, Reader, Step
from cablefx.mechanisms.steady import SteadyCurrent, slope_of
from cablefx.mechanisms.synapses.formulas import ConductanceFormula
from cablefx.support.arrays import Array
from cablefx.support.errors import RunError
from cablefx.support.state import Saved, Stored

# Equal time constants give the alpha function, which two that differ by this share resemble.
_LEAST_SPLIT = 1e-6
# An instant rise is this share of a step, which no exponential outlasts.
_INSTANT = 1e-12
# To know a function again, it is sampled once in each step, but at no more times than this.
_MOST_SAMPLES = 1000
_GOLDEN = 0.381966  # A place within a step that avoids round times.


@dataclass(frozen=True, eq=False)
class EventTrain:
    """A synapse at which each of the ascending `times` adds exp(-t/decay) - exp(-t/rise), scaled.

    Attributes:
        key: Its key in a case file.
        row: Its node's unknown, on the rank that owns it; elsewhere empty.
        weight: The peak of one event, in µS.
        times, rise, decay: In ms, with 0 ≤ `rise` ≤ `decay`.
    """

    key: str
    row: Array
    reversal: float
    times: Array
    weight: float
    rise: float
    decay: float


def _first_steps(times: Array, tau: float) -> Array:
    """The first step after each time."""
    return step_containing(times, tau) + 1


def _time_constants(events: EventTrain, tau: float) -> tuple[float, float]:
    rise = min(events.rise, events.decay * (1 - _LEAST_SPLIT))
    return events.decay, max(rise, _INSTANT * min(tau, events.decay))


def _amplitude(weight: float, decay: float, rise: float) -> float:
    """The factor on exp(-t/decay) - exp(-t/rise) that makes its peak the `weight`."""
    peak_time = math.log(decay / rise) * decay * rise / (decay - rise)
    return weight / (math.exp(-peak_time / decay) - math.exp(-peak_time / rise))


def _reader(
    gauge: Gauge, key: str, row: int, reversal: float, conductance: Callable[[float, float], float]
) -> Reader | None:
    """Read the synapse `key`, whose `conductance` in µS is a function of t and v."""
    if gauge.of == f"{key}.conductance":
        return lambda u, t: conductance(t, u[row])
    if gauge.of == f"{key}.current":
        return lambda u, t: conductance(t, u[row]) * (u[row] - reversal)
    return None


class EventSynapses(Conductance):
    """All the synapses that follow events and have one kind of memory.

    Each has two states, its sums of exponentials. They follow from the step, so none is saved.
    """

    state_count = 2

    def __init__(self, key: str, trains: Sequence[EventTrain], *, through: int | None) -> None:
        self.key = key
        self.through = through
        self._trains = [train for train in trains if len(train.row)]
        nodes = np.array([train.row[0] for train in self._trains], dtype=int)
        self.rows, self._sites = np.unique(nodes, return_inverse=True)
        self._reversals = np.array([train.reversal for train in self._trains])

    def at_rest(self, u: Array) -> Sequence[SteadyCurrent]:
        """No current, since the conductances decay."""
        return ()

    def rest_notes(self) -> Sequence[str]:
        """That the events are left out."""
        return ["synapses that follow events are closed at rest, so the impedance leaves them out"]

    def start(self, settled: Array, grid: TimeGrid, first: int) -> None:
        """Find each event's step, and sum the events before step `first`."""
        trains = self._trains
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
        self._missed = (signed * missed).sum(axis=1)
        self._decay = np.exp(-tau / constants)

        self._next = int(self._steps.searchsorted(first))
        past = slice(self._next)
        waits = (first - 1 - self._steps[past, None]) * tau
        self._sums = np.zeros_like(constants)
        np.add.at(self._sums, self._owners[past], self._entries[past] * np.exp(-waits / own[past]))

    def advance(self, step: Step) -> None:
        """Let the conductances decay, and add the step's events."""
        each = self._conductances_at(step.number)
        self.conductance = np.bincount(self._sites, each, len(self.rows))
        self.drive = np.bincount(self._sites, each * self._reversals, len(self.rows))

    def reader(self, gauge: Gauge) -> Reader | None:
        """Read a synapse's own conductance or current, without what a step adds for its events."""
        keys = [train.key for train in self._trains]
        if (key := gauge.of.rpartition(".")[0]) not in keys:
            return None
        index = keys.index(key)
        train = self._trains[index]
        return _reader(
            gauge, key, train.row[0], train.reversal, lambda t, v: self._sums[index].sum()
        )

    def save(self) -> Stored:
        """Nothing, since `start` finds the sums again."""
        return Stored()

    def restore(self, saved: Saved) -> None:
        """Do nothing, since `start` has found the sums."""

    def _conductances_at(self, step: int) -> Array:
        """Each synapse's conductance in µS."""
        self._sums *= self._decay
        new = slice(self._next, self._steps.searchsorted(step, side="right"))
        if new.stop == new.start:
            return self._sums[:, 0] + self._sums[:, 1]
        self._next = int(new.stop)
        np.add.at(self._sums, self._owners[new], self._entries[new])
        conductances: Array = self._sums.sum(axis=1)
        np.add.at(conductances, self._owners[new], self._missed[new])
        return conductances


class FormulaSynapse(Conductance):
    """A synapse whose conductance in µS is a `formula` of t and v.

    Its state is that conductance, which each step takes at the predicted voltage and then holds.

    Args:
        row: Its node's unknown, on the rank that owns it; elsewhere empty.
        signal: The formula at one voltage, which knows its jumps.
        voltages: The range in mV within which the formula is sampled.
    """

    state_count = 1

    def __init__(
        self,
        key: str,
        row: Array,
        reversal: float,
        formula: ConductanceFormula,
        signal: Signal,
        voltages: tuple[float, float],
        *,
        through: int | None,
    ) -> None:
        self.key = key
        self.rows = row
        self.through = through
        self._reversal = reversal
        self._function = formula
        self._signal = signal
        self._voltages = voltages

    def at_rest(self, u: Array) -> Sequence[SteadyCurrent]:
        """The current with the conductance of t = 0, which follows the voltage at once."""

        def conductance(v: Array) -> Array:
            return np.array([self._function(0.0, voltage) for voltage in v.tolist()])

        held = conductance(u)
        slope = held + (u - self._reversal) * slope_of(conductance, u)
        current = held * (self._reversal - u)
        return [SteadyCurrent(self.through, self.rows, current, held, lambda _: slope)]

    def rest_notes(self) -> Sequence[str]:
        """That time stands still, if the formula may depend on it."""
        note = f"{self.key}.conductance: the impedance takes its value at t = 0"
        return [] if self._signal.is_constant else [note]

    def start(self, settled: Array, grid: TimeGrid, first: int) -> None:
        """Find the step after each jump."""
        self._tau = grid.tau
        breaks = self._signal.breaks(grid.end, grid.steps)
        self._breaks = breaks[breaks > ON_THE_GRID * grid.tau]
        self._steps = _first_steps(self._breaks, grid.tau)

    def advance(self, step: Step) -> None:
        """Take the conductance at the step's predicted voltage."""
        voltages = step.predicted[self.rows].tolist()
        self.conductance = np.array([self._at(step.number, voltage) for voltage in voltages])
        self.drive = self._reversal * self.conductance

    def save(self) -> Stored:
        """Nothing, since each step takes the conductance anew."""
        return Stored()

    def restore(self, saved: Saved) -> None:
        """Do nothing, since each step takes the conductance anew."""

    def reader(self, gauge: Gauge) -> Reader | None:
        """Read the conductance or the current, just before any jump at the step's time."""
        if not len(self.rows):
            return None
        margin = 2 * ON_THE_GRID * self._tau
        return _reader(
            gauge, self.key, self.rows[0], self._reversal, lambda t, v: self._checked(t - margin, v)
        )

    def frozen(self) -> Sequence[Data]:
        """The conductance near the resting voltage. Steps allow for a staircase exactly."""
        signal = self._signal
        return [] if signal.is_staircase else [Data(signal.key, ((signal, UNIFORM),))]

    def samples(self, unknown_keys: Array, grid: TimeGrid) -> Iterator[tuple[Array, Array]]:
        """The conductance at scattered times and voltages, on the rank that has the synapse."""
        low, high = self._voltages
        count = min(grid.steps, _MOST_SAMPLES)
        numbers = np.arange(count if len(self.rows) else 0)
        times = (numbers + _GOLDEN) * grid.end / count
        voltages = low + (high - low) * ((numbers + 1) * _GOLDEN % 1)
        yield np.array(list(map(self._function, times, voltages))), numbers

    def _at(self, step: int, voltage: float) -> float:
        """The conductance in µS just before the step's time, with what its jumps would lose."""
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
                f"{self.key}.conductance is {value:.4g} at v = {voltage:.4g} mV. Make it finite, "
                "and zero or positive."
            )
        return value
