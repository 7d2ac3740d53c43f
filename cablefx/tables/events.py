"""The times of events, such as spikes, from a table: which column holds them, and in what unit."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cablefx.support.arrays import Array
from cablefx.support.errors import InputError, at
from cablefx.support.textfile import read_text
from cablefx.tables.cells import check_cells, check_commas
from cablefx.tables.columns import counts_rows
from cablefx.tables.conversion import file_unit, refuse_changes
from cablefx.tables.labels import LONGEST, Label
from cablefx.tables.mentions import UnitMention, mentions
from cablefx.tables.series import parse_table
from cablefx.tables.table import Column, Line, ParsedTable
from cablefx.tables.units import Unit, is_foreign, unit_named

LARGEST_MB = 10
# Later times are typing errors, and would overflow in ms.
_LATEST = 1e100
# A heading of up to this many words is a name. A longer one is a title, and may say anything.
_NAME_WORDS = 3
# Spacings that differ by less than this share are those of a sampled trace, but for its rounding.
_EVEN = 1e-3
# These are matched against `_words`: lower case, with single spaces.
_INTERVALS = (
    r"(isis?|ieis?|ipis?|intervals?|intervall\w*|inter ?(spike|event|arrival|pulse|stimulus)\w*"
    r"|dt|δ ?t|delta ?t(ime)?|diffs?|differences?|gaps?(?! junction)|periods?|waiting times?"
    r"|times? (between|since (the )?(last|prev\w*)|to (the )?next))\b"
)
_OTHER_MEASURES = (
    r"(durations?|widths?|(rise|decay) (times?|tau)|rates?|frequenc\w+|freq|amplitudes?|weights?"
    r"|counts?|indices|index|idx|frames?|bins?|g?ids?)\b"
)
_SPACED_HOW = "regular|irregular|random|exponential|poisson|equal|fixed|constant|mean|at "
_EVENTS = r"(spikes?|events?|onsets?|aps?)\b"
_SOURCES = r"(cell|neuron|unit|cluster|gid|id|sender|source|trial|sweep|trace|channel|synapse)s?\b"


@dataclass(frozen=True, eq=False)
class EventTimes:
    """The times of the events in a file, and how they were read.

    Attributes:
        times: In ms, in the file's order.
        unit: The unit that the file names, if any.
        notes: What the user should beware of, each without the file's name.
    """

    times: Array
    unit: Unit | None
    notes: tuple[str, ...] = ()

    def describe(self) -> str:
        """Say in one line how many events the file has, when, and in which unit."""
        if not self.times.size:
            return "the file has no events"
        unit = f"read in {self.unit.symbol}" if self.unit else "taken as ms: the file names no unit"
        count = f"{self.times.size:,} event{'s' * (self.times.size > 1)}"
        return f"{count} from {self.times.min():g} to {self.times.max():g} ms ({unit})"


def read_events(path: Path) -> EventTimes:
    """Read the times of events from a text file."""
    text = read_text(path, LARGEST_MB)
    with at(path):
        return parse_events(text)


def parse_events(text: str) -> EventTimes:
    """Read the times of events from one column or one row, or from a table's column of times."""
    table = parse_table(text, may_be_list=True)
    notes = list(table.notes)
    column = _time_column(table.columns, notes)
    if not column.values.size:
        return EventTimes(column.values, None)
    check_cells(column, "time", allow_gaps=False)
    check_commas(column)
    _refuse_other_measures(column, table.remarks)
    times = column.values
    if (outside := np.flatnonzero((times < 0) | (times >= _LATEST))).size:
        time = times[outside[0]]
        raise InputError(
            f"line {column.lines[outside[0]]}: {time:g} is "
            + ("before the run starts. Give times from 0." if time < 0 else "too late. Correct it.")
        )
    if (falls := np.flatnonzero(times[1:] < times[:-1])).size:
        notes.append(
            f"line {column.lines[falls[0] + 1]}: the time goes back. Each number is taken for a "
            "time from the start of the run; if they are intervals, add them up"
        )
    unit = _unit(column, table, notes)
    return EventTimes(times * (unit.factor if unit else 1.0), unit, tuple(notes))


def _words(text: str) -> str:
    """Spell a heading as lower-case words with single spaces: spikeISI_ms gives spike isi ms."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:LONGEST])
    return " ".join(re.findall(r"[^\W\d_]+|\d+", parted.casefold()))


def _names(pattern: str, text: str) -> bool:
    """Whether a heading names what `pattern` matches.

    It does not where it gives a value, as in "interval 10 ms", or where it names times first, as
    in "spike times at random intervals".
    """
    words = _words(text)
    found = re.search(rf"\b{pattern}(?!( \w+)? \d)", words)
    return bool(found and not re.search(r"\b(times|time \w+|train)\b", words[: found.start()]))


def _time_column(columns: Sequence[Column], notes: list[str]) -> Column:
    """Choose the one column that holds the events' times, and note any that are left out."""
    if len(columns) == 1:
        return columns[0]
    possible = [c for c in columns if not _names(f"({_INTERVALS}|{_OTHER_MEASURES})", c.label.text)]
    found = (
        [c for c in possible if c.label.named == "time"]
        or [c for c in possible if c.label.quantity == "time"]
        or [
            c
            for c in possible
            if re.fullmatch(_EVENTS, _words(c.label.name)) and not counts_rows(c)
        ]
    )
    if len(found) != 1:
        for column in () if found else columns:
            _refuse_intervals(str(column), column.label.text)
        raise InputError(
            f"it has {len(columns)} columns, and it is unclear which holds the events' times. "
            "Keep only that one, or head it alone as time (ms)."
        )
    (time,) = found
    check_cells(time, "time", allow_gaps=False)
    spacings = np.diff(time.values)
    is_even = len(spacings) > 1 and np.ptp(spacings) <= _EVEN * spacings[0]
    for other in columns:
        name = _words(other.label.name)
        if other is time or (other.values == other.values[0]).all():
            continue
        if re.match(_SOURCES, name) and not (name == "id" and counts_rows(other)):
            raise InputError(
                f"{other} shows that the events come from several sources. Keep in the file only "
                "those for this synapse, or remove that column to use them all."
            )
        if counts_rows(other) or np.isnan(other.values).all():
            continue
        if is_even and not _names(_INTERVALS, other.label.text):
            raise InputError(
                f"it seems to be a trace of {other} at even times, and no list of events. Keep "
                "only a column with the events' times."
            )
        notes.append(f"{other} is not used: the times are in {time}, and all events are alike")
    return time


def _refuse_intervals(place: str, heading: str) -> None:
    if _names(_INTERVALS, heading):
        raise InputError(
            f"{place} names intervals, and not the times of events. Add them up to times from the "
            "start of the run, and head the column as time (ms)."
        )


def _refuse_other_measures(column: Column, remarks: Sequence[Line]) -> None:
    """Refuse a column that is headed, or else described, as something other than times."""
    label = column.label
    _refuse_intervals(str(column), label.text)
    # The last word names the thing: a firing rate is no time, and a high rate input may be.
    if label.is_counter or _names(rf"{_OTHER_MEASURES}( \w{{1,2}})?$", label.name):
        raise InputError(
            f"{column} does not name the times of events. If it holds them, head it as time (ms)."
        )
    if label.named == "time" or any(re.search(r"\btimes\b", _words(t)) for _, t in remarks):
        return
    for number, text in remarks:
        # Further into a comment, intervals may only tell how the times were made.
        if re.match(rf"(?!{_SPACED_HOW})(\w+ )?{_INTERVALS}", _words(text)):
            _refuse_intervals(f"line {number}", text)


def _unit(column: Column, table: ParsedTable, notes: list[str]) -> Unit | None:
    """Return the one unit of time that the heading and the comments name, if any."""
    label = column.label
    if label.named != "time" and _names(f"({_EVENTS}|clamp|protocol)", label.name):
        # A title such as "Current clamp" names no current.
        column = replace(column, label=Label("events", label.written_unit("time")))
    said = [*mentions(table.remarks, "time"), *_bare_units(table.remarks)]
    unit = file_unit(column, "time", "time", said, notes)
    later = [*mentions(table.later_remarks, "time"), *_bare_units(table.later_remarks)]
    refuse_changes([*said, *later], "time", unit)
    return unit


def _bare_units(remarks: Sequence[Line]) -> Iterator[UnitMention]:
    """Find units such as that of "# spikes (s)", which with one column can only be the time's."""
    for number, text in remarks:
        label = Label(text.strip("#%/ "))
        written = label.written_unit("time")
        unit = unit_named(written)
        is_name = len(_words(label.name).split()) <= _NAME_WORDS
        is_other = is_name and (is_foreign(written) or written.casefold() == "samples")
        if (is_other or (unit and unit.quantity == "time")) and not re.search(r"\d", text):
            yield UnitMention(number, written, "time", is_stated=True)
