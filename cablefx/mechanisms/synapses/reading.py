"""A neuron's synapses, each at its node."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path

import numpy as np

from cablefx.expressions.tree import number
from cablefx.expressions.unknown import substituted
from cablefx.expressions.voltage import parse_with_voltage
from cablefx.fem.data.functions import Signal
from cablefx.fem.data.inputs import Inputs
from cablefx.mechanisms.interface import Mechanism
from cablefx.mechanisms.synapses.conductances import EventSynapses, EventTrain, FormulaSynapse
from cablefx.mechanisms.synapses.formulas import from_expression, from_function
from cablefx.model.synapses import Synapse
from cablefx.support.arrays import Array
from cablefx.support.errors import at
from cablefx.support.parallel import from_root, together

# In mV. Added to the resting voltage, this gives one at which no ordinary formula is 0/0.
_OFF_ROUND = 0.3719


def synapses_of(inputs: Inputs) -> Iterator[Mechanism]:
    """The problem's synapses, with one line for them all among the facts."""
    given = inputs.problem.all_synapses()
    if not given:
        return
    files: dict[str, Array] = {}
    by_memory: dict[int | None, dict[str, EventTrain]] = {}
    for index, synapse in enumerate(given):
        key = f"synapse[{index}]"
        point = inputs.point(f"{key}.at", synapse.at)
        # The mesh has a node there, whose shape function is 1 where all others are 0.
        row = point.rows[point.weights > 0.5]
        through = inputs.memory_at(f"{key}.at", point, synapse.memory)
        if synapse.conductance is None:
            by_memory.setdefault(through, {})[key] = _events(inputs, key, synapse, row, files)
        else:
            yield _of_formula(inputs, key, synapse, row, through=through)
    for through, alike in by_memory.items():
        yield EventSynapses(next(iter(alike)), list(alike.values()), through=through)
    inputs.diagnostics.warn(_silence_notes(by_memory.values(), inputs.read.end))
    trains = [train.times for alike in by_memory.values() for train in alike.values()]
    events = sum(int((times < inputs.read.end).sum()) for times in trains)
    counted = f", with {events:,} event{'s' * (events != 1)} before the end" if trains else ""
    inputs.diagnostics.facts.append(f"synapses: {len(given):,}{counted}")


def _silence_notes(groups: Iterable[Mapping[str, EventTrain]], end: float) -> list[str]:
    """One warning for all the synapses whose events come only after the run's `end`."""
    late = {
        key: train.times[0]
        for trains in groups
        for key, train in trains.items()
        if train.times.size and train.times[0] >= end
    }
    if not late:
        return []
    key, first = next(iter(late.items()))
    others = f", and the same holds for {len(late) - 1:,} more" if len(late) > 1 else ""
    return [
        f"{key}.times: no event falls in the run, which ends at {end:g} ms before the first at "
        f"{first:g} ms, so the synapse is silent{others}; check the unit of the times"
    ]


def _of_formula(
    inputs: Inputs, key: str, given: Synapse, row: Array, *, through: int | None
) -> FormulaSynapse:
    formula = given.conductance
    assert formula is not None
    own_key = f"{key}.conductance"
    end = inputs.read.end
    voltages = inputs.problem.voltage_range()
    if callable(formula):
        with together(inputs.space.comm):
            function = from_function(own_key, formula, end, voltages)
        signal = Signal(own_key, np.vectorize(lambda t: function(t, inputs.rest), otypes=[float]))
    else:
        names = inputs.read.names
        node = (
            parse_with_voltage(formula, names, "tv")
            if isinstance(formula, str)
            else number(formula)
        )
        function = from_expression(own_key, node, end, voltages)
        signal = Signal.of(own_key, substituted(node, number(inputs.rest + _OFF_ROUND), "v"))
    return FormulaSynapse(key, row, given.reversal, function, signal, voltages, through=through)


def _events(
    inputs: Inputs, key: str, given: Synapse, row: Array, files: dict[str, Array]
) -> EventTrain:
    """A synapse's train of events. `files` caches event files, which synapses may share."""
    if given.file and given.file not in files:
        from cablefx.tables.events import read_events  # Most cases need no table reader.

        with at(f"{key}.times"):
            events = from_root(inputs.space.comm, partial(read_events, Path(given.file)))
        inputs.diagnostics.facts.append(f"{key}.times: {events.describe()}")
        inputs.diagnostics.warn([f"{key}.times: {note}" for note in events.notes])
        if not events.times.size:
            inputs.diagnostics.warn(
                [f"{key}.times: the file has no events, so the synapse is silent"]
            )
        files[given.file] = events.times
    times = np.sort(files[given.file] if given.file else np.array(given.times, dtype=float))
    assert given.weight is not None and given.decay is not None
    return EventTrain(key, row, given.reversal, times, given.weight, given.rise or 0.0, given.decay)
