"""A neuron's passive properties, as a case gives them."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import partial
from typing import Annotated

import numpy as np

from cablefx.expressions.parse import parse
from cablefx.expressions.tree import Node, add, negate, number
from cablefx.geometry.domain import Group, find_group
from cablefx.model.channels import voltages_by_region
from cablefx.model.passive import LARGEST, ByType, Passive
from cablefx.model.validation import CaseTable, validated
from cablefx.model.values import Check, Positive, Range, along_a_cell, by_region
from cablefx.neuron.tracing import SOMA, TYPE_NAMES
from cablefx.support.errors import InputError, at

_PROPERTIES = ("rm", "cm", "ra", "spines")
_FAR = 2.0**17  # µm, beyond any cell.


def _entry(value: object) -> float | str:
    """Validate a membrane property: a positive number, or an expression that varies in space."""
    if isinstance(given := along_a_cell(value), str):
        return given
    if not 0 < given <= LARGEST:
        raise InputError(f"{given:g} is out of range. Give a number in (0, {LARGEST:g}].")
    return given


def _property(value: object) -> float | str | dict[str, float | str]:
    return by_region(value, _entry)


def _turn(node: Node) -> float | None:
    """The distance at which a comparison changes, if both its sides are linear in the distance."""
    if node.op not in ("<", "<=") or node.variables != {"distance"}:
        return None
    gap = add(node.args[0], negate(node.args[1]))
    at_zero, near, far = gap.evaluate({"distance": np.array([0, 1, _FAR])}).tolist()
    slope = (far - at_zero) / _FAR
    is_linear = slope and math.isclose(near - at_zero, slope, rel_tol=1e-6)
    return -at_zero / slope if is_linear and math.isfinite(slope) else None


def jumps_of(nodes: Iterable[Node]) -> tuple[float, ...]:
    """The distances at which the comparisons in some expressions turn."""
    turns = {_turn(part) for node in nodes for part in node.walk()}
    return tuple(sorted(turn for turn in turns if turn is not None))


Property = Annotated[float | str | Mapping[str, float | str], Check(_property)]
Rest = Annotated[float | Mapping[str, float], Check(partial(voltages_by_region, limit=1e6))]


@validated(kw_only=True)
class Membrane(CaseTable):
    """A neuron's passive properties. rm, cm, ra and spines may be expressions, or by region.

    Attributes:
        rm: Ω cm².
        cm: µF/cm².
        ra: Ω cm.
        spines: The factor on the area that rm and cm act on. It is 1 where it is not given.
        rest: The leak's reversal in mV, or a table of those by region.
        reference_time: ms. By default the membrane's time constant.
        temperature: °C, for .mod files and Nernst's equation. By default NEURON's 6.3.
    """

    section = "membrane"

    rm: Property = 20000.0
    cm: Property = 1.0
    ra: Property = 150.0
    spines: Property | None = None
    rest: Rest = -65.0
    reference_time: Positive | None = None
    temperature: Annotated[float, Range(-20, 100, closed=True)] | None = None

    @property
    def somatic_rest(self) -> float:
        """The voltage at which the whole cell starts: the soma's `rest`, or a table's first."""
        if not isinstance(self.rest, Mapping):
            return self.rest
        table = {name.strip().casefold(): value for name, value in self.rest.items()}
        return next(table[name] for name in ("soma", str(SOMA), "default", *table) if name in table)

    def reversals(self, regions: Sequence[Group], areas: Mapping[int, float]) -> dict[str, float]:
        """The leak's reversal by SWC type. Empty if it is `somatic_rest` on the whole cell."""
        if not isinstance(self.rest, Mapping):
            return {}
        nodes = self._by_type("rest", regions, areas, {}).nodes
        values = {str(kind): node.value for kind, node in nodes.items()}
        return {} if set(values.values()) == {self.somatic_rest} else values

    def key(self, names: Mapping[str, Node]) -> Hashable:
        """A cache key that is equal for membranes with the same coefficients."""
        return tuple(tuple(self._table(key, names).items()) for key in _PROPERTIES)

    def jumps(self, names: Mapping[str, Node]) -> tuple[float, ...]:
        """The distances at which a comparison such as distance > 60 turns, in any property."""
        nodes = [node for key in _PROPERTIES for node in self._table(key, names).values()]
        return jumps_of(nodes)

    def on(
        self, regions: Sequence[Group], areas: Mapping[int, float], names: Mapping[str, Node]
    ) -> Passive:
        """The passive properties of a cell that has these membrane `areas`, by SWC type."""
        rm, cm, ra, spines = (self._by_type(key, regions, areas, names) for key in _PROPERTIES)
        return Passive(rm, cm, ra, spines, areas)

    def _table(self, key: str, names: Mapping[str, Node]) -> dict[str, Node]:
        given = getattr(self, key)
        table = given if isinstance(given, dict) else {"default": given or 1.0}
        with at(f"membrane.{key}"):
            return {
                region: parse(entry, names) if isinstance(entry, str) else number(entry)
                for region, entry in table.items()
            }

    def _by_type(
        self,
        key: str,
        regions: Sequence[Group],
        areas: Mapping[int, float],
        names: Mapping[str, Node],
    ) -> ByType:
        default = number(1) if key == "spines" else None
        return by_type(f"membrane.{key}", self._table(key, names), regions, areas, default)


def by_type(
    key: str,
    table: Mapping[str, Node],
    regions: Sequence[Group],
    areas: Mapping[int, float],
    default: Node | None,
) -> ByType:
    """Resolve a `table` by region to a cell's SWC types. `default` serves if it has none itself."""
    values: dict[int | None, Node] = {}
    with at(key):
        for name, value in table.items():
            is_default = name.casefold() == "default"
            kind = None if is_default else find_group(name, regions, "region").number
            if values.setdefault(kind, value) != value:
                raise InputError(f"the region '{name}' is given twice. Remove one.")
        if default is not None:
            values.setdefault(None, default)
        if None not in values and (bare := [kind for kind in areas if kind not in values]):
            raise InputError(
                f"region '{TYPE_NAMES.get(bare[0], bare[0])}' has no value. Give each region "
                "one, or add `default`."
            )
    nodes = {kind: values.get(kind) or values[None] for kind in areas}
    return ByType(key, nodes, values.get(None))
