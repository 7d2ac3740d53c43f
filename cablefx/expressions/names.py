"""The names that a problem's expressions may use."""

import graphlib
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

from cablefx.expressions.parse import canonical_name, parameter_name, parse
from cablefx.expressions.tree import Node, number
from cablefx.support.errors import InputError, at

# Larger numbers leave no room for arithmetic.
LARGEST_NUMBER = 1e300
# A word that is neither part of a number nor called as a function.
_NAME = re.compile(r"(?<![\w.])\w+\b(?!\s*\()")
_SUPERSCRIPTS = re.compile("[⁰¹²³⁴⁵⁶⁷⁸⁹]")


@dataclass(frozen=True)
class _Definition:
    """What a name stands for, under which key, and on which of x, y, z it may depend."""

    key: str
    given: str | float
    variables: Sequence[str] = ""

    def words(self) -> set[str]:
        """The names that the definition's formula mentions."""
        if not isinstance(self.given, str):
            return set()
        return set(map(canonical_name, _NAME.findall(_SUPERSCRIPTS.sub(" ", self.given))))


def names_for(
    gamma: object, kappa: object, mu: object, parameters: Mapping[str, str | float]
) -> dict[str, Node]:
    """Return the tree of each name: the parameters, and the orders and μ unless they are tables."""
    definitions = _definitions(mu, parameters)
    orders = {"gamma": gamma, "kappa": kappa}
    known = {
        name: number(given) for name, given in orders.items() if isinstance(given, float | int)
    }
    return _resolve(definitions, definitions, known)


def names_for_orders(
    orders: Mapping[str, object],
    mu: object,
    parameters: Mapping[str, str | float],
    variables: Mapping[str, Node],
) -> dict[str, Node]:
    """The names that the orders, given by "gamma" and perhaps "kappa", need for their values."""
    definitions = _definitions(mu, parameters)
    for name in ("gamma", "kappa"):
        given = orders.get(name, "gamma")
        is_defined = name in orders or "gamma" in definitions
        if is_defined and isinstance(given, str | int | float):
            definitions[name] = _Definition(
                f"model.{name}", given, ("x", "y", "z", "t", *variables)
            )
    wanted = [name for name, given in orders.items() if isinstance(given, str)]
    return _resolve(wanted, definitions, variables)


def _definitions(mu: object, parameters: Mapping[str, str | float]) -> dict[str, _Definition]:
    definitions = {}
    for name, given in parameters.items():
        key = f"parameters.{name}"
        with at(key):
            definitions[parameter_name(name)] = _Definition(key, given)
    if isinstance(mu, str | Real):
        definitions["mu"] = _Definition("model.mu", mu, "xyz")  # type: ignore[arg-type]
    return definitions


def _resolve(
    wanted: Iterable[str], definitions: Mapping[str, _Definition], known: Mapping[str, Node]
) -> dict[str, Node]:
    """Add to `known` the trees of the `wanted` names and of all names that they use."""
    uses: dict[str, list[str]] = {}
    pending = list(wanted)
    for name in pending:  # The list grows as it is read.
        if name not in uses:
            uses[name] = sorted(definitions[name].words() & definitions.keys())
            pending += uses[name]
    try:
        order = list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        key = definitions[error.args[1][0]].key
        raise InputError(f"{key}: it is defined through itself. Give it a number.") from None

    names = dict(known)
    for name in order:
        definition = definitions[name]
        with at(definition.key):
            if isinstance(definition.given, str):
                names[name] = parse(definition.given, names, definition.variables)
            elif abs(definition.given) < LARGEST_NUMBER:
                names[name] = number(definition.given)
            else:
                raise InputError("give a finite number.")
    return names
