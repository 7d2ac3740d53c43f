"""A neuron's synapses, each at its node."""

from functools import partial
from pathlib import Path

import numpy as np

from cablefx.expressions.tree import number
from cablefx.expressions.voltage import parse_with_voltage
from cablefx.fem import local
from cablefx.fem.conductances import from_expression, from_function
from cablefx.fem.data.functions import Signal
from cablefx.fem.data.inputs import Inputs
from cablefx.model.synapses import Synapse
from cablefx.support.arrays import Array
from cablefx.support.errors import at
from cablefx.support.parallel import from_root, together
from cablefx.tables.events import read_events


def synapses_of(inputs: Inputs) -> tuple[local.Synapse, ...]:
    """Each synapse, with one line for them all among the remarks."""
    given = inputs.problem.all_synapses()
    if not given:
        return ()
    files: dict[str, Array] = {}
    synapses = tuple(
        _synapse(inputs, f"synapse[{index}]", synapse, files) for index, synapse in enumerate(given)
    )
    trains = [s.conductance.times for s in synapses if isinstance(s.conductance, local.Events)]
    events = sum(int((times < inputs.read.end).sum()) for times in trains)
    counted = f", with {events:,} event{'s' * (events != 1)} before the end" if trains else ""
    inputs.remarks.facts.append(f"synapses: {len(synapses):,}{counted}")
    return synapses


def _synapse(inputs: Inputs, key: str, given: Synapse, files: dict[str, Array]) -> local.Synapse:
    point = inputs.point(f"{key}.at", given.at)
    # The mesh has a node there, whose shape function is 1 where all others are 0.
    row = point.rows[point.weights > 0.5]
    has_memory = given.memory == "membrane" or inputs.problem.is_caputo
    synapse = partial(local.Synapse, key, row, given.reversal, has_memory=has_memory)
    formula = given.conductance
    if formula is None:
        return synapse(_events(inputs, key, given, files))
    key = f"{key}.conductance"
    end = inputs.read.end
    voltages = inputs.problem.voltage_range()
    if callable(formula):
        with together(inputs.space.comm):
            function = from_function(key, formula, end, voltages)
        return synapse(function)
    names = inputs.read.names
    node = parse_with_voltage(formula, names, "tv") if isinstance(formula, str) else number(formula)
    breaks = Signal.of(key, node).breaks
    return synapse(from_expression(key, node, end, voltages), breaks=breaks)


def _events(inputs: Inputs, key: str, given: Synapse, files: dict[str, Array]) -> local.Events:
    """`files` holds those that have been read, since many synapses may share one."""
    if given.file and given.file not in files:
        with at(f"{key}.times"):
            events = from_root(inputs.space.comm, partial(read_events, Path(given.file)))
        inputs.remarks.facts.append(f"{key}.times: {events.describe()}")
        inputs.remarks.warn([f"{key}.times: {note}" for note in events.notes])
        if not events.times.size:
            inputs.remarks.warn([f"{key}.times: the file has no events, so the synapse is silent"])
        files[given.file] = events.times
    times = np.sort(files[given.file] if given.file else np.array(given.times, dtype=float))
    assert given.weight is not None and given.decay is not None
    return local.Events(times, given.weight, given.rise or 0.0, given.decay)
