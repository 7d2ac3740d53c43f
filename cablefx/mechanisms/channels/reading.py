"""A neuron's ion channels, as conductances at the nodes."""

from collections.abc import Hashable, Iterator, Mapping

import numpy as np

from cablefx.expressions.tree import Node
from cablefx.fem import quadrature
from cablefx.fem.checks import thin
from cablefx.fem.data.functions import Profile, constant_value, restricted
from cablefx.fem.data.inputs import Inputs
from cablefx.fem.space import Space
from cablefx.mechanisms.channels.gated import GatedChannels, GatingVariable, InsertedChannel
from cablefx.model.channels import LARGEST, Channel
from cablefx.model.kinetics import shown
from cablefx.model.passive import US_PER_UM2
from cablefx.support.errors import InputError
from cablefx.support.parallel import together

# In S/cm². A node of Ranvier has about 3; a density in mS/cm² or pS/µm² is often far above.
_DENSEST = 30.0


def channels_of(inputs: Inputs) -> list[GatedChannels]:
    """The problem's channels, grouped by where they lie."""
    groups: dict[Hashable, list[InsertedChannel]] = {}
    places: dict[bytes, int] = {}
    for name, given in inputs.problem.ion_channels().items():
        for channel in _in_each_zone(inputs, f"channels.{name}", given):
            place = places.setdefault((channel.conductances != 0).tobytes(), len(places))
            on_all_ranks = tuple(inputs.space.comm.allgather(place))
            groups.setdefault((on_all_ranks, channel.through), []).append(channel)
    return [GatedChannels(channels) for channels in groups.values()]


def _in_each_zone(inputs: Inputs, key: str, given: Channel) -> Iterator[InsertedChannel]:
    """A channel for each of its memories, with ∫ density × spines × shape function in µS."""
    space = inputs.space
    names = inputs.read.names
    table: dict[str, Node | float] = {**given.densities(names)}
    if not any(region.casefold() == "default" for region in table):
        table["default"] = 0.0
    density = inputs.read.profile(f"{key}.conductance", table)
    peak = _checked_peak(space, f"{key}.conductance", density)
    inputs.diagnostics.warn(thin.profile_notes(space, f"{key}.conductance", density))

    by_memory = {
        through: inputs.over_membrane(restricted(density, labels), US_PER_UM2)
        for through, labels in inputs.memories(given.memory).items()
    }
    total = space.comm.allreduce(float(np.sum(list(by_memory.values()))))
    inputs.diagnostics.facts.append(f"{key}: {_described(given, total)}")
    if not total and (named := _regions_named(given)):
        inputs.diagnostics.warn([f"{key} lies on no membrane, so it has no effect; check {named}"])
    if peak > _DENSEST:
        inputs.diagnostics.warn(
            [f"{key}.conductance reaches {peak:.4g} S/cm²; if that is in mS/cm², divide it by 1000"]
        )
    gates = tuple(
        GatingVariable(
            f"{key}.gates.{name}", gate.power, gate.kinetics(f"{key}.gates.{name}", names)
        )
        for name, gate in given.gates.items()
    )
    for number, (through, conductances) in enumerate(by_memory.items(), 1):
        name = key if number == 1 else f"{key} (zone {number})"
        yield InsertedChannel(name, conductances, given.reversal, gates, through)


def _regions_named(channel: Channel) -> str | None:
    """What places a channel, in words; None if its conductance is plainly zero."""
    given = channel.conductance
    if isinstance(given, Mapping):
        return f"its regions, {', '.join(given)}" if any(given.values()) else None
    return "the range of its expression" if given else None


def _described(channel: Channel, total: float) -> str:
    gates = " ".join(
        name if gate.power == 1 else f"{name}^{gate.power}" for name, gate in channel.gates.items()
    )
    return (
        f"{total:.6g} µS in all, {f'gates {gates}' if gates else 'no gates'}, "
        f"reversal {channel.reversal:g} mV, memory {channel.memory}"
    )


def _checked_peak(space: Space, key: str, density: Profile) -> float:
    """The largest density. One that is negative or undefined somewhere is refused."""
    if (value := constant_value(density)) is not None:
        return value
    peak = 0.0
    faults: list[tuple[float, float]] = []
    for sites, _ in quadrature.for_data(space):
        values = sites.full(density(sites))
        is_wrong = ~((values >= 0) & (values <= LARGEST))
        peak = max(peak, values.max(initial=0, where=~is_wrong))
        if is_wrong.any():
            distances = sites.medium.variables(sites.cells, sites.reference)["distance"]
            faults += zip(sites.full(distances)[is_wrong], values[is_wrong], strict=True)
    with together(space.comm):
        if faults:
            distance, wrong = min(faults)
            raise InputError(
                f"{key}: it is {shown(wrong)} at distance {distance:.4g} µm. Keep it finite, and "
                "zero or positive, on the whole cell, as max(0, ...) does."
            )
    return float(np.max(space.comm.allgather(peak)))
