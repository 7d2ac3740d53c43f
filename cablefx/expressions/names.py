"""The names that a problem's expressions may use."""

import graphlib
import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

from cablefx.expressions.parse import canonical_name, parameter_name, parse
from cablefx.expressions.tree import Node, number
from cablefx.support.errors import InputError, at


def names_for(
    gamma: float, kappa: float, mu: Any, parameters: Mapping[str, Any]
) -> dict[str, Node]:
    """The orders, μ where it is one formula, and the parameters, which may use each other."""
    names = {"gamma": number(gamma), "kappa": number(kappa)}
    definitions = {}
    for name, given in parameters.items():
        with at(key := f"parameters.{name}"):
            definitions[parameter_name(name)] = (key, given, "")
    if isinstance(mu, str | Real):
        definitions["mu"] = ("model.mu", mu, "xyz")
    uses = {
        name: definitions.keys()
        & map(canonical_name, re.findall(r"(?<![\w.])\w+\b(?!\s*\()", given))
        if isinstance(given, str)
        else set()
        for name, (_, given, _) in definitions.items()
    }
    try:
        order = list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        key = definitions[error.args[1][0]][0]
        raise InputError(f"{key}: it is defined through itself. Give it a number.") from None
    for name in order:
        key, given, variables = definitions[name]
        with at(key):
            if isinstance(given, str):
                names[name] = parse(given, names, variables)
            elif abs(given) < 1e300:
                names[name] = number(given)
            else:
                raise InputError("give a finite number.")
    return names
