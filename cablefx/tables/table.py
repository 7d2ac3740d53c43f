"""A table as a file has it, before any column is chosen or converted."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from cablefx.support.arrays import Array
from cablefx.tables.labels import Label

# The number of a line, from 1, and its text or that of one of its cells.
type Line = tuple[int, str]


@dataclass
class CellFormat:
    """How the cells of a column are written. Only the chosen columns have to be sound.

    Attributes:
        gap: The first cell that is empty or marked as missing.
        fault: The first other cell that is no number.
        comma: The first number with a comma.
        has_points: Whether any number has a decimal point.
        has_decimal_commas: Whether any comma cannot be one between thousands.
    """

    gap: Line | None = None
    fault: Line | None = None
    comma: Line | None = None
    has_points: bool = False
    has_decimal_commas: bool = False


@dataclass(eq=False)
class Column:
    """One column of a table: its numbers, its heading, and how its cells are written.

    Attributes:
        number: Its place in the file, from 1.
        values: A number for each row, or NaN where there is none.
        lines: The line of the file that each row is on.
        axis: The times, where the file gives them as a start and an interval.
    """

    number: int
    values: Array
    lines: Array
    spelling: CellFormat = field(default_factory=CellFormat)
    label: Label = field(default_factory=Label)
    axis: "Column | None" = None

    def __str__(self) -> str:
        name = f"{self.label.signal} {self.label.text}".strip()
        return f"column {self.number}" + (f" ({name[:40]!r})" if name else "")


@dataclass(frozen=True)
class ParsedTable:
    """The columns and the comments of a text file, before any column is chosen or converted.

    Attributes:
        columns: The columns that are not empty.
        remarks: The lines above the numbers that are no headings.
        later_remarks: The comments among and below the rows.
        notes: A warning for each choice that the layout left open.
    """

    columns: Sequence[Column]
    remarks: Sequence[Line] = ()
    later_remarks: Sequence[Line] = ()
    notes: Sequence[str] = ()
