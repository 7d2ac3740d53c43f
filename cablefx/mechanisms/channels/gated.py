"""Ion channels, whose gates advance exponentially at the voltage in the middle of each step."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from cablefx.fem.data.gauges import Gauge
from cablefx.fem.data.time_grid import TimeGrid
from cablefx.mechanisms.interface import Conductance, Reader, Step
from cablefx.mechanisms.steady import SteadyCurrent, slope_of
from cablefx.support.arrays import Array
from cablefx.support.errors import RunError
from cablefx.support.state import Saved, Stored, Vectors

# The table reaches this far to either side of 0 mV. Beyond, the formulas are evaluated.
_REACH = 200.0
# Entries for each mV. Straight lines between them miss a rate that grows e-fold in 5 mV by 1e-6.
_PER_MILLIVOLT = 64


@dataclass(frozen=True, eq=False)
class GatingVariable:
    """x' = rate(v) (steady(v) - x), which multiplies its channel's conductance by x^`power`.

    Attributes:
        kinetics: From voltages in mV to the steady values and the rates per ms. Both are NaN where
            the gate is malformed.
    """

    key: str
    power: int
    kinetics: Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True)
class ChannelProbe:
    """What a gauge needs of a channel, on the gauge's own membrane.

    Attributes:
        gate: The index of the gate that it reports, if it reports one.
        density: The peak conductance in S/cm².
        reversal: In mV, if it reports the current. Otherwise it reports the open conductance.
    """

    gate: int | None
    density: float
    reversal: float | None


@dataclass(frozen=True, eq=False)
class InsertedChannel:
    """A channel on a mesh, with the outward current g Π x^power (v - `reversal`) in nA.

    Attributes:
        conductances: g in µS at each of this rank's unknowns: the density times the membrane that
            the node stands for.
        reversal: In mV: one number, or one for each unknown.
        rows: The unknowns at which its gates are followed: where it conducts, or a gauge sits.
        probes: By the name of each gauge that reads it.
    """

    key: str
    conductances: Array
    reversal: float | Array
    gates: tuple[GatingVariable, ...]
    through: int | None
    rows: Array
    probes: Mapping[str, ChannelProbe]


def _updates(gates: Sequence[GatingVariable], voltages: Array, tau: float) -> Array:
    """The a and b of x ← a + b x over one step, as (a or b, gate, voltage)."""
    steady, rate = np.array([gate.kinetics(voltages) for gate in gates]).swapaxes(0, 1)
    return np.array([-steady * np.expm1(-tau * rate), np.exp(-tau * rate)])


def _at_rest(channel: InsertedChannel, rows: Array, v: Array) -> SteadyCurrent:
    """Y(s) = g + (v - reversal) Σ (∂g/∂x) steady'(v) rate / (rate + s), over the gates x."""
    gates = channel.gates
    shape = (len(gates), len(v))
    steady, rates = np.reshape([g.kinetics(v) for g in gates], (len(gates), 2, len(v))).swapaxes(
        0, 1
    )
    slopes = np.reshape([slope_of(partial(_steady, gate), v) for gate in gates], shape)
    powers = np.reshape([gate.power for gate in gates], (-1, 1))
    peak = channel.conductances[rows]
    force = v - np.broadcast_to(channel.reversal, channel.conductances.shape)[rows]
    shares = steady**powers
    conductance = peak * shares.prod(axis=0)
    others = np.reshape([np.delete(shares, k, 0).prod(axis=0) for k in range(len(gates))], shape)
    gains = force * peak * others * powers * steady ** (powers - 1) * slopes
    return SteadyCurrent(
        channel.through,
        rows,
        -conductance * force,
        conductance,
        lambda s: conductance + (gains * rates / (rates + s)).sum(axis=0),
    )


def _steady(gate: GatingVariable, v: Array) -> Array:
    return gate.kinetics(v)[0]


class GatedChannels(Conductance):
    """Channels that lie on the same unknowns with the same memory, and so share their look-ups."""

    def __init__(self, channels: Sequence[InsertedChannel]) -> None:
        self.key = channels[0].key
        self.through = channels[0].through
        self.rows = channels[0].rows
        self._is_everywhere = len(self.rows) == len(channels[0].conductances)
        self._channels = channels
        self._gates = [gate for channel in channels for gate in channel.gates]
        self._peaks = [channel.conductances[self.rows] for channel in channels]
        self._reversals = [
            given[self.rows] if isinstance(given := channel.reversal, np.ndarray) else given
            for channel in channels
        ]
        self.state_count = len(self._gates)
        if not self._gates:
            self._add_up(iter(()))

    def initial_states(self, u: Array) -> Array:
        """Each gate's steady value."""
        return np.reshape([gate.kinetics(u)[0] for gate in self._gates], (self.state_count, len(u)))

    def at_rest(self, u: Array) -> Sequence[SteadyCurrent]:
        """Each channel's current, with its gates at their steady values."""
        return [_at_rest(channel, self.rows, u) for channel in self._channels]

    def start(self, settled: Array, grid: TimeGrid, first: int) -> None:
        """Tabulate what one step does to each gate."""
        super().start(settled, grid, first)
        self._require_finite(settled[self.rows])
        if self._gates:
            entries = np.arange(-_REACH * _PER_MILLIVOLT, _REACH * _PER_MILLIVOLT + 1)
            updates = _updates(self._gates, entries / _PER_MILLIVOLT, self.tau)
            # As (value or slope, a or b, gate, entry).
            self._table = np.array([updates[..., :-1], np.diff(updates)])

    def advance(self, step: Step) -> None:
        """Move the gates at the voltage in the middle of the step, which is second order."""
        if not self._gates:
            return
        if step.number:
            self._move_gates(step.middle if self._is_everywhere else step.middle[self.rows])
        self._add_up(iter(self.states))

    def _move_gates(self, own: Array) -> None:
        if np.abs(own).max(initial=0) < _REACH:
            positions = (own + _REACH) * _PER_MILLIVOLT
            entries = positions.astype(np.intp)
            values, slopes = self._table.take(entries, axis=-1, mode="clip")
            slopes *= positions - entries
            values += slopes
        else:
            values = _updates(self._gates, own, self.tau)
        self.states *= values[1]
        self.states += values[0]
        self._require_finite(own)

    def _require_finite(self, voltages: Array) -> None:
        if np.isfinite(self.states.sum()):
            return
        gate, node = np.argwhere(~np.isfinite(self.states))[0]
        raise RunError(
            f"{self._gates[gate].key} is negative or not finite at v = {voltages[node]:.4g} mV. "
            "Correct its formulas, or check the currents that drive the cell there."
        )

    def _add_up(self, states: Iterator[Array]) -> None:
        """Set the conductance and the drive from the gates' `states`."""
        self.conductance, self.drive = np.zeros((2, len(self.rows)))
        for channel, peak, reversal in zip(
            self._channels, self._peaks, self._reversals, strict=True
        ):
            conductance = peak.copy()
            for gate in channel.gates:
                state = next(states)
                for _ in range(gate.power):  # Far quicker than a general power.
                    conductance *= state
            self.conductance += conductance
            conductance *= reversal
            self.drive += conductance

    def reader(self, gauge: Gauge) -> Reader | None:
        """Read a gate, or a channel's open conductance in S/cm² or its current in mA/cm²."""
        first = 0
        for channel in self._channels:
            if probe := channel.probes.get(gauge.name):
                break
            first += len(channel.gates)
        else:
            return None
        columns, weights = gauge.interpolator(self.rows)
        own = slice(first, first + len(channel.gates))
        powers = np.reshape([gate.power for gate in channel.gates], (-1, 1))

        def read(u: Array, t: float) -> float:
            gates = self.states[own, columns]
            if probe.gate is not None:
                return float(weights @ gates[probe.gate])
            values = (gates**powers).prod(axis=0)
            if probe.reversal is not None:
                values *= u[gauge.point.rows] - probe.reversal
            return probe.density * float(weights @ values)

        return read

    def _datasets(self) -> Iterator[tuple[str, Array]]:
        """Each channel's gates under their name in a checkpoint, which ignores the grouping."""
        ends = np.cumsum([len(channel.gates) for channel in self._channels])
        for channel, states in zip(self._channels, np.split(self.states, ends[:-1]), strict=True):
            if channel.gates:
                yield f"gates of {channel.key}".replace("/", "%2F"), states

    def save(self) -> Stored:
        """The gates, for a checkpoint."""
        return Stored(vectors={k: Vectors(len(x), x, self.rows) for k, x in self._datasets()})

    def restore(self, saved: Saved) -> None:
        """Restore the gates from a checkpoint."""
        for name, states in self._datasets():
            states[:] = list(saved.vectors(name, self.rows))
