"""Traces that are linear functionals of u. Every way of solving can evaluate those."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from cablefx.fem.data.inputs import Inputs
from cablefx.fem.functional import Functional
from cablefx.model.equation import Equation
from cablefx.model.probes import StateProbe
from cablefx.traces.trace import Trace, of_probe


@dataclass(frozen=True)
class Reading(Trace):
    """A trace whose value is that of the `functional`, which assembly makes on the mesh."""

    functional: Callable[[Inputs], Functional]


def probes_of(problem: Equation) -> Iterator[Trace]:
    """The problem's probes in their order: readings of u, and the traces that mechanisms supply."""
    observed = problem.observed()
    for name, location in problem.probes.items():
        if isinstance(location, StateProbe):
            what = observed[name]
            key = f"probes.{name}"
            yield Trace(name, key, what.quantity, what.symbol, what.unit, has_offset=False)
            continue
        trace = of_probe(name, is_neuron=problem.units.are_physical)
        yield Reading(
            **vars(trace), functional=partial(Inputs.point, key=trace.key, location=location)
        )
