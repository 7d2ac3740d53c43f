"""Small CSV tables of numbers and of users' text."""

import csv
import io
from collections.abc import Iterable, Sequence

# A spreadsheet would run a text that begins with one of these.
_FORMULA_SIGNS = ("=", "+", "-", "@")


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    """Format rows as CSV. Numbers keep their full precision, and None leaves its cell empty."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: object) -> object:
    is_formula = isinstance(value, str) and value.lstrip().startswith(_FORMULA_SIGNS)
    return f"'{value}" if is_formula else value
