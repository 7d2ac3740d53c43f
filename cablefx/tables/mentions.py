"""Units that are given in the comments and titles above a table."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from cablefx.tables.labels import LONGEST, NAMES, bare
from cablefx.tables.table import Line
from cablefx.tables.units import Quantity, is_unit, plain, unit_named

_TOKEN = r"[^\W\d_][^\s,;:=()\[\]\"']*+"
# A unit beside a number belongs to that number: "100 pA", "Holding current (pA): -20".
_NO_NUMBER = r"(?![)\]]?(?![,;] \d+ [a-z])[\s:=,;\"]*[-+]?\.?\d+(?![\d.]*[:)]))"
_MARK = rf"\s*(?:[(\[:=/_,]|\bin\s|\s)\s*(?:in\s+)?(?=(?P<unit>{_TOKEN}){_NO_NUMBER})"
# What may stand between a name and its unit: "current values are given in pA".
_FILLER = r"(?:\s+(?:is|are|was|given|values?|column|axis|data|measured|injected|amplitude))*"
_SYMBOL = re.compile(r"(?<![\w/'])([fpnuμm]A|[uμm]V|[μm]s|seconds|(?:pico|micro)amp\w*)(?![\w/])")


@dataclass(frozen=True)
class UnitMention:
    """A unit in a line above the table. Unless `is_stated`, it may be about something else."""

    line: int
    written: str
    quantity: Quantity
    is_stated: bool


def mentions(remarks: Sequence[Line], wanted: Quantity) -> list[UnitMention]:
    """The units that `remarks` speak of, for a table of `wanted` against time."""
    found = []
    for number, line in remarks:
        text = plain(line[:LONGEST]).strip(' \t#%/!;,"')
        found += [UnitMention(number, *stated, True) for stated in _statements(text, wanted)]
        for symbol in _SYMBOL.finditer(text):
            unit = unit_named(symbol[0])
            follows_number = re.search(r"\d[\s-]*$", text[: symbol.start()])
            if unit and not follows_number and re.match(_NO_NUMBER, text[symbol.end() :]):
                found.append(UnitMention(number, symbol[0], unit.quantity, False))
    return found


def _statements(text: str, wanted: Quantity) -> Iterator[tuple[str, Quantity]]:
    # A list: "units: s, pA", or just "s pA".
    listing = re.sub(r"(?i)^(column\s+)?units?\b(\s+are\b)?", "", text)
    items = [bare(item) for item in re.findall(r"[^\s,;:=|\"]+", listing) if item != "and"]
    units = [unit_named(item) for item in items]
    if all(units) and (listing != text or len(items) > 1):
        yield from ((item, unit.quantity) for item, unit in zip(items, units, strict=True) if unit)
        return
    if listing != text and len(items) == 2 and units[0] and units[0].quantity == "time":
        yield from ((items[0], "time"), (items[1], wanted))
        return
    if listing != text and len(items) == 1:
        yield items[0], wanted
        return
    # A name and its unit: "time in s", "I [pA]", "YUnits=pA".
    subjects: list[tuple[Quantity, str]] = [
        *NAMES.items(),
        ("time", "x|horizontal|vs|versus"),
        (wanted, "y|vertical|data|values?|signal|amplitude|stimulus"),
    ]
    for quantity, names in subjects:
        subject = rf"(?<![^\W_])(?:{names})"
        for match in re.finditer(rf"{subject}[ _-]?units?{_MARK}", text, re.IGNORECASE):
            written = match["unit"].rstrip(".")
            if written.casefold() not in ("is", "are", "in"):
                yield written, quantity
        for match in re.finditer(rf"{subject}(?:[ _]units?)?{_FILLER}{_MARK}", text, re.IGNORECASE):
            written = match["unit"].rstrip(".")
            # These are words or ions here: "current in a cell", "I_Na", "I_h".
            if is_unit(written) and written not in ("a", "Na", "h", "amp", "second"):
                unit = unit_named(written)
                yield written, unit.quantity if unit else quantity
