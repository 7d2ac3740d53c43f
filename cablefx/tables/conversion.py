"""The unit of a chosen column: the user's, the file's, or else the standard one."""

from collections.abc import Sequence

import numpy as np

from cablefx.support.errors import InputError, excerpt
from cablefx.tables.mentions import UnitMention
from cablefx.tables.table import Column
from cablefx.tables.units import EXAMPLES, STANDARD, Quantity, Unit, unit_named

# No neuron sees more than this many A or V, so larger numbers under a bare A or V are not in them.
_LARGEST_IN_SI = {"current": 1e-6, "voltage": 0.5}


def given_units(units: Sequence[str], wanted: Quantity) -> tuple[Unit, Unit]:
    """The units that a user names for the time and for `wanted`."""
    if isinstance(units, str) or len(units) != 2 or not all(isinstance(u, str) for u in units):
        raise InputError(f"give two units, of the time and of the {wanted}: {_example(wanted)}.")

    def checked(text: str, quantity: Quantity) -> Unit:
        unit = unit_named(text[:100])
        if unit is None or unit.quantity != quantity or text.strip() == "MA":
            raise InputError(
                f"{excerpt(text)} is no unit of {quantity}. Give one such as {EXAMPLES[quantity]}, "
                f"with the time's first: {_example(wanted)}."
            )
        return unit

    return checked(units[0], "time"), checked(units[1], wanted)


def file_unit(
    column: Column,
    quantity: Quantity,
    wanted: Quantity,
    mentions: Sequence[UnitMention],
    notes: list[str],
) -> Unit | None:
    """The unit that the file gives for a column, if any.

    Args:
        column: A chosen column.
        quantity: What it is to hold: "time" or `wanted`.
        wanted: What the table's values are to be.
        mentions: The units in the lines above the table.
        notes: Gets a warning for each doubt.

    Raises:
        InputError: If the unit is unknown or ambiguous, or the column holds something else.
    """
    label = column.label
    cure = f"If the file is right, set its units, as in {_example(wanted)}."
    if wanted == "time":  # A list of times has no key `units`.
        cure = "If the file is right, head the column as time (ms)."
    written = label.written_unit(quantity)
    if written and label.could_be_name(written):
        if 0 < np.nanmax(np.abs(column.values)) <= _LARGEST_IN_SI.get(quantity, 0):
            notes.append(f"the {written} of {column} is taken for its unit. Set `units` to be sure")
        elif written == label.name or quantity == "voltage":
            written = ""
        else:
            raise InputError(
                f"the {written} in {excerpt(label.text)} could be a name or a unit. Write (A) or "
                "(nA), or set `units`."
            )
    # In a heading of capitals M is milli. Elsewhere it is mega, or what is left of a µ.
    if written == "MA" and not label.text.isupper():
        raise InputError(f"{column}: the unit 'MA' could be mA or µA. {cure}")
    if written:
        return _known(written, quantity, str(column), cure)
    if label.named not in (None, quantity):
        hint = "Add a time column" if quantity == "time" else "Check the file and `column`"
        raise InputError(f"{column} names a {label.named}, not a {quantity}. {hint}. {cure}")

    stated = [mention for mention in mentions if mention.is_stated]
    own = [mention for mention in stated if mention.quantity == quantity]
    if not own and quantity != "time" and label.named is None:
        own = [mention for mention in stated if mention.quantity != "time"]
    units = {_known(mention.written, quantity, f"line {mention.line}", cure) for mention in own}
    if len(units) > 1:
        symbols = " and ".join(sorted(unit.symbol for unit in units))
        raise InputError(f"line {own[-1].line}: the {quantity} is given in both {symbols}. {cure}")
    if units:
        return units.pop()
    for mention in mentions:
        unit = unit_named(mention.written)
        if mention.quantity == quantity and unit and unit.factor != 1:
            notes.append(
                f"line {mention.line} mentions {unit.symbol}, but the {quantity} is taken to be in "
                f"{STANDARD[quantity]}. "
                + ("Name the unit in the heading" if wanted == "time" else "Set `units`")
            )
            break
    return None


def refuse_changes(said: Sequence[UnitMention], quantity: Quantity, unit: Unit | None) -> None:
    """Refuse comments that state another unit than the column's, as when two files are joined."""
    for mention in said:
        other = unit_named(mention.written)
        is_relevant = mention.is_stated and mention.quantity == quantity
        if is_relevant and other and other.factor != (unit.factor if unit else 1):
            raise InputError(
                f"line {mention.line}: this gives the {quantity} in {other.symbol}, but the column "
                f"is read in {unit.symbol if unit else STANDARD[quantity]}. Use one unit "
                "throughout, and name it at the top."
            )


def _known(written: str, quantity: Quantity, place: str, cure: str) -> Unit:
    unit = unit_named(written)
    # A number in the file's unit may as well name a sweep: "I (100 pA)".
    if unit is None or written[0].isdigit():
        raise InputError(
            f"{place}: the unit {excerpt(written)} is unknown. A {quantity} needs one such as "
            f"{EXAMPLES[quantity]}. {cure}"
        )
    if unit.quantity != quantity:
        hint = "Add a time column" if quantity == "time" else "Check the file and `column`"
        raise InputError(
            f"{place} has the unit {unit.symbol}, of a {unit.quantity} and not of a {quantity}. "
            f"{hint}. {cure}"
        )
    return unit


def _example(wanted: Quantity) -> str:
    return f'units = ["ms", "{STANDARD[wanted]}"]'
