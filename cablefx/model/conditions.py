"""What acts on a problem from outside: boundary conditions, stimuli and clamps."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

from pydantic import BeforeValidator

from cablefx.model import values
from cablefx.model.data import AnyData, AnySignal, Level, NonnegativeProfile
from cablefx.model.validation import CaseTable, validated
from cablefx.model.values import AnyCase, Check, File, Name, Point
from cablefx.support.errors import InputError, at

if TYPE_CHECKING:  # The table reader is loaded only for a case that has a file.
    from cablefx.tables.protocol import Protocol
    from cablefx.tables.units import Quantity


@validated()
class Robin(CaseTable):
    """The condition a ∂u/∂n + coefficient × (u - value) = 0. The default value is 0, or rest."""

    coefficient: NonnegativeProfile
    value: Level | None = None


@validated()
class Condition(CaseTable):
    """The one condition on a part of the boundary, with n pointing outward.

    Attributes:
        value: u.
        gradient: a ∂u/∂n. Like the value, it may be "exact".
        current: The inflow D^(1-γ) (a ∂u/∂n).
        robin: A mixture of the first two.
    """

    value: Level | None = None
    gradient: Level | None = None
    current: AnyData | None = None
    robin: Robin | None = None

    def __post_init__(self) -> None:
        self._require_one(*self.field_names())

    @property
    def kind(self) -> str:
        """Which condition this is: "value", "gradient", "current" or "robin"."""
        return next(key for key in self.field_names() if getattr(self, key) is not None)


# In MΩ. Below the first, rounding would show in (command - u) / R.
_RESISTANCES = (1e-6, 1e12)


def _column(value: object) -> str | int:
    if isinstance(value, str):
        return values.name(value)
    number = values.constant(value)
    if not (number.is_integer() and number >= 0):  # NWB may number its sweeps from 0.
        raise InputError(f"{number:.12g} is out of range. Give a name, or a whole number.")
    return int(number)


def _series_resistance(value: object) -> float:
    resistance = values.constant(value)
    low, high = _RESISTANCES
    if resistance and not low <= resistance <= high:
        raise InputError(
            f"{resistance:.12g} is out of range. Give {low:g} to {high:g} MΩ, or 0 for an ideal "
            "clamp."
        )
    return resistance


ColumnName = Annotated[str | int, Check(_column)]


@validated(kw_only=True)
class Electrode(CaseTable):
    """A place at which a current or a voltage is imposed, perhaps by a protocol in a file.

    Attributes:
        column: Which of the file's columns to take: its name or its number.
        units: Of the time and of the quantity, where the file does not say.
    """

    quantity: ClassVar["Quantity"]

    at: Point
    file: File | None = None
    column: ColumnName | None = None
    units: Annotated[tuple[Name, ...], BeforeValidator(values.listed)] | None = None

    def __post_init__(self) -> None:
        self._require_one(self.quantity, "file")
        if self.file is None:
            self._refuse(("column", "units"), "is for a file")
        if self.units is not None:
            from cablefx.tables.conversion import given_units

            with at("units"):
                given_units(self.units, self.quantity)

    def read(self, *, convert_units: bool) -> "Protocol":
        """Read the electrode's protocol file, into ms, nA and mV if `convert_units`."""
        from cablefx.tables.protocol import read_protocol

        path = Path(str(self.file))
        return read_protocol(
            path, self.quantity, column=self.column, units=self.units, convert_units=convert_units
        )


@validated(kw_only=True)
class Stimulus(Electrode):
    """A point current I. It adds I to the source, or D^(1-κ) I with the membrane's `memory`."""

    quantity = "current"

    current: AnySignal | None = None
    memory: Annotated[Literal["none", "membrane"], AnyCase] = "none"


@validated(kw_only=True)
class Clamp(Electrode):
    """A voltage clamp, in mV, behind a series `resistance` in MΩ. Without one it is ideal."""

    quantity = "voltage"

    voltage: AnySignal | None = None
    resistance: Annotated[float, Check(_series_resistance)] | None = None
