"""The words after --vary: KEY=A,B,C or KEY=A:B:N."""

import math
import re
from collections.abc import Iterable, Iterator

from cablefx.case.toml import parse_setting
from cablefx.studies.sweeps.combinations import MOST_RUNS
from cablefx.support.errors import InputError, at, excerpt

# Text in quotes, or else one character.
_PIECE = re.compile(r""""[^"]*"|'[^']*'|.""", re.DOTALL)
_RANGE = re.compile(r"[-+.\deE\s]*(:[^:,]*)+")
# The values of a range keep so many digits: 0.3, and not 0.30000000000000004.
_DIGITS = 14


def parse_vary(words: Iterable[str]) -> dict[str, list[object]]:
    """Parse the words after --vary into each key's values, which are read as --set reads them."""
    vary: dict[str, list[object]] = {}
    for word in words:
        with at(f"--vary {excerpt(word)}"):
            key, _, text = (part.strip() for part in word.partition("="))
            items = list(_items(text))
            if not (key and all(items)):
                raise InputError(
                    "write KEY=A,B,C or KEY=A:B:N without spaces, as in model.gamma=0.5,0.75,1."
                )
            if key in vary:
                raise InputError("this key is varied twice. Give all its values in one list.")
            vary[key] = [value for item in items for value in _values(key, item)]
    return vary


def _items(text: str) -> Iterator[str]:
    """Split at the commas that are outside quotes and brackets."""
    depth = 0
    first = 0
    for piece in _PIECE.finditer(text):
        depth += (piece[0] in ("(", "[", "{")) - (piece[0] in (")", "]", "}"))
        if piece[0] == "," and not depth:
            yield text[first : piece.start()].strip()
            first = piece.end()
    yield text[first:].strip()


def _values(key: str, item: str) -> list[object]:
    if not _RANGE.fullmatch(item):
        return [parse_setting(f"{key}={item}")[1]]
    try:
        first, last, number = item.split(":")
        start, stop, count = float(first), float(last), int(number)
    except ValueError:
        start, stop, count = 0, 0, 0
    if not (2 <= count <= MOST_RUNS and math.isfinite(stop - start)):
        raise InputError(
            f"write a range as A:B:N, for N values from A to B. N is from 2 to {MOST_RUNS:,}."
        )
    exact = ((start * (count - 1 - k) + stop * k) / (count - 1) for k in range(count))
    rounded = (float(f"{value:.{_DIGITS}g}") for value in exact)
    return [
        int(value) if value.is_integer() and abs(value) < 10**_DIGITS else value
        for value in rounded
    ]
