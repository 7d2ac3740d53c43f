"""Loads that depend on the solution at their own place: reactions, ion channels and synapses.

All act at the nodes. Here u and the voltage are the values that users see, with the resting value.
A load that has memory goes through the leak's derivative, and any other is plain.
"""

from collections.abc import Callable
from dataclasses import dataclass

from cablefx.fem.data.functions import Breaks, no_times
from cablefx.linalg.matrix import Matrix
from cablefx.support.arrays import Array

# From u at this rank's unknowns and the time, to a value at each.
type Nodal = Callable[[Array, float], Array]


@dataclass(frozen=True, eq=False)
class Reaction:
    """The load `mass` @ F(u, t), where `mass` is the matrix of (u, v).

    Attributes:
        value, slope: F and ∂F/∂u. They may return values that are not finite.
    """

    value: Nodal
    slope: Nodal
    mass: Matrix
    has_memory: bool


@dataclass(frozen=True, eq=False)
class Gate:
    """x' = rate(v) (steady(v) - x), which multiplies its channel's conductance by x^`power`.

    Attributes:
        kinetics: From voltages in mV to the steady values and the rates per ms. Both are NaN where
            the gate is malformed.
    """

    key: str
    power: int
    kinetics: Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Channel:
    """The outward current g Π x^power (v - `reversal`), in nA.

    Attributes:
        conductances: g in µS at each of this rank's unknowns: the density times the membrane that
            the node stands for.
    """

    key: str
    conductances: Array
    reversal: float
    gates: tuple[Gate, ...]
    has_memory: bool


@dataclass(frozen=True, eq=False)
class Events:
    """Each of the ascending `times` adds a conductance ∝ exp(-t/decay) - exp(-t/rise).

    Its peak is `weight`, in µS. The times are in ms, and 0 ≤ `rise` ≤ `decay`.
    """

    times: Array
    weight: float
    rise: float
    decay: float


@dataclass(frozen=True, eq=False)
class Synapse:
    """The outward current g (v - `reversal`) at one node.

    Attributes:
        row: That node's unknown, on the rank that owns it; elsewhere empty.
        conductance: g in µS, by its events or as a function of t and v.
        breaks: Of such a function.
    """

    key: str
    row: Array
    reversal: float
    conductance: Events | Callable[[float, float], float]
    has_memory: bool
    breaks: Breaks = no_times


@dataclass(frozen=True, eq=False)
class Local:
    """All the local loads of a problem.

    Attributes:
        settled_at: The voltage at each of this rank's unknowns for which the gates start steady.
            It is that before any clamp or point charge acts. None means u at t = 0.
    """

    reaction: Reaction | None = None
    channels: tuple[Channel, ...] = ()
    synapses: tuple[Synapse, ...] = ()
    settled_at: Array | None = None

    @property
    def key(self) -> str | None:
        """That of the first, for messages; None if there are none."""
        if self.reaction:
            return "model.reaction"
        keys = [channel.key for channel in self.channels] + [given.key for given in self.synapses]
        return keys[0] if keys else None

    @property
    def has_memory(self) -> bool:
        """Whether any of them has."""
        return (
            bool(self.reaction and self.reaction.has_memory)
            or any(channel.has_memory for channel in self.channels)
            or any(synapse.has_memory for synapse in self.synapses)
        )
