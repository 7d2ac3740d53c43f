"""Every kind of trace. Each is a function that finds its own keys in the problem."""

from collections.abc import Callable, Iterable

from cablefx.model.case import clamp_names
from cablefx.model.equation import Equation
from cablefx.support.errors import InputError
from cablefx.traces.integrals import integrals_of
from cablefx.traces.reading import probes_of
from cablefx.traces.trace import Trace, of_clamp

READINGS: tuple[Callable[[Equation], Iterable[Trace]], ...] = (probes_of, integrals_of)


def traces_of(problem: Equation) -> dict[str, Trace]:
    """The problem's traces by name, in the order of probes.csv: the readings, then the clamps."""
    readings = (trace for kind in READINGS for trace in kind(problem))
    traces: dict[str, Trace] = {}
    clamps = dict(zip(clamp_names(problem), problem.voltage_clamps(), strict=True))
    ideal_last = sorted(clamps, key=lambda name: not clamps[name].resistance)
    for trace in (*readings, *map(of_clamp, ideal_last)):
        if (other := traces.setdefault(trace.name, trace)) is not trace:
            raise InputError(f"{trace.key}: {other.key} has the same name. Rename one of them.")
    return traces
