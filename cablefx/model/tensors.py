"""Coefficients with directions, as users give them: a diffusivity, and a drift."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
import ufl

from cablefx.model.data import GivenProfile, is_ufl, positive_profile, profile
from cablefx.model.values import Check, by_region
from cablefx.support.errors import InputError, at

type GivenTensor = tuple[tuple[GivenProfile, ...], ...]
type GivenDiffusivity = GivenProfile | GivenTensor | Mapping[str, GivenProfile | GivenTensor]


def _diffusivity(value: object) -> GivenDiffusivity:
    """Validate a diffusivity's form. Symmetry, definiteness and size are checked on the mesh."""
    return by_region(value, _scalar_or_tensor)


def _scalar_or_tensor(value: object) -> GivenProfile | GivenTensor:
    rows = _items(value)
    if rows is None:
        return positive_profile(_no_table(value))
    entries = [_items(row) or [] for row in rows]
    if not 1 <= len(rows) <= 3 or any(len(row) != len(rows) for row in entries):
        raise InputError(
            "this is no square tensor of 1 to 3 rows. Give each row in full, as in "
            "[[1, 0.2], [0.2, 0.1]]."
        )
    return tuple(
        tuple(_entry(f"row {i}, column {j}", entry) for j, entry in enumerate(row, 1))
        for i, row in enumerate(entries, 1)
    )


def _items(value: Any) -> list[Any] | None:
    """The rows of a tensor, or the entries of a row. None for a scalar."""
    if isinstance(value, np.ndarray) and value.ndim:
        return list(np.asarray(value))
    if is_ufl(value) and (shape := value.ufl_shape):
        entries = np.empty(shape, dtype=object)
        for index in np.ndindex(shape):
            entries[index] = value[index]
        return list(entries)
    return list(value) if isinstance(value, list | tuple) else None


def _entry(place: str, value: Any) -> GivenProfile:
    with at(place):
        return profile(_plain_if_bare(_no_table(value)))


def _plain_if_bare(value: Any) -> object:
    """UFL's bare numbers, such as the zeros of its identity, belong to no mesh."""
    is_bare = isinstance(value, ufl.constantvalue.ConstantValue) and not value.ufl_shape
    return float(value) if is_bare else value


def _no_table(value: object) -> object:
    if isinstance(value, Mapping):
        raise InputError("a table cannot stand here. Give each region a number or a whole tensor.")
    return value


def _drift(value: object) -> tuple[GivenProfile, ...]:
    """Validate a drift's entries. Their number is checked on the mesh."""
    if isinstance(value, Mapping):
        raise InputError(
            "give a list with an entry for each coordinate. An entry may be a table by region."
        )
    entries = _items(value)
    checked = []
    for number, entry in enumerate([value] if entries is None else entries, 1):
        with at(f"entry {number}"):
            checked.append(profile(_plain_if_bare(entry)))
    if not 1 <= len(checked) <= 3:
        raise InputError(f"it has {len(checked)} entries. Give one for each coordinate.")
    return tuple(checked)


Drift = Annotated[tuple[GivenProfile, ...], Check(_drift)]
Diffusivity = Annotated[GivenDiffusivity, Check(_diffusivity)]
