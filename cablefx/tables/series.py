"""The one reader of a quantity against time, for protocols and recordings."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cablefx.support.arrays import Array
from cablefx.support.errors import InputError, at
from cablefx.tables.cells import check_cells, check_commas
from cablefx.tables.columns import choose
from cablefx.tables.conversion import file_unit, given_units, refuse_changes
from cablefx.tables.delimited import TOO_FEW, read_delimited
from cablefx.tables.igor import is_igor, read_igor
from cablefx.tables.lists import read_list
from cablefx.tables.mentions import mentions
from cablefx.tables.table import Column, ParsedTable
from cablefx.tables.units import STANDARD, Quantity, Unit, unit_named

LARGEST_MB = 100


@dataclass(frozen=True, eq=False)
class Series:
    """A quantity's finite values at times that never fall, and how the file was read.

    Attributes:
        times: In ms if `is_converted`, else as in the file.
        values: In nA or mV if `is_converted`, else as in the file.
        units: The units of the file's times and values. None where nothing says.
        column: The column of the values, where the file has more than two.
        notes: What the user should beware of, each without the file's name.
        filter_hz: The amplifier's low-pass filter, where the file gives it.
        heading: That of the values' column in a text file.
    """

    times: Array
    values: Array
    quantity: Quantity = "current"
    is_converted: bool = False
    units: tuple[Unit | None, Unit | None] = (None, None)
    column: str = ""
    notes: tuple[str, ...] = ()
    filter_hz: float | None = None
    heading: str = ""

    @property
    def reading(self) -> str:
        """In words, the units that the file was taken to have."""
        if not self.is_converted:
            return "in the case's own units"
        time, value = (
            unit.symbol if unit else f"{STANDARD[quantity]} (assumed)"
            for unit, quantity in zip(self.units, ("time", self.quantity), strict=True)
        )
        return f"read as {time} and {value}"


def parse_table(text: str, *, may_be_list: bool = False) -> ParsedTable:
    """Read the columns of a text file in any known format, before any is chosen or converted.

    With `may_be_list`, a single column or a single row of numbers is a table too.
    """
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
    if is_igor(text):
        return read_igor(text)
    return (read_list(text) if may_be_list else None) or read_delimited(text)


def parse_series(
    text: str,
    quantity: Quantity,
    *,
    column: str | int | None = None,
    units: Sequence[str] | None = None,
    convert_units: bool = False,
    allow_gaps: bool = False,
) -> Series:
    """Read the text of a table. Its content tells its format.

    Args:
        text: Delimited text, an Axon Text File, Igor Text or a NEURON vector file.
        quantity: "current" or "voltage".
        column: The name of the values' column, or its number from 1.
        units: The units of the time and the values, as in ("s", "pA"), in place of the file's.
        convert_units: Whether to convert to ms and nA or mV, as a neuron needs. `units` imply it.
        allow_gaps: Whether to leave out rows whose value is empty or NaN, and not refuse them.
    """
    table = parse_table(text)
    notes: list[str] = []
    time, value = choose(table.columns, quantity, column, notes)
    check_cells(time, "time", allow_gaps=False)
    check_cells(value, quantity, allow_gaps=allow_gaps)
    check_commas(time, value)
    if (falls := np.flatnonzero(time.values[1:] < time.values[:-1])).size:
        raise InputError(
            f"line {time.lines[falls[0] + 1]}: the time goes back. Sort the rows by time, and give "
            "each sweep a column or a file of its own. A single column needs a time column."
        )
    present = ~np.isnan(value.values)
    if present.sum() < 2:
        raise InputError(TOO_FEW)

    found: tuple[Unit | None, Unit | None]
    if units is not None:
        with at("units"):
            found = given_units(units, quantity)
    elif time.label.is_counter:
        raise InputError(
            f"{time} counts samples, so there is no time column. Add one, or for a neuron give "
            'the interval as the unit, as in units = ["0.05 ms", "pA"].'
        )
    elif convert_units:
        said = mentions(table.remarks, quantity)
        found = (
            file_unit(time, "time", quantity, said, notes),
            file_unit(value, quantity, quantity, said, notes),
        )
        later = mentions(table.later_remarks, quantity)
        refuse_changes(later, "time", found[0])
        refuse_changes(later, quantity, found[1])
    else:
        found = _marked_unit(time, "time"), _marked_unit(value, quantity)

    times = time.values
    values = value.values
    if not present.all():
        notes.append(f"rows without a {quantity} are left out: {np.count_nonzero(~present):,}")
        times = times[present]
        values = values[present]
    is_converted = convert_units or units is not None
    with np.errstate(over="ignore"):
        for numbers, unit in zip((times, values), found, strict=True):
            numbers *= unit.factor if unit and is_converted else 1
            if not np.isfinite(numbers).all():
                raise InputError("its numbers overflow in ms, nA or mV. Check their units.")
    chosen = str(value) if len(table.columns) > 2 - (time is value.axis) else ""
    return Series(
        times, values, quantity, is_converted, found, chosen, tuple(notes), heading=value.label.text
    )


def _marked_unit(column: Column, quantity: Quantity) -> Unit | None:
    """Return the unit in a column's heading, unless it could be a name."""
    written = column.label.written_unit(quantity)
    return None if column.label.could_be_name(written) else unit_named(written)
