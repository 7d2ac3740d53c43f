"""Ion channels and their gates, as a case gives them."""

import math
from collections.abc import Mapping
from dataclasses import field
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator

from cablefx.expressions.parse import parse
from cablefx.expressions.tree import Node, number
from cablefx.expressions.voltage import FARTHEST, of_voltage, parse_with_voltage
from cablefx.model.kinetics import Kinetics
from cablefx.model.validation import CaseTable, FrozenDict, validated, validation_context
from cablefx.model.values import (
    AnyCase,
    Check,
    Range,
    Whole,
    along_a_cell,
    by_region,
    constant,
    undotted,
)
from cablefx.support.errors import InputError, at, excerpt

# Products of conductances and times must stay far from overflow.
LARGEST = 1e30
Reversal = Annotated[float, Range(-FARTHEST, FARTHEST, closed=True)]
Memory = Annotated[Literal["membrane", "none"], AnyCase]


def _formula(value: object) -> float | str:
    if isinstance(value, str):
        parse_with_voltage(value, validation_context().names)
        return value
    if callable(value):
        raise InputError('it is a function. Give an expression in v, such as "exp(-v/18)".')
    return constant(value)


Formula = Annotated[float | str, Check(_formula)]


@validated(kw_only=True)
class Gate(CaseTable):
    """An ion channel's gate: a share x that multiplies the conductance by x^`power`.

    Attributes:
        alpha, beta: The rates of opening and closing per ms, as expressions in v.
        steady, tau: Or else the value that x tends to, and its time constant in ms.
    """

    power: Annotated[int, Whole(1, 16)] = 1
    alpha: Formula | None = None
    beta: Formula | None = None
    steady: Formula | None = None
    tau: Formula | None = None

    def __post_init__(self) -> None:
        if list(self._formulas) not in (["alpha", "beta"], ["steady", "tau"]):
            raise InputError("give either alpha and beta, or steady and tau.")

    @property
    def _formulas(self) -> dict[str, float | str]:
        given = {key: getattr(self, key) for key in ("alpha", "beta", "steady", "tau")}
        return {key: formula for key, formula in given.items() if formula is not None}

    def kinetics(self, key: str, names: Mapping[str, Node]) -> Kinetics:
        """Parse the gate's formulas into functions of the voltage. Messages call it `key`."""
        functions = {}
        for name, given in self._formulas.items():
            with at(f"{key}.{name}"):
                node = parse_with_voltage(given, names) if isinstance(given, str) else number(given)
            functions[name] = of_voltage(node)
        return Kinetics(key, functions)


def _density(value: object) -> float | str:
    """Validate a channel's density: a number from 0 up, or an expression that varies in space."""
    if isinstance(given := along_a_cell(value), str):
        return given
    if not 0 <= given <= LARGEST:
        raise InputError(f"{given:g} is out of range. Give a number in [0, {LARGEST:g}].")
    return given


def _densities(value: object) -> float | str | dict[str, float | str]:
    if isinstance(value, Mapping) and not value:
        raise InputError("the table names no region. Give one, as in { soma = 0.12 }.")
    return by_region(value, _density)


def voltages_by_region(value: object, limit: float = FARTHEST) -> float | dict[str, float]:
    """Validate a voltage within ±`limit` mV, or a table of those by region."""

    def voltage(entry: object) -> float:
        if abs(given := constant(entry)) > limit:
            raise InputError(
                f"{given:g} is out of range. Give a number in [{-limit:g}, {limit:g}]."
            )
        return given

    if isinstance(value, Mapping) and not value:
        raise InputError("the table names no region. Give one, as in { default = -65 }.")
    return by_region(value, voltage)


def named(kind: type[CaseTable]) -> BeforeValidator:
    """Return the check of a table with one `kind` of object for each of the user's names."""
    return BeforeValidator(lambda given: _named_tables(undotted(given, kind.field_names())))


def _named_tables(tables: object) -> object:
    """Validate a table of channels or gates, whose names must be fit to stand in a message."""
    if not isinstance(tables, dict):
        raise InputError(
            "give each a name, as in [channels.k] and gates.n, or in Python a dictionary by name."
        )
    for name, table in tables.items():
        if not (name.strip() and name.isprintable()):
            raise InputError(f"{excerpt(name)} cannot be a name. Use letters and digits.")
        if not isinstance(table, Mapping | CaseTable):
            raise InputError(
                f"{excerpt(name)} stands where a name should, and is no table. Put the keys under "
                "a name, as in [channels.k] and gates.n."
            )
    return tables


@validated(kw_only=True)
class Channel(CaseTable):
    """An ion channel, with the outward current density conductance × Π gate^power × (v - reversal).

    Attributes:
        conductance: S/cm²: a number, an expression, or a table of those by region. A region that
            a table leaves out has none.
        reversal: mV, or a table by region that covers the regions with a conductance.
        memory: "membrane" puts the current under the leak's derivative D^(1-κ).
        gates: By name. Without any, the channel is a leak.
    """

    conductance: Annotated[float | str | Mapping[str, float | str], Check(_densities)]
    reversal: Annotated[float | Mapping[str, float], Check(voltages_by_region)]
    memory: Memory = "membrane"
    gates: Annotated[dict[str, Gate], named(Gate)] = field(default_factory=FrozenDict)

    def open_share(self, voltage: float, names: Mapping[str, Node]) -> float:
        """The share of the conductance that is open once the gates have settled at a voltage."""
        at_voltage = np.array([voltage])
        gates = self.gates.values()
        return math.prod(float(g.kinetics("", names)(at_voltage)[0][0]) ** g.power for g in gates)

    def densities(self, names: Mapping[str, Node]) -> dict[str, Node]:
        """The channel's conductance by region, perhaps with a "default" for the others."""
        given = self.conductance
        table = given if isinstance(given, Mapping) else {"default": given}
        return {
            region: parse(entry, names) if isinstance(entry, str) else number(entry)
            for region, entry in table.items()
        }
