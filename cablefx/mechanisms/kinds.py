"""Every kind of mechanism. Each is a function that finds its own keys in the problem."""

from collections.abc import Callable, Iterable

from cablefx.fem.data.inputs import Inputs
from cablefx.mechanisms.channels.reading import channels_of
from cablefx.mechanisms.interface import Mechanism
from cablefx.mechanisms.reaction.reading import reaction_of
from cablefx.mechanisms.synapses.reading import synapses_of

KINDS: tuple[Callable[[Inputs], Iterable[Mechanism]], ...] = (
    reaction_of,
    channels_of,
    synapses_of,
)


def mechanisms_of(inputs: Inputs) -> tuple[Mechanism, ...]:
    """The problem's mechanisms on its space, in the same order on all ranks."""
    return tuple(mechanism for kind in KINDS for mechanism in kind(inputs))
