"""Every kind of mechanism. Each is a function that finds its own keys in the problem."""

from collections.abc import Callable, Iterable

from cablefx.fem.data.inputs import Inputs
from cablefx.mechanisms.channels.reading import channels_of
from cablefx.mechanisms.interface import Mechanism
from cablefx.mechanisms.reaction.reading import reaction_of
from cablefx.mechanisms.synapses.reading import synapses_of
from cablefx.model.neuron import Neuron


def _from_mod_files(inputs: Inputs) -> list[Mechanism]:
    cell = inputs.problem
    if not (isinstance(cell, Neuron) and cell.mechanisms):
        return []
    from cablefx.mechanisms.nmodl.reading import ensemble_of  # Few cases need it.

    return [ensemble_of(inputs, cell)]


KINDS: tuple[Callable[[Inputs], Iterable[Mechanism]], ...] = (
    reaction_of,
    channels_of,
    synapses_of,
    _from_mod_files,
)


def mechanisms_of(inputs: Inputs) -> tuple[Mechanism, ...]:
    """The problem's mechanisms on its space, in the same order on all ranks."""
    return tuple(mechanism for kind in KINDS for mechanism in kind(inputs))
