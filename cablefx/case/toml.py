"""TOML as people type it, and the changes that --set makes to it."""

import datetime
import re
import tomllib
from collections.abc import Mapping
from typing import Any

from cablefx.case.sections import CASE_SENSITIVE
from cablefx.model.conditions import Condition
from cablefx.support.errors import InputError, excerpt, suggestion

# Far past any real case. The parser's time and stack grow with the length and depth of a key.
LARGEST_MB = 1
LONGEST_LINE = 20_000
DEEPEST = 16
# No list has an index this long, and int() refuses thousands of digits.
_LONGEST_INDEX = 8
# The parser's message may quote a whole key.
_LONGEST_REASON = 80

# A line that begins with a key of more than DEEPEST dotted parts, bare or quoted.
_DEEP_KEY = re.compile(rf"[\s\[]*+(?:(?:[\w-]++|\"[^\"]*+\"|'[^']*+')\s*+\.\s*+){{{DEEPEST}}}")
# One part of a key of --set: in quotes, or up to the next dot or bracket.
_KEY_PART = re.compile(r'"([^"]*)"|([^.\[\]"]+)')

_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("“”„″", '"')
    | dict.fromkeys("‘’", "'")
    | dict.fromkeys("\xa0\u202f\u2009\u3000", " ")
    | dict.fromkeys("−–", "-")
    | {"\u200b": ""}
)
# Setting one key of a group removes the others, which it replaces.
_ALTERNATIVES = {
    "time": [{"step"}, {"steps"}, {"outputs"}],
    "mesh": [
        {"file", "tags", "attribute", "scale", "max_length", "merge", "min_radius"},
        {"shape", "size", "origin", "cells", "cell"},
    ],
    "stimulus": [{"current"}, {"file", "column", "units"}],
    "clamp": [{"voltage"}, {"file", "column", "units"}],
    "synapse": [{"conductance"}, {"times", "weight", "rise", "decay"}],
    "channels": [{"alpha", "beta"}, {"steady", "tau"}],
    "boundary": [{condition} for condition in Condition.field_names()],
}


def parse_toml(text: str) -> dict[str, Any]:
    """Parse a case file's text. Typographic quotes, dashes and spaces count as plain ones."""
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        if len(line) > LONGEST_LINE:
            raise InputError(
                f"line {number}: it is longer than the limit of {LONGEST_LINE:,} characters. "
                "Shorten it."
            )
        if _DEEP_KEY.match(line):
            raise _too_deep(f"line {number}: ")
    try:
        try:
            tables = tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            tables = tomllib.loads(text.translate(_TYPOGRAPHY))
    except RecursionError:
        raise _too_deep() from None
    except ValueError as error:
        raise _explained(str(error), lines) from None
    _check_depth(tables)
    return tables


def _too_deep(place: str = "") -> InputError:
    return InputError(
        f"{place}tables or lists are nested past the limit of {DEEPEST} levels. Flatten them."
    )


def _check_depth(value: object, depth: int = 0) -> None:
    if depth > DEEPEST:
        raise _too_deep()
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list):
        for item in value:
            _check_depth(item, depth + 1)


def _explained(message: str, lines: list[str]) -> InputError:
    """Reword the TOML parser's `message`, adding the line that it means and a likely cure."""
    place = re.search(r"at line (\d+)", message)
    if place:
        number = int(place[1])
    else:  # The text ended too soon.
        number = max((n for n, line in enumerate(lines, 1) if line.strip()), default=1)
    line = lines[min(number, len(lines)) - 1].strip()
    reason = message.partition(" (at")[0][:_LONGEST_REASON]
    cure = _cure(message, line)
    return InputError(f"line {number}: {excerpt(line)} is not TOML ({reason}). {cure}")


def _cure(message: str, line: str) -> str:
    if "overwrite" in message or "twice" in message:
        return "Give each key and each [table] once."
    if "\\" in line:
        return "Write paths with / between folders."
    if re.search(r"=\s*-?\d+,\d", line):
        return "Write decimals with a point, and lists in [brackets]."
    if re.search(r"[=\[,]\s*-?(\.\d|\d+\.(?!\d))", line):
        return "Write a digit on both sides of the point, as in 0.5 or 1.0."
    return 'Write key = value, with words and expressions in "quotes".'


def parse_setting(setting: str) -> tuple[str, object]:
    """Split KEY=VALUE. A value that is not TOML is text, so the shell needs no second quotes."""
    key, equals, text = setting.partition("=")
    if not (key.strip() and equals and text.strip()):
        raise InputError(f"--set {excerpt(setting)}: write KEY=VALUE, as in time.steps=400.")
    try:
        (value,) = parse_toml(f"value = {text}").values()
    except ValueError:
        value = text
    if isinstance(value, datetime.time):  # No key takes a time of day.
        value = text
    return key.strip(), value


def key_parts(key: str) -> list[str]:
    """The names and indices in a dotted key."""
    return [quoted or plain for quoted, plain in _KEY_PART.findall(key)]


def override(tables: dict[str, Any], overrides: Mapping[str, object]) -> None:
    """Set dotted keys such as time.steps or stimulus[0].current, in place."""
    for key, value in overrides.items():
        parts = key_parts(key)
        if not 0 < len(parts) <= DEEPEST:
            raise InputError(f"--set {excerpt(key)}: this is no key. Write it like time.steps.")
        section = parts[0].casefold()
        name = parts[-1].casefold()
        parent, slot = _find(tables, parts, key)
        if section == "parameters" and len(parts) == 2 and slot not in parent:
            raise InputError(
                f"--set {key}: the case has no such parameter. {suggestion(parts[1], parent)}"
            )
        parent[slot] = _own_copy(value)
        if isinstance(parent, dict):
            _remove_alternatives(parent, section, name)
        sets_start = section == "time" and name == "start"
        keeps_exponents = str(value).casefold() == "exponents" or "time.exponents" in overrides
        if sets_start and not keeps_exponents:
            parent.pop(_slot(parent, "exponents", key, exact=False), None)


def _find(tables: dict[str, Any], parts: list[str], key: str) -> tuple[Any, str | int]:
    """The table or list that holds `key`, and its slot there. Missing tables are made."""
    has_own_names = parts[0].casefold() in CASE_SENSITIVE
    parent: Any = tables
    for depth, part in enumerate(parts):
        is_lone_table = (
            isinstance(parent, list) and len(parent) == 1 and isinstance(parent[0], dict)
        )
        if is_lone_table and not part.isdigit():  # It needs no [0].
            parent = parent[0]
        slot = _slot(parent, part, key, exact=has_own_names and depth == 1)
        if depth < len(parts) - 1:
            parent = parent[slot] if isinstance(slot, int) else parent.setdefault(slot, {})
    return parent, slot


def _remove_alternatives(table: dict[str, object], section: str, name: str) -> None:
    """Remove the keys that `name` replaces, as time.step replaces time.steps."""
    groups = _ALTERNATIVES.get(section, [])
    # Keys that only qualify a choice, such as mesh.cells, do not make it.
    chooses = name in ("file", "shape") if section == "mesh" else name not in ("column", "units")
    if not chooses or not any(name in group for group in groups):
        return
    replaced = {other for group in groups if name not in group for other in group}
    for other in list(table):
        if other.casefold() in replaced:
            del table[other]


def _own_copy(value: object, depth: int = 0) -> object:
    """Copy a value as TOML's lists and tables, so that later changes leave the caller's alone."""
    if depth > DEEPEST:
        raise _too_deep()
    if isinstance(value, Mapping):
        return {str(key): _own_copy(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_own_copy(item, depth + 1) for item in value]
    return value


def _slot(parent: object, part: str, key: str, *, exact: bool) -> str | int:
    """The index or key in `parent` that one `part` of `key` means; in any case unless `exact`."""
    if isinstance(parent, list):
        if part.isdecimal() and len(part) <= _LONGEST_INDEX and int(part) < len(parent):
            return int(part)
        raise InputError(f"--set {key}: this list has {len(parent)} entries. Index it from [0].")
    if not isinstance(parent, dict):
        raise InputError(
            f"--set {key}: {excerpt(part)} is inside a plain value. Set that as a whole."
        )
    if exact or part in parent:
        return part
    return next((name for name in parent if name.casefold() == part.casefold()), part)
