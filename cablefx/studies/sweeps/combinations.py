"""The runs of a sweep: each a valid case, in an order in which they can share most."""

import itertools
import json
import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cablefx.case.changes import changed
from cablefx.case.keys import canonical
from cablefx.model.case import Case, check_column_names
from cablefx.model.orders import values_of
from cablefx.support.errors import InputError, at, excerpt

# All are held in memory and checked on every rank, and each leaves two files.
MOST_RUNS = 10_000
_ORDERS = ("model.gamma", "model.kappa")
# These change neither the mesh nor the matrices.
_CHEAP_SECTIONS = ("time", "solver", "stimulus", "clamp", "probes")
_UNUSED_SECTIONS = ("output", "checkpoint", "fit", "recording")

# Counts from 0 through so many checks of a named kind. All ranks use it together.
type Checking = Callable[[str, int], Iterable[int]]


@dataclass(frozen=True, eq=False)
class Combination:
    """One run of a sweep: its number, its values of the varied keys, and its case.

    Attributes:
        number: Its row in sweep.csv, from 1.
        values: By key.
        places: The index of each value in its key's list.
    """

    number: int
    values: dict[str, object]
    places: dict[str, int]
    case: Case

    def __str__(self) -> str:
        return _label(self.number, self.values)

    @property
    def family(self) -> tuple[int, ...]:
        """A sort key, equal for runs that differ only in their orders.

        The costliest keys come first.
        """
        keys = sorted((key for key in self.places if not key.startswith(_ORDERS)), key=_cheapness)
        return tuple(self.places[key] for key in keys)

    @property
    def mesh(self) -> tuple[int, ...]:
        """A value that is equal for runs with the same keys under [mesh]."""
        return tuple(place for key, place in self.places.items() if _section(key) == "mesh")

    def naming(self) -> AbstractContextManager[None]:
        """Put this run's number and values in front of any `InputError` raised in the block."""
        return at(self)


def combinations(case: Case, vary: object, checking: Checking) -> list[Combination]:
    """Return every combination of the values, the last key changing fastest.

    All ranks call this.
    """
    lists = _lists(case, vary)
    count = math.prod(map(len, lists.values()))
    if count > MOST_RUNS:
        raise InputError(
            f"vary: {count:,} combinations are past the limit of {MOST_RUNS:,}. Use fewer values."
        )
    found = []
    indices = itertools.product(*(range(len(values)) for values in lists.values()))
    for index, chosen in zip(checking("combination", count), indices, strict=True):
        number = index + 1
        places = dict(zip(lists, chosen, strict=True))
        values = {key: lists[key][place] for key, place in places.items()}
        with at(_label(number, values)):
            own = changed(case, values)
            check_column_names(own.problem)
        found.append(Combination(number, values, places, replace(own, output=case.output)))
    return found


def in_working_order(runs: Iterable[Combination]) -> list[Combination]:
    """Sort runs by family, the highest orders first: their basis serves the widest frequencies."""

    def rank(run: Combination) -> tuple[tuple[int, ...], list[float]]:
        return run.family, [-a for order in run.case.problem.orders for a in values_of(order)]

    return sorted(runs, key=rank)


def shown(value: object) -> str:
    """Format a varied value as a user would type it."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _label(number: int, values: Mapping[str, object]) -> str:
    return f"run {number} ({', '.join(f'{key}={shown(value)}' for key, value in values.items())})"


def _section(key: str) -> str:
    return key.partition(".")[0].partition("[")[0]


def _cheapness(key: str) -> tuple[bool, bool]:
    return _section(key) != "mesh", _section(key) in _CHEAP_SECTIONS


def _lists(case: Case, vary: object) -> dict[str, list[object]]:
    if not (isinstance(vary, Mapping) and vary and all(isinstance(key, str) for key in vary)):
        raise InputError('vary: give a dictionary such as {"model.gamma": [0.5, 0.75, 1]}.')
    lists: dict[str, list[object]] = {}
    for given, values in vary.items():
        key = canonical(case, given)
        with at(key):
            if key in lists:
                raise InputError("it is varied twice. Give all its values in one list.")
            if _section(key) in _UNUSED_SECTIONS:
                raise InputError("it has no effect on the runs of a sweep. Vary another key.")
            lists[key] = _values(values)
    return lists


def _values(given: object) -> list[object]:
    """Convert the values given for one varied key to what JSON can hold."""
    is_lone = isinstance(given, str | bytes | Mapping) or getattr(given, "ndim", 1) == 0
    if is_lone or not isinstance(given, Iterable):
        raise InputError(f"{excerpt(given)} is not a list. Give a list of values.")
    values = list(itertools.islice(given, MOST_RUNS + 1))
    if not values:
        raise InputError("there are no values. Give at least one.")
    plain: list[object] = json.loads(json.dumps(values, default=_plain))
    return plain


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Path):
        return str(value)
    raise InputError(f"{excerpt(value)} cannot stand in a case file. Give numbers, text or lists.")
