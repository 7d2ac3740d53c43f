"""What the label of a column says: the quantity that it names, and its unit."""

import re
from dataclasses import dataclass

from cablefx.tables.units import Quantity, is_foreign, is_unit, plain, unit_named

# Longer text is prose, and would only slow the patterns down.
LONGEST = 300
NAMES: dict[Quantity, str] = {
    "time": "t|times?|timestamps?|zeit|temps|tiempo|tempo|tvec",
    "current": "i|im|imem|icmd|iinj|istim|iclamp|ivec|currents?|strom|courant",
    "voltage": "v|vm|vmem|vcmd|vhold|vsoma|vvec|voltages?|potential|spannung",
}
_ANY_NAME = "|".join(NAMES.values())
_BRACKETS = re.compile(r"[(\[{<]\s*([^()\[\]{}<>]*?)\s*[)\]}>]")
# Brackets also hold places, as in v(0.5), dend[3] or I (soma).
_REMARK = re.compile(
    r"|t|\d*\.?\d*|(soma|dend|axon|cell|sweep|trace|trial|channel|ch|step|inj|injected|command|cmd"
    r"|stim|stimulus|mean|average|measured|applied|total)[\s#\d]*",
    re.IGNORECASE,
)
_COUNTER = re.compile(
    r"(samples?|index|idx|points?|pnts?|rows?|frames?|n|no|nr|#|unnamed: 0)"
    r"([ _.]*(#|no|nr|number|index|id))?\.?",
    re.IGNORECASE,
)
# "I x 1000" does not say whether the numbers have been multiplied, or are to be.
_FACTOR = re.compile(r"(?:\*|×|(?<![^\W_])x) ?(?:10+|1e[-+]?\d+|0\.0*1)(?![\d.]).*")
# Units that are also common names: a column A, a voltage V, an amplitude.
_ALSO_NAMES = ("a", "v", "amps")


@dataclass(frozen=True)
class Label:
    """The heading of a column.

    Attributes:
        text: The heading as the file has it.
        unit: A unit that the file gives apart from it, as in a second row.
        signal: Another name for the column, such as an Axon file's channel.
    """

    text: str = ""
    unit: str = ""
    signal: str = ""

    @property
    def name(self) -> str:
        """The heading without what it has in brackets."""
        return _BRACKETS.sub("", self.text[:LONGEST]).strip()

    @property
    def is_counter(self) -> bool:
        """Whether the column numbers the rows."""
        return bool(_COUNTER.fullmatch(self.name)) and not self.written_unit("time")

    @property
    def named(self) -> Quantity | None:
        """The quantity that the name stands for. "Voltage clamp current" is a current."""
        words = [word.casefold() for word in _words(self.name or self.signal)]
        if is_time_name(self.text) or "time" in words:
            return "time"
        # A single letter counts only in front, or after NEURON's dot as in soma.v.
        dotted = self.name.casefold().split(".")[-1:]
        for word in [*(w for w in reversed(words) if len(w) > 1), *words[:1], *dotted]:
            for quantity, names in NAMES.items():
                if re.fullmatch(names, word):
                    return quantity
        return None

    @property
    def quantity(self) -> Quantity | None:
        """What the column holds: by its unit, or else by its name."""
        named = self.named
        written = self.written_unit(named or "current") or self.written_unit("time")
        if not written or (written.casefold() in _ALSO_NAMES and not self.marks(written)):
            return named
        unit = unit_named(written)
        return unit.quantity if unit else None if is_foreign(written) else named

    def marks(self, written: str) -> bool:
        """Whether `written` stands in the heading where only a unit can, as in brackets."""
        marked = rf"([(\[{{</,]|\bin\b)\s*{re.escape(written)}(?!\w)"
        return written == self.unit or bool(re.search(marked, self.text))

    def could_be_name(self, written: str) -> bool:
        """Whether the unit `written` may be no unit at all, as in "current A"."""
        return written.casefold() in _ALSO_NAMES and not self.marks(written)

    def written_unit(self, wanted: Quantity) -> str:
        """The text that stands for the unit, known or not, if the column is to hold `wanted`."""
        if self.unit:
            return self.unit
        text = plain(self.text[:LONGEST])
        bracketed = [part for part in _BRACKETS.findall(text) if not _REMARK.fullmatch(part)]
        if factor := _FACTOR.search(text):
            return factor[0].strip()
        # "(100 pA)" is as likely to name a sweep as to be a unit, so a plain unit comes first.
        if units := [part for part in bracketed if is_unit(part) and not part[0].isdigit()]:
            fitting = dict.fromkeys(unit for unit in units if _fits(unit, wanted))
            return " or ".join(fitting) if len(fitting) > 1 else str(units[-1])
        name = _BRACKETS.sub(" ", text).strip()
        if density := re.search(r"(?<![^\W_])[fpnuμm]?A[ _]*(/|per|[cuμ]m).*", name):
            return density[0]
        words = _words(name)
        if spelled := [word for word in words[len(words) > 1 :] if _fits(word, wanted)]:
            # Beside another unit, Na is sodium and a single letter is a name.
            return max(reversed(spelled), key=lambda word: len(word) > 1 and word != "Na")
        for part in bracketed:
            pieces = [piece.strip() for piece in re.split("[,;]", part)]
            return next((piece for piece in pieces if is_unit(piece)), str(part))
        divisor = re.fullmatch(rf"(?:{_ANY_NAME})(?:\s*/|\s+in\s)\s*(\S+)", name, re.IGNORECASE)
        if divisor and not _REMARK.fullmatch(divisor[1]):
            return divisor[1]
        return next((word for word in words if self._is_other(word, wanted)), "")

    def _is_other(self, word: str, wanted: Quantity) -> bool:
        """Whether a word is the unit of another quantity. The s of I_s and I_min are none."""
        unit = unit_named(word)
        if unit is None:
            is_uncommon = wanted == "time" and re.fullmatch(r"(?i)samples|points|days?", word)
            return is_foreign(word) or bool(is_uncommon and word != self.name)
        if unit.quantity == "time":
            return word in ("uS", "μS", "mS") or (word == self.text and len(word) > 1)
        return unit.quantity != wanted and len(word) > 1 and word.casefold() != "amp"


def is_time_name(text: str) -> bool:
    """Whether a heading begins with a word for time."""
    words = _words(text[:LONGEST])
    return bool(words and re.match(rf"({NAMES['time']})(?![a-z])", words[0], re.IGNORECASE))


def bare(cell: str) -> str:
    """A cell of a row of units, without its brackets."""
    text = plain(cell[:LONGEST]).strip()
    bracketed = _BRACKETS.search(text)
    return bracketed[1] if bracketed else text.strip("()[]{}<>")


def _fits(word: str, wanted: Quantity) -> bool:
    unit = unit_named(word)
    # Outside brackets "amp" is the amplitude, as NEURON has it.
    return unit is not None and unit.quantity == wanted and word.casefold() != "amp"


def _words(text: str) -> list[str]:
    """The words of a name. A unit that is joined on, as in timeMs or IpA, is one of its own."""
    words = []
    unbroken = re.sub(r"(?i)(milli|micro|nano|pico|femto)[ _-]", r"\1", plain(text))
    for word in re.findall(r"[^\W_]+", unbroken):
        joined = re.fullmatch(r"(.*[a-zI\d])([pnuμ]A|mV)", word) or re.fullmatch(
            r"((?i:time|current|voltage|t|i|v)|.*[a-z](?=[A-Z]))(\w{2,}|(?<=[a-z]{4})[SAV])", word
        )
        is_joined = joined and unit_named(joined[2]) and not unit_named(word)
        words += list(joined.groups()) if joined and is_joined else [word]
    return words
