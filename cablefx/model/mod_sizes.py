"""Roughly how leaky mechanisms from .mod files make a cell at rest, to size its elements."""

from collections.abc import Mapping, Sequence

import numpy as np

from cablefx.expressions.parse import parse
from cablefx.expressions.tree import ONE, ZERO, Node, number
from cablefx.geometry.domain import Group
from cablefx.model.membrane import Membrane, by_type
from cablefx.model.mod_files import ModMechanism
from cablefx.model.passive import ByType
from cablefx.nmodl.algebra import derivative, plus
from cablefx.nmodl.constants import DEFAULT_TEMPERATURE, ion_defaults
from cablefx.nmodl.declarations import ion_variables
from cablefx.nmodl.program import evaluated
from cablefx.nmodl.translation import Translation
from cablefx.support.arrays import Array

# In µm: the places that stand for a region, where a parameter varies inside it.
_PLACES = {"distance": np.array([0.0, 100.0, 300.0, 1000.0]), "radius": np.ones(4)}
# In mV. Added to the resting voltage, this gives one at which no ordinary formula is 0/0.
_OFF_ROUND = 0.0137
# In ms, for the files that use dt.
_USUAL_STEP = 0.025


def resting_conductance(
    given: ModMechanism,
    translation: Translation,
    membrane: Membrane,
    names: Mapping[str, Node],
    regions: Sequence[Group],
    areas: Mapping[int, float],
) -> ByType:
    """A mechanism's largest conductance in each region, in S/cm², after INITIAL at rest."""
    name = translation.name
    key = f"mechanisms.{name}"
    defaults = translation.declared.values
    places = dict.fromkeys(given.regions or ["default"], ONE)
    is_there = by_type(f"{key}.regions", places, regions, areas, ZERO).nodes
    parameters = {}
    for parameter, value in given.parameters.items():
        table = value if isinstance(value, Mapping) else {"default": value}
        nodes = {r: parse(x, names) if isinstance(x, str) else number(x) for r, x in table.items()}
        own_key = f"{key}.parameters.{parameter}"
        parameters[parameter] = by_type(own_key, nodes, regions, areas, number(defaults[parameter]))

    common = _surroundings(translation, membrane) | {f"{name}.{n}": x for n, x in defaults.items()}
    slope = derivative(plus(*translation.dynamics.currents.values()), "v")

    def in_region(kind: int) -> Node:
        own = {f"{name}.{n}": each.nodes[kind].evaluate(_PLACES) for n, each in parameters.items()}
        values = common | own
        values |= translation.initial.evaluate(values, len(_PLACES["radius"]))
        (slopes,) = evaluated([slope], values)
        return number(np.max(slopes, initial=0, where=np.isfinite(slopes)))

    return ByType(key, {k: in_region(k) if is_there[k].value else ZERO for k in areas}, None)


def _surroundings(translation: Translation, membrane: Membrane) -> dict[str, Array | float]:
    """Typical values of all that the simulator gives a file."""
    values: dict[str, Array | float] = {
        "v": membrane.somatic_rest + _OFF_ROUND,
        "t": 0.0,
        "dt": _USUAL_STEP,
        "celsius": DEFAULT_TEMPERATURE if membrane.temperature is None else membrane.temperature,
        "diam": 2 * _PLACES["radius"],
    }
    for ion in translation.declared.ions:
        values.update(zip(ion_variables(ion), (*ion_defaults(ion)[:3], 0.0), strict=True))
    return values
