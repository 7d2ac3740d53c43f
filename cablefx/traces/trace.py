"""A trace's description, which is all that files, plots, sweeps and fits know of it."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from cablefx.tables.units import STANDARD, Quantity

# The quantity of a weighted integral. Each has a size of its own, which its weight sets.
INTEGRAL = "integral"


@dataclass(frozen=True)
class Trace:
    """A column of probes.csv.

    Attributes:
        key: The case key that asks for it, for messages.
        quantity: What it measures: "voltage", "current", "integral", or another word.
        symbol: For a plot's axis, in mathtext without the dollars. Traces that share it and the
            unit share a panel, unless they are integrals.
        unit: Empty if there is none.
        has_offset: Whether its zero means nothing, so that its size is its change since t = 0.
    """

    name: str
    key: str
    quantity: str
    symbol: str
    unit: str
    has_offset: bool

    def described(self) -> dict[str, object]:
        """The trace's entry under `traces` in summary.json."""
        return {entry.name: getattr(self, entry.name) for entry in fields(Trace)}


def of_probe(name: str, *, is_neuron: bool) -> Trace:
    """The description of u at a point."""
    symbol, unit = ("V", "mV") if is_neuron else ("u", "")
    return Trace(name, f"probes.{name}", "voltage", symbol, unit, has_offset=True)


def of_clamp(name: str) -> Trace:
    """The description of the current that a voltage clamp delivers."""
    return Trace(name, "clamp", "current", r"I_\mathrm{clamp}", "nA", has_offset=False)


def traces_in(summary: Mapping[str, Any]) -> list[Trace]:
    """The traces of a stored run. Earlier releases listed only the names of probes and clamps."""
    if "traces" in summary:
        return [Trace(**entry) for entry in summary["traces"]]
    probes = (of_probe(name, is_neuron=summary["units"] == "neuron") for name in summary["probes"])
    return [*probes, *map(of_clamp, summary["clamps"])]


def as_recorded(trace: Trace) -> tuple[Quantity, bool]:
    """What to look for in a recording of a trace, and whether its units are to be converted."""
    quantity: Quantity = "current" if trace.quantity == "current" else "voltage"
    return quantity, trace.unit == STANDARD[quantity]
