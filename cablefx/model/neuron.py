"""A reconstructed cell with its membrane, in µm, ms, mV and nA."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import KW_ONLY, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, ClassVar

import numpy as np
from mpi4py import MPI
from pydantic import BeforeValidator

from cablefx.expressions.parse import parse
from cablefx.expressions.tree import ON_A_NEURON, ZERO, Node, apply, multiply, number
from cablefx.geometry.cable.tubes import Cable
from cablefx.geometry.domain import Domain, Location, SwcPoint
from cablefx.model.case import clamp_names
from cablefx.model.channels import Channel, named
from cablefx.model.conditions import Clamp
from cablefx.model.data import GivenProfile, parts_of
from cablefx.model.equation import Equation, Material, Units, one_or_more
from cablefx.model.membrane import Membrane, by_type, jumps_of
from cablefx.model.meshes import digest
from cablefx.model.mod_files import Ion, ModMechanism, translations_of
from cablefx.model.orders import order_text
from cablefx.model.passive import PER_RESTING_CONSTANT, longest_elements
from cablefx.model.probes import Observable, of_channels, of_mod_files, of_synapses
from cablefx.model.synapses import Synapse
from cablefx.model.validation import FrozenDict, validated
from cablefx.model.values import Check, File, Length, Positive, Ranks, region_names
from cablefx.neuron.files import CELL_FILES, is_cell_file
from cablefx.neuron.reconstruction import Reconstruction
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError, at, excerpt
from cablefx.support.parallel import Comm

if TYPE_CHECKING:
    from cablefx.nmodl.translation import Translation

# A merged element follows neither the bends nor the radius at each point.
_POINTWISE = {"x", "y", "z", "radius"}


def _flag(given: object) -> bool:
    if isinstance(given, str) and given.casefold() in ("true", "false"):
        return given.casefold() == "true"
    if not isinstance(given, bool | np.bool_):
        raise InputError(f"{excerpt(given)} is neither true nor false. Give one of them.")
    return bool(given)


@validated(eq=False)
class Neuron(Equation):
    """The fractional cable equation on a reconstructed cell, whose ends are sealed.

    The arguments mean what the case keys of the same names mean. Besides those below, it takes
    `form`, `initial`, `source`, `reaction`, `exact`, `projection`, `degree`, `parameters` and
    `boundary` as a `Problem` does. A location is "soma", {"point": ID} or [x, y, z] in µm. A charge
    is in pC.

    Args:
        file: An SWC or Neurolucida file.
        gamma, kappa: The orders, in (0, 1], or tables of them by region. κ is γ by default.
        membrane: Any of rm (Ω cm²), cm (µF/cm²), ra (Ω cm), spines, rest (mV),
            reference_time (ms) and temperature (°C). The first four may be expressions in
            `distance` and `radius`, and the first five tables by region.
        stimuli: Each {"at": location, "current": nA, "memory": "none" or "membrane"}.
        clamps: Each {"at": location, "voltage": mV}. Either kind may have a "file" instead.
        channels: By name, each {"conductance": S/cm², "reversal": mV, "gates": {name: gate}}. A
            gate has a "power", and "alpha" and "beta", or "steady" and "tau", as expressions in v.
        mechanisms: By name, each {"file": a .mod file, "regions": [...], "parameters": {...}}.
        ions: By name, each with any of "inside" and "outside" in mM, and "reversal" in mV.
        synapses: Each {"at": location, "reversal": mV}, with "times", "weight", "rise" and
            "decay"; or with a "conductance" in µS, as an expression or a function of t and v.
        probes: By name, each a location, or {"at": location, "of": a name such as "na.m"}.
        integrals: Weights by name. Each trace is ∫ weight × voltage over the membrane.
        scale: µm per unit of the file. By default its header decides, or else it is 1.
        max_length: Of an element, in µm. By default it follows the length constant.
        merge: Whether an element may span several of the file's points. See `merges`.
        min_radius: Smaller radii are raised to this, in µm.
        omit: Regions to leave out, with all that hangs on them.
        comm: The ranks that will share the cell; all of them by default.
    """

    units = Units("neuron", length=" µm", error="mV µm", are_physical=True)
    default_condition = {"gradient": 0.0}  # noqa: RUF012
    default_mu = None
    variables = ON_A_NEURON
    sizes_elements_by_channels: ClassVar[bool] = True

    file: File
    _: KW_ONLY
    membrane: Membrane = field(default_factory=Membrane)
    clamps: Annotated[tuple[Clamp, ...], BeforeValidator(one_or_more)] = ()
    channels: Annotated[dict[str, Channel], named(Channel)] = field(default_factory=FrozenDict)
    mechanisms: Annotated[dict[str, ModMechanism], named(ModMechanism)] = field(
        default_factory=FrozenDict
    )
    ions: Annotated[dict[str, Ion], named(Ion)] = field(default_factory=FrozenDict)
    synapses: Annotated[tuple[Synapse, ...], BeforeValidator(one_or_more)] = ()
    scale: Length | None = None
    max_length: Positive | None = None
    merge: Annotated[bool, Check(_flag)] | None = None
    min_radius: Positive | None = None
    omit: Annotated[tuple[str, ...] | None, Check(region_names)] | None = None
    comm: Ranks = field(default_factory=lambda: MPI.COMM_WORLD)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not is_cell_file(self.file):
            raise InputError(
                f"mesh.file: {excerpt(Path(self.file).name)} is no cell. Give an "
                f"{', '.join(CELL_FILES)} file."
            )
        if isinstance(self.exact, str) and parse(self.exact, self.names()).variables - set("xyzt"):
            raise InputError(
                "model.exact: it is differentiated along x, y and z, so it cannot use distance or "
                "radius. Write it in those coordinates."
            )
        if self.is_caputo and self.clamps:
            raise InputError(
                'clamp: its current is not computed in the form "caputo". Remove model.form, and '
                'give the stimuli memory = "membrane", which leaves the voltages the same.'
            )
        if taken := self.probes.keys() & set(clamp_names(self)):
            raise InputError(
                f"probes: {excerpt(min(taken))} is the name of a clamp's current. Rename it."
            )
        if self.is_active:
            self._check_channels()

    def _check_channels(self) -> None:
        if self.is_manufactured:
            raise InputError(
                'model.source: "manufactured" cannot include channels or synapses. Remove one or '
                "the other."
            )
        names = self.names()
        for channel, given in self.channels.items():
            for name, gate in given.gates.items():
                key = f"channels.{channel}.gates.{name}"
                gate.kinetics(key, names).check(*self.voltage_range())

    @property
    def may_fire(self) -> bool:
        """Whether the neuron has ion channels, typed or from files."""
        return bool(self.channels or self.mechanisms)

    @cached_property
    def translations(self) -> "dict[str, Translation]":
        """Each of the `mechanisms` as its file has it. All ranks ask for it the first time."""
        return translations_of(self.comm, self.mechanisms, self.ions)

    def files(self) -> dict[str, str]:
        """The files that the neuron reads, by their keys in a case file."""
        own = {f"mechanisms.{name}.file": given.file for name, given in self.mechanisms.items()}
        return super().files() | own

    def ion_channels(self) -> Mapping[str, Channel]:
        """The neuron's ion channels, by name."""
        return self.channels

    def all_synapses(self) -> tuple[Synapse, ...]:
        """The neuron's synapses, whether they follow events or a formula."""
        return self.synapses

    def observables(self) -> Iterator[Observable]:
        """The states and currents of the neuron's channels, mechanisms, ions and synapses."""
        yield from of_channels(self.channels)
        yield from of_mod_files(self.translations)
        yield from of_synapses(self.synapses)

    def _jumps(self) -> tuple[float, ...]:
        """The distances at which a property of the membrane, a density or a weight may jump."""
        names = self.names()
        densities = [n for given in self.channels.values() for n in given.densities(names).values()]
        weights = [part for weight in self._weights() for part in parts_of(weight)]
        formulas = [parse(part, names) for part in weights if isinstance(part, str)]
        return tuple(sorted({*self.membrane.jumps(names), *jumps_of(densities + formulas)}))

    def _weights(self) -> list[GivenProfile]:
        """The integrals' weights and the mechanisms' parameters, which may vary along the cell."""
        parameters = (p for given in self.mechanisms.values() for p in given.parameters.values())
        return [*self.integrals.values(), *parameters]

    def voltage_clamps(self) -> tuple[Clamp, ...]:
        """The neuron's voltage clamps."""
        return self.clamps

    def ranks(self) -> Comm:
        """The MPI ranks that share the neuron's mesh."""
        return self.comm

    def _added_nodes(self) -> tuple[Location, ...]:
        """The places of the electrodes, synapses and charges that need a node in the mesh."""
        places = [electrode.at for electrode in (*self.stimuli, *self.clamps)]
        places += [synapse.at for synapse in self.synapses]
        places += [charge.at for charge in self.initial_charges]
        # Without merging, the file's points have one already.
        kinds = (tuple, SwcPoint) if self.merges else (tuple,)
        return tuple(place for place in places if isinstance(place, kinds))

    @property
    def merges(self) -> bool:
        """Whether an element may span several traced points, as it does where the data allow."""
        if self.merge is not None:
            return self.merge
        densities = [channel.conductance for channel in self.channels.values()]
        data = (
            self.initial,
            self.source,
            self.exact,
            vars(self.membrane),
            densities,
            self._weights(),
            ["radius" for each in self.translations.values() if "diam" in each.variables],
        )
        # The voltage's curvature is rough between points, which costs higher degrees their order.
        return self.degree == 1 and not any(map(self._is_pointwise, data))

    def _is_pointwise(self, given: object) -> bool:
        """Whether some data may depend on the coordinates or the radius."""
        if isinstance(given, str):
            return given != "exact" and bool(parse(given, self.names()).variables & _POINTWISE)
        if isinstance(given, Mapping):
            return any(map(self._is_pointwise, given.values()))
        if isinstance(given, tuple | list):
            return any(map(self._is_pointwise, given))
        return callable(given)

    def domain_key(self) -> Hashable:
        """A cache key for the cell's mesh: its file, added nodes and elements' lengths."""
        vars(self).pop("translations", None)  # A file may have changed since the last run.
        _ = self.translations
        with at("mesh"):
            content = digest(self.comm, self.file)
        at_rest = tuple(tuple(table.items()) for table in self._resting_conductances().values())
        names = self.names()
        sources = tuple(each.declared.source.text for each in self.translations.values())
        of_files = sources and (sources, repr((self.mechanisms, self.membrane, self.parameters)))
        lengths = self.max_length or (self.membrane.key(names), at_rest, of_files)
        return (
            content,
            Path(self.file).name,
            self.scale,
            self.min_radius,
            self.omit,
            lengths,
            self.merges,
            self._jumps(),
            self._added_nodes(),
        )

    def _resting_conductances(self) -> dict[str, dict[str, Node]]:
        """By the key of each channel, its open conductance at rest by region, in S/cm²."""
        names = self.names()
        tables = {}
        for name, channel in self.channels.items() if self.sizes_elements_by_channels else ():
            share = number(np.nan_to_num(channel.open_share(self.membrane.somatic_rest, names)))
            tables[f"channels.{name}.conductance"] = {
                region: multiply(share, apply("max", density, ZERO))
                for region, density in channel.densities(names).items()
            }
        return tables

    def build_domain(self) -> Domain:
        """Read the cell, and cut it into elements."""
        with at("mesh"):
            cell = Reconstruction(
                self.comm,
                Path(self.file),
                scale=self.scale,
                min_radius=self.min_radius,
                omit=self.omit or (),
            )
        passive = self.membrane.on(cell.regions, cell.areas, self.names())
        passive.check(self.comm, cell.survey)

        at_rest = [
            by_type(key, table, cell.regions, cell.areas, ZERO)
            for key, table in self._resting_conductances().items()
        ]
        if self.mechanisms and not self.max_length:
            from cablefx.model.mod_sizes import resting_conductance  # Few cases need it.

            on_the_cell = (self.membrane, self.names(), cell.regions, cell.areas)
            at_rest += [
                resting_conductance(given, self.translations[name], *on_the_cell)
                for name, given in self.mechanisms.items()
            ]

        def longest(types: Array, radii: Array, lengths: Array) -> Array:
            if self.max_length:
                return np.full(len(types), self.max_length)
            constants = passive.length_constants(types, radii, cell.survey)
            by_leak = longest_elements(constants, lengths, merge=self.merges)
            if not at_rest:
                return by_leak
            with np.errstate(all="ignore"):  # A density that is not finite is refused later.
                active = passive.with_conductances(at_rest).length_constants(
                    types, radii, cell.survey
                )
            return np.where(active > 0, np.minimum(by_leak, active / PER_RESTING_CONSTANT), by_leak)

        with at("mesh"):
            return cell.domain(longest, self._added_nodes(), self._jumps(), merge=self.merges)

    def material(self, domain: Domain) -> Material:
        """The membrane's coefficients, by the numbers of the regions."""
        cable = domain.medium
        assert isinstance(cable, Cable)
        passive = self.membrane.on(domain.regions, cable.areas, self.names())
        passive.check(self.comm, cable.survey)
        reference_time = self.membrane.reference_time
        material = passive.material(
            self.membrane.somatic_rest,
            reference_time or passive.time_constant(self.comm, cable.survey),
        )
        return replace(material, reversals=self.membrane.reversals(domain.regions, cable.areas))

    def own_tables(self, material: Material | None) -> dict[str, dict[str, object]]:
        """The neuron's keys under [mesh] and [membrane], and its default initial value."""
        keys = ("file", "scale", "max_length", "merge", "min_radius", "omit")
        mesh = {key: getattr(self, key) for key in keys}
        membrane = dict(vars(self.membrane))
        if material:
            membrane["reference_time"] = material.reference_time
        return {
            "model": {"initial": self.membrane.somatic_rest},
            "mesh": mesh,
            "membrane": membrane,
            "mechanisms": dict(self.mechanisms),
            "ions": dict(self.ions),
        }

    def describe(self, domain: Domain, material: Material, measure: float) -> tuple[str, str]:
        """Describe the orders, the reference time and the membrane's area to the user."""
        constants = (
            f"{self._described_orders()}, "
            f"rest = {order_text(self.membrane.rest)} mV, "
            f"reference time = {material.reference_time:.6g} ms"
        )
        if material.reversals and self.initial is None and self.exact is None:
            constants += f"; the whole cell starts at {material.rest:g} mV, and settles from there"
        return constants, f"membrane area {measure:.8g} µm²"


class LeakSizedNeuron(Neuron):
    """A neuron whose default elements follow the leak alone, as in runs stored before 0.3."""

    sizes_elements_by_channels = False
