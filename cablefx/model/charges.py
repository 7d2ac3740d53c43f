"""The initial value: a function, or charges at points."""

import re
from collections.abc import Mapping
from typing import Annotated

from cablefx.model.data import GivenData, data
from cablefx.model.validation import CaseTable, folded, validated
from cablefx.model.values import Check, Point, constant
from cablefx.support.errors import InputError, at

_DELTA = re.compile(r"(?:\b|(?<=\d))(?:dirac\w*|delta|δ)\s*\(", re.IGNORECASE)


@validated(kw_only=True)
class PointCharge(CaseTable):
    """An initial value c u = charge × δ(x - at). On a neuron it is in pC, and adds to rest."""

    at: Point
    charge: Annotated[float, Check(constant)] = 1.0


type GivenInitial = GivenData | tuple[PointCharge, ...]


def _initial(value: object) -> GivenInitial:
    if _is_charge(value):
        return (_charge(value),)
    if isinstance(value, list | tuple) and any(isinstance(v, Mapping | PointCharge) for v in value):
        charges = []
        for index, item in enumerate(value):
            with at(f"[{index}]"):
                charges.append(_charge(item))
        return tuple(charges)
    if isinstance(value, str) and _DELTA.search(value):
        raise InputError(
            "an expression cannot hold a delta function. Give a point charge, as in "
            "{ at = [0.5], charge = 1 }."
        )
    return data(value, words=("exact",))


def _is_charge(value: object) -> bool:
    """Whether a table is a point charge, and not one by region with a region of a key's name."""
    if not isinstance(value, Mapping):
        return isinstance(value, PointCharge)
    table = {str(key).strip().casefold(): item for key, item in value.items()}
    has_location = any(
        item.strip().casefold() == "soma" if isinstance(item, str) else _has_parts(item)
        for item in table.values()
    )
    named = table.keys() & {"at", "charge"}
    return len(named) == 2 or (bool(named) and has_location)


def _has_parts(value: object) -> bool:
    return isinstance(value, list | tuple | Mapping) or bool(getattr(value, "ndim", 0))


def _charge(value: object) -> PointCharge:
    if isinstance(value, PointCharge):
        return value
    return PointCharge(**folded(value, PointCharge.field_names()))  # type: ignore[arg-type]


Initial = Annotated[GivenInitial, Check(_initial)]
