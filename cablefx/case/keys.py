"""The numbers of a case by their dotted keys, with the defaults filled in."""

import re
from collections.abc import Mapping
from typing import Any

from cablefx.case import sections
from cablefx.case.toml import key_parts
from cablefx.model.case import FROM_PYTHON, Case, tables
from cablefx.model.passive import MS
from cablefx.model.validation import with_names
from cablefx.model.values import constant
from cablefx.support.errors import InputError, at, excerpt, suggestion

_NEEDS_QUOTES = re.compile(r"[.\[\]]")


def canonical(case: Case, key: str) -> str:
    """The full spelling of a key that the case has: in lower case, but for the user's own names.

    A bare name is that of a parameter, or else of a key such as gamma.
    """
    return _looked_up(case, key)[0]


def value_of(case: Case, key: str) -> float:
    """The present value of a key or parameter that may be any real number in some range."""
    spelled, value = _looked_up(case, key)
    with at(spelled):
        if isinstance(value, list) and len(set(map(repr, value))) == 1:
            value = value[0]  # One number may stand for all, as in time.theta.
        if value is None:
            raise InputError("the case gives it no value. Give it one to start from.")
        if isinstance(value, int):
            raise InputError("it takes only whole numbers. Choose a key that takes any number.")
        if isinstance(value, dict | list):
            first = _joined(spelled, next(iter(value), "") if isinstance(value, dict) else 0)
            raise InputError(f"it holds several values. Name one, as in {first}.")
        if value == FROM_PYTHON:
            raise InputError("it is a function, not a number. Choose a key that is a number.")
        try:
            with with_names(case.problem.names()):
                return constant(value)
        except InputError:
            raise InputError(
                f"{excerpt(value)} is not a number. For a number inside an expression, give it a "
                "name under [parameters], and use that name."
            ) from None


def with_section(case: Case, key: str) -> str:
    """`key`, with its section in front if it is a bare name."""
    parts = key_parts(key.strip())
    if len(parts) != 1:
        return key
    name = parts[0]
    if name in case.problem.parameters:
        return f"parameters.{name}"
    if name.casefold() in sections.SECTIONS:
        return key
    if home := sections.HOMES.get(name.casefold()):
        return f"{home}.{name}"
    hint = suggestion(name, [*case.problem.parameters, *sections.HOMES])
    cure = hint if hint.endswith("?") else "Write a key like model.gamma, or a parameter's name."
    raise InputError(f"{excerpt(key)} is no key or parameter of the case. {cure}")


def _looked_up(case: Case, key: str) -> tuple[str, Any]:
    """Return a key's full spelling and its value, which is None if it is unset with no default."""
    parts = [part.strip() for part in key_parts(with_section(case, key))]
    if not parts:
        raise InputError(f"{excerpt(key)} is no key. Write it like model.gamma.")
    spelled = ""
    value: Any = _filled(case)
    for part in parts:
        is_lone_table = isinstance(value, list) and len(value) == 1 and isinstance(value[0], dict)
        if is_lone_table and not part.isdecimal():
            spelled = _joined(spelled, 0)
            value = value[0]
        with at(excerpt(key).strip("'")):
            slot = _slot(value, part, spelled)
        spelled = _joined(spelled, slot)
        value = value[slot]
    return spelled, value


def _slot(parent: object, part: str, place: str) -> str | int:
    if isinstance(parent, list):
        if part not in map(str, range(len(parent))):
            raise InputError(f"{place} has {len(parent)} entries. Index it from [0].")
        return int(part)
    if not isinstance(parent, dict):
        raise InputError(f"{place} is one value, not a table. Name it alone, or make it a table.")
    names: list[str] = list(parent)
    if part in names:
        return part
    for name in () if place in sections.CASE_SENSITIVE else names:
        if name.casefold() == part.casefold():
            return name
    raise InputError(f"{place or 'the case'} has no {excerpt(part)}. {suggestion(part, names)}")


def _joined(place: str, slot: str | int) -> str:
    if isinstance(slot, int):
        return f"{place}[{slot}]"
    name = f'"{slot}"' if _NEEDS_QUOTES.search(slot) else slot
    return f"{place}.{name}" if place else name


def _filled(case: Case) -> dict[str, Any]:
    """Return the case's tables, including the keys that a saved case leaves out."""
    filled: dict[str, Any] = {"parameters": {}} | tables(case)
    if case.scheme.outputs is None:
        filled["time"]["step"] = case.scheme.step or case.scheme.end / case.scheme.count
    unset = {"time": sections.KEYS["time"], "model": ("exact",)}
    if "membrane" in filled:
        unset |= {"mesh": sections.CELL_KEYS}
        filled["membrane"].setdefault("reference_time", _time_constant(filled["membrane"]))
    for section, keys in unset.items():
        filled[section] = dict.fromkeys(keys) | filled[section]
    return filled


def _time_constant(membrane: Mapping[str, object]) -> float | None:
    """The default reference time, where it is known without the cell."""
    product = 1.0
    for key in ("rm", "cm"):
        given = membrane[key]
        value = given.get("default") if isinstance(given, dict) else given
        if not isinstance(value, float):
            return None
        product *= value
    return product / (1 / MS)
