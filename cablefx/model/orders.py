"""The orders of the derivatives in time, as users give them: perhaps by region, perhaps several."""

from collections.abc import Mapping
from typing import Annotated

from cablefx.expressions.parse import parse
from cablefx.model.data import NonnegativeProfile
from cablefx.model.validation import CaseTable, validated, validation_context
from cablefx.model.values import Check, by_region, constant
from cablefx.support.errors import InputError

type GivenOrder = float | Mapping[str, float]

_NEAREST = (
    "an order cannot vary inside a region or in time. The nearest thing is a table by region, as "
    "in { soma = 1, default = 0.7 }: for a smooth change, divide the mesh into more regions."
)


def single_order(value: object) -> float:
    """Validate one order: a number in (0, 1], or an expression for one."""
    is_varying = isinstance(value, str) and parse(value, validation_context().names).variables
    if is_varying or callable(value):
        raise InputError(_NEAREST)
    order = constant(value)
    if not 0 < order <= 1:
        raise InputError(f"{order:.12g} is out of range. Give a number in (0, 1].")
    return order


def _order(value: object) -> GivenOrder:
    if isinstance(value, Mapping) and not value:
        raise InputError("the table is empty. Give a number, or each region its order.")
    return by_region(value, single_order)


def values_of(order: GivenOrder) -> list[float]:
    """The values that an order takes in its regions."""
    return list(order.values()) if isinstance(order, Mapping) else [order]


def order_text(order: GivenOrder) -> str:
    """An order as a case file would have it."""
    if isinstance(order, Mapping):
        return "{ " + ", ".join(f"{name} = {value:g}" for name, value in order.items()) + " }"
    return f"{order:g}"


Order = Annotated[GivenOrder, Check(_order)]


@validated()
class CaputoTerm(CaseTable):
    """`capacity` × the Caputo derivative of u of some `order`, on the equation's left side."""

    order: Order
    capacity: NonnegativeProfile = 1.0
