"""The kinds of plain value: numbers, choices, names, paths and locations.

Each check accepts its own result, so that `dataclasses.replace` can validate an object again.
"""

import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from numbers import Real
from typing import Annotated

import numpy as np
from mpi4py import MPI
from pydantic import BeforeValidator
from pydantic_core import CoreSchema, core_schema

from cablefx.expressions.names import LARGEST_NUMBER
from cablefx.expressions.parse import parse
from cablefx.expressions.tree import ON_A_NEURON
from cablefx.geometry.domain import Location, SwcPoint
from cablefx.model.validation import validation_context
from cablefx.support.errors import InputError, at, excerpt

# The longest path that Linux takes is 4096 bytes.
_LONGEST_PATH = 4000
# Far beyond any mesh, and small enough that distances can be squared.
_FARTHEST = 1e100


@dataclass(frozen=True)
class Check:
    """Annotates a value that `function` alone validates, and returns in its settled form."""

    function: Callable[[object], object]

    def __get_pydantic_core_schema__(self, *_: object) -> CoreSchema:
        return core_schema.no_info_plain_validator_function(self.function)


@dataclass(frozen=True)
class Range:
    """Annotates a number above `low`, or at it if `closed`, and at most `high`."""

    low: float
    high: float
    closed: bool = False

    def __get_pydantic_core_schema__(self, *_: object) -> CoreSchema:
        if self.closed:
            bounds = core_schema.float_schema(ge=self.low, le=self.high)
        else:
            bounds = core_schema.float_schema(gt=self.low, le=self.high)
        interval = f"{'[' if self.closed else '('}{self.low:g}, {self.high:g}]"
        return _bounded(bounds, f"Give a number in {interval}.")


@dataclass(frozen=True)
class Whole:
    """Annotates a whole number from `low` to `high`."""

    low: int
    high: int

    def __get_pydantic_core_schema__(self, *_: object) -> CoreSchema:
        bounds = core_schema.int_schema(ge=self.low, le=self.high)
        return _bounded(bounds, f"Give a whole number from {self.low} to {self.high:,}.")


def _bounded(bounds: CoreSchema, cure: str) -> CoreSchema:
    worded = core_schema.custom_error_schema(bounds, "out_of_range", custom_error_message=cure)
    return core_schema.no_info_before_validator_function(constant, worded)


def is_number(value: object) -> bool:
    """Whether `value` is a real number of Python's or NumPy's. True and False are not."""
    if isinstance(value, np.ndarray):
        return value.ndim == 0 and value.dtype.kind in "iuf"
    return isinstance(value, Real) and not isinstance(value, bool)


def constant(value: object) -> float:
    """Validate a finite number, or evaluate an expression for one."""
    if isinstance(value, str):
        return parse(value, validation_context().names, "").value
    if not is_number(value):
        raise InputError(f"{excerpt(value)} is not a number. Give one.")
    try:
        number = float(value)  # type: ignore[arg-type]
    except OverflowError:
        number = math.inf
    if not abs(number) < LARGEST_NUMBER:
        raise InputError(f"this number is not finite. Give one below {LARGEST_NUMBER:g}.")
    return number


def along_a_cell(value: object) -> float | str:
    """Validate a number, or an expression in `distance` and `radius`, which stays text."""
    if isinstance(value, str):
        names = {**ON_A_NEURON, **validation_context().names}
        if parse(value, names, tuple(ON_A_NEURON)).variables:
            return value
    return constant(value)


def listed(value: object) -> list[object]:
    """The items of a sequence or an array. Anything else stands for a list of itself."""
    if isinstance(value, np.ndarray) and value.ndim:
        return list(value)
    return list(value) if isinstance(value, list | tuple | range | set | frozenset) else [value]


def entries(least: int, most: int) -> BeforeValidator:
    """Annotates a tuple of a limited length."""

    def check(value: object) -> list[object]:
        items = listed(value)
        if not least <= len(items) <= most:
            raise InputError(f"the list has {len(items)} entries. Give from {least} to {most}.")
        return items

    return BeforeValidator(check)


def _in_lower_case(word: object) -> object:
    return word.strip().casefold() if isinstance(word, str) else excerpt(word).strip("'")


def name(value: object) -> str:
    """Validate the name of something in a user's file, and strip its blanks."""
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{excerpt(value)} is not a name. Put one in quotes.")
    return value.strip()


def path(value: object) -> str:
    """Validate a path, and make it absolute from the case file's folder or the current one."""
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    is_text = isinstance(text, str) and 0 < len(text.strip()) <= _LONGEST_PATH
    if not is_text or re.search("[\0-\x1f]", str(text)):
        raise InputError(
            f"{excerpt(value)} is not a path. Put one in quotes, with / between folders."
        )
    if not isinstance(value, os.PathLike):  # It was typed, perhaps on Windows.
        text = os.path.expanduser(str(text).strip().replace("\\", "/"))
    return os.path.abspath(validation_context().folder / str(text))


def location(value: object) -> Location:
    """Validate a location: coordinates, "soma", or { point = ID }."""
    if isinstance(value, SwcPoint):
        return value
    if isinstance(value, str) and value.strip().casefold() == "soma":
        return "soma"
    if isinstance(value, Mapping):
        if [str(key).casefold() for key in value] != ["point"]:
            raise InputError('this is no location. Give coordinates, "soma" or { point = ID }.')
        number = constant(*value.values())
        if not (number.is_integer() and 0 <= number < 2**53):
            raise InputError(f"{number:.12g} is no id of a point. Give one from the first column.")
        return SwcPoint(int(number))
    items = listed(value)
    if not 1 <= len(items) <= 3:
        raise InputError(f"the list has {len(items)} entries. Give from 1 to 3.")
    coordinates = tuple(map(constant, items))
    if max(map(abs, coordinates)) > _FARTHEST:
        raise InputError(f"a coordinate is out of range. Keep them below {_FARTHEST:g}.")
    return coordinates


def communicator(value: object) -> MPI.Intracomm:
    """Validate an MPI communicator. None stands for all ranks."""
    if value is None:
        return MPI.COMM_WORLD
    if not isinstance(value, MPI.Comm) or value == MPI.COMM_NULL or value.is_inter:
        raise InputError(f"{excerpt(value)} is no communicator. Give one such as MPI.COMM_SELF.")
    return value if isinstance(value, MPI.Intracomm) else MPI.Intracomm(value)


def by_name(table: object) -> object:
    """Turn a table's keys, such as the numbers of groups, into text."""
    if not isinstance(table, Mapping):
        return table
    named = {str(key): value for key, value in table.items()}
    if len(named) < len(table):
        raise InputError("a number is given both as a number and as text. Remove one.")
    return named


def _needs_quotes(name: str, rest: object) -> InputError:
    """The refusal of a name such as Nav1.6, which TOML has split into `name` and its `rest`."""
    whole = excerpt(f"{name}.{rest}").strip("'")
    return InputError(
        f'{excerpt(name)} has no key {excerpt(rest)}. A name with a dot needs quotes: "{whole}".'
    )


def undotted(given: object, keys: Iterable[str]) -> object:
    """Validate the names of some tables that take `keys`: none may have been split at a dot."""
    tables, known = by_name(given), set(keys)
    for name, table in tables.items() if isinstance(tables, dict) else ():
        if rest := _rest_of_name(table, known):
            raise _needs_quotes(name, rest)
    return tables


def _rest_of_name(table: object, known: set[str]) -> str | None:
    """The dotted path to a table with `known` keys inside one that should have had them itself."""
    for key, inner in table.items() if isinstance(table, Mapping) else ():
        if str(key).strip().casefold() in known or not isinstance(inner, Mapping):
            continue
        if any(str(each).casefold() in known for each in inner):
            # A misspelt key can hold such a table too, as in robn.value.
            return None if get_close_matches(str(key).casefold(), known) else str(key)
        if rest := _rest_of_name(inner, known):
            return f"{key}.{rest}"
    return None


def region_names(given: object) -> tuple[str, ...] | None:
    """Validate one or more regions of a cell, and return their names or SWC types as text."""
    items = list(given) if isinstance(given, list | tuple) else [given]
    for item in items:
        if isinstance(item, bool) or not isinstance(item, str | int | np.integer):
            raise InputError(f'{excerpt(item)} is no region. Give names or types, as in ["axon"].')
    return tuple(map(str, items)) or None


def by_region[T](value: object, check: Callable[[object], T]) -> T | dict[str, T]:
    """Apply `check` to one value, or to each in a table by region. A refusal names the region."""
    table = by_name(value)
    if not isinstance(table, dict):
        return check(value)
    checked = {}
    for region, entry in table.items():
        if isinstance(entry, Mapping) and str(next(iter(entry), ""))[:1].isdigit():
            raise _needs_quotes(region, next(iter(entry)))
        with at(region):
            checked[region] = check(entry)
    return checked


AnyCase = BeforeValidator(_in_lower_case)
Positive = Annotated[float, Range(0, 1e100)]
# Lengths and their ratios must survive the sixth power, as in a squared volume.
Length = Annotated[float, Range(1e-30, 1e30)]
Name = Annotated[str, Check(name)]
File = Annotated[str, Check(path)]
Point = Annotated[Location, Check(location)]
Ranks = Annotated[MPI.Intracomm, Check(communicator)]
