"""The units of a run, as the labels of its pictures show them."""

from dataclasses import dataclass


def with_unit(quantity: str, unit: str) -> str:
    """An axis label: the quantity, and its unit in brackets if it has one."""
    return f"{quantity} ({unit})" if unit else quantity


@dataclass(frozen=True)
class AxisUnits:
    """The name of u and the unit of each quantity, for axis labels. An empty unit means none.

    Attributes:
        symbol: The symbol of u, in mathtext without the dollars.
        value: The unit of u.
        time: The unit of t.
        length: The unit of the coordinates.
        error: The unit of the L2 error.
        has_offset: Whether the zero of u means nothing, so that a response is its change since
            t = 0. A cell rests near -65 mV.
    """

    symbol: str = "u"
    value: str = ""
    time: str = ""
    length: str = ""
    error: str = ""
    has_offset: bool = False

    @property
    def time_label(self) -> str:
        """The label of a time axis."""
        return with_unit("$t$", self.time)

    @property
    def value_label(self) -> str:
        """The label of an axis or a colour bar of u."""
        return with_unit(f"${self.symbol}$", self.value)

    def axis_label(self, axis: int) -> str:
        """The label of coordinate 0, 1 or 2."""
        return with_unit(f"${'xyz'[axis]}$", self.length)

    def moment(self, t: float) -> str:
        """Format a time with its unit, for a title."""
        return f"$t$ = {t:.6g} {self.time}".rstrip()


NO_UNITS = AxisUnits()
NEURON_UNITS = AxisUnits(
    symbol="V", value="mV", time="ms", length="µm", error="mV µm", has_offset=True
)
