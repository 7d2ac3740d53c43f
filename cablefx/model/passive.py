"""The passive properties of one cell, from the field's units to µm, ms, mV and nA."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cablefx.expressions.tree import ONE, Node, add, apply, multiply, number
from cablefx.geometry.medium import MembraneSamples
from cablefx.model.equation import Material
from cablefx.neuron.tracing import TYPE_NAMES
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError
from cablefx.support.parallel import Comm, from_root, on_root

NF_PER_UM2 = 1e-5  # of 1 µF/cm²
US_PER_UM2 = 1e-2  # of 1/(Ω cm²)
US_PER_UM = 1e2  # of 1/(Ω cm)
MS = 1e-3  # of 1 Ω cm² × 1 µF/cm²
# Elements for each length constant. Linear ones err in the input resistance by about 1e-5 at the
# finest, and by 1e-4 at the coarsest.
_FINEST = 100
_COARSEST = 40
# Open channels shorten the length constant. So many elements for each of those err by about 2e-4.
PER_RESTING_CONSTANT = 25
# Steps on fewer elements are hardly quicker, so only a cell that would have more is coarsened.
_CHEAP_COUNT = 2500
# A slow membrane has a long length constant, but its first milliseconds need elements as short.
_SLOWEST_MS = 40.0
# Products and quotients of the properties must stay far from overflow.
LARGEST = 1e30


@dataclass(frozen=True)
class ByType:
    """One passive property of a cell: its formula for each SWC type, and any default."""

    key: str
    nodes: Mapping[int, Node]
    default: Node | None

    @property
    def varies(self) -> bool:
        """Whether the property changes within some region."""
        return any(node.variables for node in self.nodes.values())

    @property
    def number(self) -> float | None:
        """The property's value, if it is one number on the whole cell."""
        values = {node.value for node in self.nodes.values()}
        return values.pop() if len(values) == 1 and not self.varies else None


@dataclass(frozen=True)
class Passive:
    """The passive properties of one cell. Its geometry is sampled only if one of them varies."""

    rm: ByType
    cm: ByType
    ra: ByType
    spines: ByType
    areas: Mapping[int, float]

    @property
    def capacity(self) -> dict[int, Node]:
        """The capacitance in nF per µm² of the drawn membrane, with its spines."""
        return {
            kind: multiply(number(NF_PER_UM2), cm, self.spines.nodes[kind])
            for kind, cm in self.cm.nodes.items()
        }

    @property
    def leak(self) -> dict[int, Node]:
        """The leak's conductance in µS per µm² of the drawn membrane."""
        return {
            kind: multiply(apply("/", number(US_PER_UM2), rm), self.spines.nodes[kind])
            for kind, rm in self.rm.nodes.items()
        }

    @property
    def axial(self) -> dict[int, Node]:
        """The conductivity of the cytoplasm, in µS/µm."""
        return {kind: apply("/", number(US_PER_UM), ra) for kind, ra in self.ra.nodes.items()}

    @property
    def _varying(self) -> list[ByType]:
        return [given for given in (self.rm, self.cm, self.ra, self.spines) if given.varies]

    def check(self, comm: Comm, survey: Callable[[], MembraneSamples]) -> None:
        """Refuse an expression that is out of range somewhere. All ranks call this together."""
        for given in self._varying:
            on_root(comm, partial(_check_range, given, survey))

    def material(self, rest: float, reference_time: float) -> Material:
        """The equation's coefficients on the cell, by the numbers of its regions."""
        rm = self.rm.number
        cm = self.cm.number
        spines = " with membrane.spines" if self.spines.varies else ""
        return Material(
            capacity=_by_name(self.capacity),
            diffusivity=_by_name(self.axial),
            mu=_by_name({kind: _root(leak) for kind, leak in self.leak.items()}),
            rest=rest,
            reference_time=reference_time,
            leak_rate=1 / (MS * rm * cm) if rm and cm else None,
            spines=_by_name(self.spines.nodes),
            keys=(self.cm.key + spines, self.ra.key, self.rm.key + spines),
        )

    def time_constant(self, comm: Comm, survey: Callable[[], MembraneSamples]) -> float:
        """The membrane's time constant in ms: the default rm × cm, or capacitance over leak."""
        rm = self.rm.default
        cm = self.cm.default
        if rm and cm and not (rm.variables or cm.variables):
            return rm.value * cm.value / (1 / MS)

        def total(density: Mapping[int, Node]) -> float:
            if any(node.variables for node in density.values()):
                return from_root(comm, lambda: float(survey().areas @ _sampled(density, survey())))
            return sum(area * density[kind].value for kind, area in self.areas.items())

        return total(self.capacity) / total(self.leak)

    def with_conductances(self, densities: Sequence[ByType]) -> "Passive":
        """The same membrane, whose leak also holds these conductances in S/cm²."""
        nodes = {
            kind: apply(
                "/", ONE, add(apply("/", ONE, rm), *(given.nodes[kind] for given in densities))
            )
            for kind, rm in self.rm.nodes.items()
        }
        return replace(self, rm=replace(self.rm, nodes=nodes))

    def length_constants(
        self, types: Array, radii: Array, survey: Callable[[], MembraneSamples]
    ) -> Array:
        """Each frustum's least length constant λ in µm: λ² = radius × axial / (2 leak)."""
        coefficients = (self.axial, self.leak, self.capacity)
        if self._varying:
            samples = survey()
            sampled = _squared_per_radius(*(_sampled(nodes, samples) for nodes in coefficients))
            ratios = np.full(len(types), np.inf)
            np.minimum.at(ratios, samples.frusta, sampled[: len(samples.frusta)])
        else:
            kinds = types.tolist()
            ratios = _squared_per_radius(
                *(np.array([nodes[kind].value for kind in kinds]) for nodes in coefficients)
            )
        result: Array = np.sqrt(radii * ratios)
        return result


def longest_elements(constants: Array, lengths: Array, *, merge: bool) -> Array:
    """The default longest element on each frustum, from its length constant. All are in µm."""
    extent = float((lengths / constants).sum())
    if not merge or extent * _FINEST <= _CHEAP_COUNT:
        return constants / _FINEST
    return constants / max(_CHEAP_COUNT / extent, _COARSEST)


def _squared_per_radius(axial: Array, leak: Array, capacity: Array) -> Array:
    result: Array = axial / np.maximum(leak, capacity / _SLOWEST_MS) / 2
    return result


def _root(node: Node) -> Node:
    return apply("**", node, number(0.5)) if node.variables else number(node.value**0.5)


def _by_name(nodes: Mapping[int, Node]) -> dict[str, Node]:
    return {str(kind): node for kind, node in nodes.items()}


def _sampled(nodes: Mapping[int, Node], samples: MembraneSamples) -> Array:
    values = np.zeros(len(samples.labels))
    for kind, node in nodes.items():
        inside = samples.labels == kind
        values[inside] = node.evaluate({name: at[inside] for name, at in samples.variables.items()})
    return values


def _check_range(given: ByType, survey: Callable[[], MembraneSamples]) -> None:
    samples = survey()
    values = _sampled(given.nodes, samples)
    wrong = np.flatnonzero(~((values >= 1 / LARGEST) & (values <= LARGEST)))
    if wrong.size:
        distance = samples.variables["distance"]
        first = wrong[distance[wrong].argmin()]
        radius = samples.variables["radius"][first]
        kind = int(samples.labels[first])
        raise InputError(
            f"{given.key}: it is {values[first]:.6g} in region {TYPE_NAMES.get(kind, kind)}, at "
            f"distance {distance[first]:.4g} µm and radius {radius:.4g} "
            f"µm. Keep it between {1 / LARGEST:g} and {LARGEST:g} on the whole cell."
        )
