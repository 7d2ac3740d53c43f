"""A neuron's ion channels, as conductances at the nodes."""

from collections.abc import Hashable, Iterator, Mapping

import numpy as np

from cablefx.expressions.tree import Node
from cablefx.fem import quadrature
from cablefx.fem.checks import thin
from cablefx.fem.data.functions import Profile, constant_value, restricted
from cablefx.fem.data.gauges import Gauge
from cablefx.fem.data.inputs import Inputs
from cablefx.fem.space import Space
from cablefx.mechanisms.channels.gated import (
    ChannelProbe,
    GatedChannels,
    GatingVariable,
    InsertedChannel,
)
from cablefx.model.channels import LARGEST, Channel
from cablefx.model.kinetics import shown
from cablefx.model.orders import order_text
from cablefx.model.passive import US_PER_UM2
from cablefx.neuron.tracing import TYPE_NAMES
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError
from cablefx.support.parallel import together

# In S/cm². A node of Ranvier has about 3; a density in mS/cm² or pS/µm² is often far above.
_DENSEST = 30.0


def channels_of(inputs: Inputs) -> list[GatedChannels]:
    """The problem's channels, grouped by where they lie."""
    groups: dict[Hashable, list[InsertedChannel]] = {}
    places: dict[bytes, int] = {}
    channels = inputs.problem.ion_channels()
    gauges = {name: _gauges_of(inputs, name, given) for name, given in channels.items()}
    # All channels follow their gates at all gauges, so that these split no group.
    is_gauged = np.zeros(inputs.space.owned, bool)
    for gauge in (gauge for own in gauges.values() for gauge in own):
        is_gauged[gauge.point.rows] = True
    for name, given in channels.items():
        for channel in _in_each_zone(inputs, f"channels.{name}", given, gauges[name], is_gauged):
            place = places.setdefault(channel.rows.tobytes(), len(places))
            on_all_ranks = tuple(inputs.space.comm.allgather(place))
            groups.setdefault((on_all_ranks, channel.through), []).append(channel)
    return [GatedChannels(channels) for channels in groups.values()]


def _gauges_of(inputs: Inputs, name: str, given: Channel) -> dict[Gauge, str]:
    """The gauges that read a channel, each with the gate's name, "current" or "conductance"."""
    parts = {f"{name}.{part}": part for part in (*given.gates, "current", "conductance")}
    return {gauge: parts[gauge.of] for gauge in inputs.gauges if gauge.of in parts}


def _in_each_zone(
    inputs: Inputs, key: str, given: Channel, gauges: Mapping[Gauge, str], is_gauged: Array
) -> Iterator[InsertedChannel]:
    """A channel for each of its memories, with ∫ density × spines × shape function in µS."""
    space = inputs.space
    names = inputs.read.names
    table: dict[str, Node | float] = {**given.densities(names)}
    if not any(region.casefold() == "default" for region in table):
        table["default"] = 0.0
    density = inputs.read.profile(f"{key}.conductance", table)
    peak = _checked_peak(space, f"{key}.conductance", density)
    inputs.diagnostics.warn(thin.profile_notes(space, f"{key}.conductance", density))

    reversal = _reversal(inputs, key, given, density)
    memories = inputs.memories(given.memory)
    by_memory = {
        through: inputs.over_membrane(restricted(density, labels), US_PER_UM2)
        for through, labels in memories.items()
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
        labels = memories[through]
        at_nodes: float | Array | None = constant_value(reversal)
        if at_nodes is None:  # Where regions meet, each counts by its conductance.
            drive = restricted(lambda sites: density(sites) * reversal(sites), labels)
            drives = inputs.over_membrane(drive, US_PER_UM2)
            at_nodes = drives / np.where(conductances, conductances, 1)
        probes = {
            gauge.name: _probe(inputs, key, given, gauge, part, density, reversal)
            for gauge, part in gauges.items()
            if labels is None or gauge.label in labels
        }
        rows = np.flatnonzero((conductances != 0) | is_gauged)
        yield InsertedChannel(name, conductances, at_nodes, gates, through, rows, probes)


def _reversal(inputs: Inputs, key: str, given: Channel, density: Profile) -> Profile:
    """A channel's reversal potential. A table must cover the regions in which the channel lies."""
    table = given.reversal
    if isinstance(table, Mapping) and not any(name.casefold() == "default" for name in table):
        is_bare = inputs.read.profile(f"{key}.reversal", dict.fromkeys(table, 0.0) | {"default": 1})
        mine = {
            label
            for sites, _ in quadrature.for_data(inputs.space)
            for label in sites.labels[sites.full(is_bare(sites) * density(sites)).any(axis=1)]
        }
        if bare := set().union(*inputs.space.comm.allgather(mine)):
            raise InputError(
                f"{key}.reversal: the channel lies in region "
                f"'{TYPE_NAMES.get(min(bare), min(bare))}', which has no value. Give it one, or "
                "add `default`."
            )
        table = {**table, "default": 0.0}
    return inputs.read.profile(f"{key}.reversal", table)


def _probe(
    inputs: Inputs,
    key: str,
    given: Channel,
    gauge: Gauge,
    part: str,
    density: Profile,
    reversal: Profile,
) -> ChannelProbe:
    """What a `gauge` needs to read a `part` of a channel. One outside the channel is warned of."""
    peak = gauge.value(density)
    if not peak and _regions_named(given):
        region = TYPE_NAMES.get(gauge.label, gauge.label)
        inputs.diagnostics.warn(
            [f"probes.{gauge.name}: {key} has no conductance at this place, in region {region}"]
        )
    gate = list(given.gates).index(part) if part in given.gates else None
    return ChannelProbe(gate, peak, gauge.value(reversal) if part == "current" else None)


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
        f"reversal {order_text(channel.reversal)} mV, memory {channel.memory}"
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
