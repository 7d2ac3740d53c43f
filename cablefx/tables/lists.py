"""Tables that are one list of numbers: a single column, or a single row."""

import re
from collections.abc import Sequence

import numpy as np

from cablefx.support.arrays import Array
from cablefx.support.errors import InputError, excerpt
from cablefx.tables.cells import GAP, NUMBER, is_remark, parse_cells, read_columns, split
from cablefx.tables.delimited import AXON, COUNT, check_count
from cablefx.tables.headings import label_columns
from cablefx.tables.labels import Label, bare, is_time_name
from cablefx.tables.table import CellFormat, Column, Line, ParsedTable
from cablefx.tables.units import is_unit

# Empty columns, quotes, and the brackets of a printed list.
_DELIMITERS = " \t,;|\"'"
_PADDING = _DELIMITERS + "[]"
_SEPARATORS = re.compile(r"[\s;|\"']+")
# A heading begins with a letter or a bracketed unit, so that a mistyped number is not one.
_HEADING = re.compile(r"[(\[]?(?!inf(inity)?$)[^\W\d_]", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#([A-Z/0]+[!?]|N/A)")
_VECTOR_LABEL = "label:"
_CURE = "Write one number on each line, with a decimal point."


def read_list(text: str) -> ParsedTable | None:
    """Read one column or one row of numbers as one column. Return None if there are several."""
    if AXON.match(text):
        return None
    headings, comments, rows = _sorted_lines(text)
    heading = headings[-1][1] if headings else ""
    count = None
    # NEURON writes no space after the colon. With one, the line may be a typed title.
    if rows and re.match(f"{_VECTOR_LABEL}(?! )", heading) and COUNT.fullmatch(rows[0][1]):
        count = rows.pop(0)
    cells = _cells(rows, heading)
    if cells is None:
        return None
    if table := _beside_text(text, sorted([*headings, *comments]), heading, rows):
        return table
    if heading and not count and _is_number((heading.split() if rows else _words(heading))[-1]):
        raise InputError(
            f"line {headings[-1][0]}: {excerpt(heading)} could be a heading or a row. Begin it "
            "with #, or leave only the number."
        )

    notes: list[str] = []
    column = _column(cells)
    if count:
        check_count(count, [column])
    elif len(rows) > 1 and _begins_with_count(cells[0], column.values, notes):
        column = _column(cells[1:])
    column.label = _label(headings)
    # A comment below the last row speaks of the whole list, as one above the first does.
    among = [line for line in comments if rows and rows[0][0] < line[0] < rows[-1][0]]
    return ParsedTable([column], sorted({*headings, *comments} - {*among}), among, notes)


def _sorted_lines(text: str) -> tuple[list[Line], list[Line], list[Line]]:
    """Sort the lines that are not empty into headings and titles, comments, and rows."""
    headings: list[Line] = []
    comments: list[Line] = []
    rows: list[Line] = []
    has_begun = False
    repeated = set()
    for number, line in enumerate(text.split("\n"), 1):
        content = line.strip(_PADDING)
        if not content or content in repeated:  # Joined files repeat their headings.
            continue
        has_begun = has_begun or (bool(headings) and _is_row_under(headings[-1][1], line))
        if is_remark(content) and not _SPREADSHEET_ERROR.fullmatch(content):
            comments.append((number, content))
        elif not has_begun and _HEADING.match(content) and not GAP.fullmatch(content):
            # What stands above a heading is a title, even if it begins with a digit as dates do.
            headings += [*rows, (number, line.strip(_DELIMITERS))]
            rows = []
            repeated.add(content)
        else:
            has_begun = has_begun or all(map(NUMBER.fullmatch, _words(content)))
            rows.append((number, line))
    return headings, comments, rows


def _is_row_under(heading: str, line: str) -> bool:
    """Whether a line such as "first,2.5" is a row under a `heading` such as "note,time"."""
    names, cells = (re.split("[,;\t|]", text.strip(_DELIMITERS)) for text in (heading, line))
    pairs = zip(names, cells, strict=False)
    has_time = any(is_time_name(name) and _is_number(cell.strip(_PADDING)) for name, cell in pairs)
    return len(names) > 1 and has_time


def _beside_text(
    text: str, others: Sequence[Line], heading: str, rows: Sequence[Line]
) -> ParsedTable | None:
    """Read a table with named columns, of which only one has numbers. Else return None."""
    first, row = rows[0] if rows else (0, "")
    for delimiter in ";\t|,":
        names = split(heading, delimiter)
        if delimiter in row and _has_several_names(heading) and any(map(is_time_name, names)):
            lines = text.split("\n", first - 1)
            columns = read_columns(text, len(text) - len(lines[-1]), len(text), delimiter)
            above = [(number, lines[number - 1]) for number, _ in others if number < first]
            later = [line for line in others if line[0] > first]
            if len(names) > 1 and columns:
                return ParsedTable(columns, label_columns(above, columns, delimiter), later)
    return None


def _has_several_names(heading: str) -> bool:
    """Whether a heading is that of several columns. "time, ms" is that of one."""
    names = re.split("[,;\t|]", heading)
    return len(names) > 1 and not is_unit(names[-1].strip(" ()[]"))


def _words(line: str) -> list[str]:
    """Split a line at every delimiter, commas included."""
    return _SEPARATORS.split(line.strip(_PADDING).replace(",", " "))


def _cells(rows: Sequence[Line], heading: str) -> list[Line] | None:
    """Return each cell of the list with its line, or None if the rows make several columns."""
    has_several_names = _has_several_names(heading)
    cells = [(number, line.strip(_PADDING)) for number, line in rows]
    # Most rows decide, so that a single mistyped one is named as such.
    several = [cell for _, cell in cells if sum(map(_is_number, _words(cell))) > 1]
    if len(rows) == 1 and several and not has_several_names:
        return _row_cells(rows[0])
    if all(map(NUMBER.fullmatch, several)):  # Each has one comma and no point, as in 2,5.
        if not several or _has_decimal_commas(rows, "" if has_several_names else heading):
            return cells
        if not has_several_names:
            raise _unclear_comma(next(cell for cell in cells if cell[1] == several[0]))
    return None if 2 * len(several) > len(rows) else cells


def _row_cells(row: Line) -> list[Line]:
    """Split a list that is written on one line."""
    number, line = row
    content = line.strip(_PADDING)
    words = _SEPARATORS.split(content)
    if "." in content or not any(word.strip(",").count(",") == 1 for word in words):
        words = _words(content)
    elif any(word.endswith(",") for word in words) or not (
        len(words) > 1 or re.search(r",0\d", content)
    ):
        raise _unclear_comma((number, content))
    return [(number, word) for word in words]


def _is_number(text: str) -> bool:
    return bool(NUMBER.fullmatch(text))


def _has_decimal_commas(rows: Sequence[Line], heading: str) -> bool:
    """Whether anything shows that rows such as 2,5 are one number each, and not two."""
    label = Label(heading)
    if label.named or label.written_unit("time") or is_unit(bare(heading)):
        return True
    marks = re.compile(r'^[^,]*$|,0\d|[;\t|]|"\S+,\S+"')
    return any(marks.search(line) for _, line in rows)


def _unclear_comma(cell: Line) -> InputError:
    return InputError(
        f"line {cell[0]}: a comma in {excerpt(cell[1])} could be a decimal one, or part two "
        f"numbers. {_CURE}"
    )


def _column(cells: Sequence[Line]) -> Column:
    lines = [number for number, _ in cells]
    written = CellFormat()
    values = parse_cells([cell for _, cell in cells], lines, written) if cells else np.zeros(0)
    return Column(1, values, np.array(lines), written)


def _begins_with_count(first: Line, values: Array, notes: list[str]) -> bool:
    """Whether a list without NEURON's label begins with its length. A doubt goes into `notes`."""
    if not first[1].isdecimal() or values[0] != len(values) - 1:
        return False
    # The first of ascending numbers cannot be above the second, and a count can.
    is_count = len(values) > 2 and values[0] > values[1] and (np.diff(values[1:]) >= 0).all()
    notes.append(
        f"line {first[0]}: {first[1]} is taken for the count of the rows below it. If it is one "
        f"of the numbers, write {first[1]}.0"
        if is_count
        else f"line {first[0]}: {first[1]} is taken for one of the numbers, but is also the count "
        f"of the rows below it. Remove it, or write {first[1]}.0"
    )
    return bool(is_count)


def _label(headings: Sequence[Line]) -> Label:
    """Make the column's label from the last of the `headings`, with a unit from a row below it."""
    if not headings:
        return Label()
    text = headings[-1][1].removeprefix(_VECTOR_LABEL).strip()
    unit = text.strip("()[] ")
    if not is_unit(unit) or len(headings) == 1:
        return Label(text)
    above = Label(headings[-2][1])
    return Label(text) if above.written_unit("time") else Label(above.text, unit)
