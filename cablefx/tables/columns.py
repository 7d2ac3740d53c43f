"""The choice of a table's two columns: the time, and the quantity that is wanted."""

import re
from collections.abc import Sequence

import numpy as np

from cablefx.support.errors import InputError, excerpt
from cablefx.tables.delimited import ONE_COLUMN, TOO_FEW
from cablefx.tables.table import Column
from cablefx.tables.units import Quantity

# Among several columns of one quantity, a single one with such a name is the one meant.
_PLAIN_NAMES = {
    "current": re.compile(r"(i|current|amp|amplitude|stim|stimulus)(?![a-z])", re.IGNORECASE),
    "voltage": re.compile(r"(v|voltage)(?![a-z])", re.IGNORECASE),
}
_MOST_LISTED = 8


def choose(
    columns: Sequence[Column], wanted: Quantity, given: str | int | None, notes: list[str]
) -> tuple[Column, Column]:
    """Choose a table's column of the time, and that of the values.

    Args:
        columns: The table's columns.
        wanted: What the values are to be.
        given: The user's choice of the values: a name, or a number from 1.
        notes: Gets a warning for each choice that the file left open.
    """
    if not columns:
        raise InputError(TOO_FEW)
    clocks = _clocks(columns)
    others = [column for column in columns if column not in clocks]
    if given is None:
        value = _evident(others, wanted, notes)
    else:
        value = _requested(columns, wanted, given)
        if value in clocks:
            raise InputError(
                f"{value} holds the time. Set `column` to the {wanted}'s: {_listed(others)}."
            )
    # Sweeps may each have a time of their own, just before them.
    clocks = [clock for clock in clocks if len(clock.values) == len(value.values)]
    before = [clock for clock in clocks if clock.number < value.number]
    time = before[-1] if before else clocks[0] if clocks else value.axis
    if time is None:
        raise InputError(f"{value} has no time column of its own length. Add one.")
    if not time.label.text and counts_rows(time) and (value.label.text or len(columns) > 2):
        notes.append(f"{time} has no name and is taken for the time, but may only count the rows")
    return time, value


def counts_rows(column: Column) -> bool:
    """Whether a column runs 0, 1, 2, ... or 1, 2, 3, ..."""
    return column.values[0] in (0, 1) and bool(np.all(np.diff(column.values) == 1))


def _clocks(columns: Sequence[Column]) -> list[Column]:
    """The columns that hold times."""
    timed = [column for column in columns if column.label.quantity == "time"]
    named = [column for column in columns if column.label.named == "time"]
    # A capital T beside a time is a temperature.
    clocks = [c for c in named if c in timed and c.label.name != "T"] or named or timed[:1]
    if clocks:
        return clocks[:1] if len(clocks) == len(columns) else clocks
    if any(column.axis for column in columns):
        return []
    if len(columns) == 1:
        raise InputError(f"{ONE_COLUMN} In Igor, SetScale can give the times.")
    has_counter = len(columns) > 2 and (
        columns[0].label.is_counter
        or (not columns[0].label.text and columns[1].label.text and counts_rows(columns[0]))
    )
    return [columns[1] if has_counter and not columns[1].label.quantity else columns[0]]


def _evident(columns: Sequence[Column], wanted: Quantity, notes: list[str]) -> Column:
    """Return the one column that can hold `wanted`, or refuse the table if that is unclear."""
    if len(columns) == 1:
        return columns[0]
    if not columns:
        raise InputError(f"it has only a time column. Add one for the {wanted}.")
    plain = [
        column
        for column in columns
        if _PLAIN_NAMES[wanted].match(column.label.text) and column.label.quantity in (wanted, None)
    ]
    fitting = [c for c in columns if c.label.quantity == wanted or c in plain]
    if len(fitting) > 1 and len(plain) == 1:
        notes.append(
            f"{plain[0]} is used, of {len(fitting)} that could be the {wanted}. Set `column` to "
            "choose"
        )
        return plain[0]
    fitting = fitting or [column for column in columns if not _is_ruled_out(column)]
    if len(fitting) == 1:
        return fitting[0]
    if not fitting:
        raise InputError(
            f"none of its columns holds a {wanted}: {_listed(columns)}. Check the file, or set "
            "`column` and `units`."
        )
    is_named = any(column.label.text for column in fitting)
    raise InputError(
        f"it is unclear which column holds the {wanted}. Set `column` to one of: "
        f"{_listed(fitting)}."
        + ("" if is_named else " Each time needs a row, and decimal commas need semicolons.")
    )


def _is_ruled_out(column: Column) -> bool:
    """Whether a column holds another quantity, the numbers of the rows, or named remarks."""
    label = column.label
    if not label.text:
        return column.number == 1 and counts_rows(column)
    return bool(label.quantity or label.is_counter or np.isnan(column.values).all())


def _requested(columns: Sequence[Column], wanted: Quantity, given: str | int) -> Column:
    def folded(text: str) -> str:
        return "".join(text.casefold().split())

    def names(column: Column) -> set[str]:
        label = column.label
        own = (label.text, label.name)
        return set(map(folded, (*own, label.signal, *(label.signal + name for name in own))))

    found = []
    if isinstance(given, str):
        found = [column for column in columns if column.label.text == given]
        found = found or [column for column in columns if folded(given) in names(column)]
    found = found or [column for column in columns if str(column.number) == str(given)]
    if not found:
        raise InputError(f"it has no column {excerpt(given)}. Choose from: {_listed(columns)}.")
    # Each sweep of an Axon file has one name for all of its channels.
    found = [column for column in found if column.label.quantity == wanted] or found
    if len(found) > 1:
        raise InputError(
            f"several columns are called {excerpt(given)}. Set `column` to the number of one: "
            f"{_listed(found)}."
        )
    return found[0]


def _listed(columns: Sequence[Column]) -> str:
    shown = [str(column).removeprefix("column ") for column in columns[:_MOST_LISTED]]
    return ", ".join(shown) + ", ..." * (len(columns) > _MOST_LISTED)
