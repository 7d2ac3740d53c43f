"""What a `Problem` and a `Neuron` have in common, and all that assembly asks of either."""

import re
from abc import abstractmethod
from collections.abc import Hashable, Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import Annotated, ClassVar, Literal

from pydantic import BeforeValidator

from cablefx.expressions.modes import Modes, mode_terms, power_series
from cablefx.expressions.names import names_for, names_for_orders
from cablefx.expressions.parse import parse
from cablefx.expressions.separate import power_terms
from cablefx.expressions.tree import Node, number
from cablefx.fractional import starting
from cablefx.geometry.domain import Domain, Location
from cablefx.model.channels import Channel
from cablefx.model.charges import Initial, PointCharge
from cablefx.model.conditions import Clamp, Condition, Stimulus
from cablefx.model.data import AnyData, AnyProfile, GivenProfile, Source
from cablefx.model.kinetics import USUAL_VOLTAGES
from cablefx.model.orders import CaputoTerm, GivenOrder, Order, order_text, values_of
from cablefx.model.probes import Observable, Probe, StateProbe, observed_by
from cablefx.model.reaction import AnyReaction
from cablefx.model.roles import Role
from cablefx.model.synapses import Synapse
from cablefx.model.tensors import GivenDiffusivity
from cablefx.model.validation import CaseTable, FrozenDict, validated, with_names
from cablefx.model.values import AnyCase, Check, Whole, constant, is_number, undotted
from cablefx.support.errors import InputError, at, excerpt
from cablefx.support.parallel import Comm

# Γ(p + 1) overflows soon after this power of t.
_HIGHEST_POWER = 100


def one_or_more(tables: object) -> object:
    """Wrap a single table in a list, since users may give one where a list is expected."""
    return [tables] if isinstance(tables, Mapping | CaseTable) else tables


def _hyphenated(word: object) -> object:
    return re.sub(r"[\s_\u2010-\u2015-]+", "-", word) if isinstance(word, str) else word


Form = Annotated[Literal["riemann-liouville", "caputo"], BeforeValidator(_hyphenated), AnyCase]


def _parameters(table: object) -> dict[str, float | str]:
    if not isinstance(table, Mapping):
        raise InputError(f"parameters: {excerpt(table)} is no table. Give each a name and a value.")
    checked: dict[str, float | str] = {}
    for name, value in table.items():
        with at(f"parameters.{name}"):
            checked[str(name)] = value if isinstance(value, str) else constant(value)
    return checked


@dataclass(frozen=True)
class Units:
    """The units of a problem, as results and messages name them."""

    name: str
    length: str = ""
    error: str = ""
    are_physical: bool = False


@dataclass(frozen=True, eq=False)
class Material:
    """The equation's coefficients on one domain.

    Attributes:
        rest: The value towards which the leak pulls u, and from which the system measures u.
        reversals: Where the leak pulls elsewhere in some region: its values by region.
        reference_time: t0 in the factors t0^(1-γ) and t0^(1-κ) that keep the units right.
        leak_rate: μ²/c, if that is known to be the same everywhere.
        spines: The factor on a neuron's area, which `capacity` and `mu` already hold. Any other
            density on the membrane needs it too: `DataReader.profile` makes it a function of sites.
        drift: b, with an entry for each coordinate; empty for none.
        keys: What messages call the capacity, the diffusivity and μ.
    """

    capacity: GivenProfile
    diffusivity: GivenDiffusivity
    mu: GivenProfile
    rest: float = 0.0
    reference_time: float = 1.0
    leak_rate: float | None = None
    spines: GivenProfile = 1.0
    drift: tuple[GivenProfile, ...] = ()
    keys: tuple[str, str, str] = ("model.capacity", "model.diffusivity", "model.mu")
    reversals: Mapping[str, float] = field(default_factory=dict)


@validated()
class _Orders(CaseTable):
    section = "model"

    gamma: Order
    kappa: Order | None = None


def names_in(arguments: Mapping[str, object], kind: "type[Equation]") -> dict[str, Node]:
    """The names that a problem's expressions may use, read ahead of its other arguments."""
    parameters = _parameters(arguments.get("parameters", {}))
    mu = None if kind.default_mu is None else arguments.get("mu", kind.default_mu)
    with at("model.mu"):
        mu = constant(mu) if is_number(mu) else mu if isinstance(mu, str) else None
    given = {key: arguments[key] for key in ("gamma", "kappa") if arguments.get(key) is not None}
    # A table gives no name a value, and is checked later, when all names are known.
    tables = {key: order for key, order in given.items() if isinstance(order, Mapping)}
    given |= dict.fromkeys(tables, 1.0)
    # An order that is a number is checked first, so that no expression meets a wrong one.
    numbers = _Orders(**{"gamma": 1} | {k: v for k, v in given.items() if not isinstance(v, str)})  # type: ignore[arg-type]
    given |= {key: getattr(numbers, key) for key in given if not isinstance(given[key], str)}
    needed = names_for_orders(given | tables, mu, parameters, kind.variables)
    with with_names(needed if "gamma" in given else {}):
        orders = _Orders(**given)  # type: ignore[arg-type]
    gamma = tables.get("gamma", orders.gamma)
    return {
        **kind.variables,
        **names_for(gamma, tables.get("kappa", orders.kappa or gamma), mu, parameters),
    }


@validated(eq=False, kw_only=True)
class Equation(CaseTable):
    """c u_t = D^(1-γ) div(a grad u) - D^(1-κ) (μ² u) + f, with its data.

    In the Caputo `form` it is c ∂^γ u = div(a grad u) - μ² u + f. A `reaction` F(u) joins f.

    Attributes:
        units: Those of the problem's numbers.
        default_condition: That of the boundary which is not named.
        default_mu: The value of `mu` in expressions, if the name has one.
        variables: Those that expressions have beside x, y, z and t. A parameter hides its namesake.
    """

    section = "model"
    moved: ClassVar[Mapping[str, str]] = {
        **{key: key for key in ("mesh", "parameters", "boundary", "probes", "membrane", "comm")},
        **{key: key for key in ("cell_tags", "facet_tags", "integrals")},
        **{key: f"mesh.{key}" for key in ("degree", "file", "scale", "max_length", "min_radius")},
        **{key: f"mesh.{key}" for key in ("omit", "merge")},
        "stimuli": "stimulus",
        "clamps": "clamp",
        **{key: key for key in ("channels", "mechanisms", "ions")},
        "synapses": "synapse",
    }
    units: ClassVar[Units]
    default_condition: ClassVar[Mapping[str, float]]
    default_mu: ClassVar[float | None]
    variables: ClassVar[Mapping[str, Node]] = {}

    gamma: Order
    kappa: Order | None = None
    form: Form = "riemann-liouville"
    initial: Initial | None = None
    source: Source = 0.0
    reaction: AnyReaction | None = None
    exact: AnyData | None = None
    projection: Annotated[Literal["l2", "ritz"], AnyCase] = "l2"
    degree: Annotated[int, Whole(1, 4)] = 1
    parameters: Annotated[Mapping[str, float | str], Check(_parameters)] = field(
        default_factory=FrozenDict
    )
    boundary: Annotated[
        dict[str, Condition],
        BeforeValidator(lambda given: undotted(given, Condition.field_names())),
    ] = field(default_factory=FrozenDict)
    stimuli: Annotated[tuple[Stimulus, ...], BeforeValidator(one_or_more)] = ()
    # In memory a probe may have any name. `check_column_names` is for those that go into files.
    probes: dict[Annotated[str, Check(lambda name: name)], Probe] = field(
        default_factory=FrozenDict
    )
    integrals: dict[Annotated[str, Check(lambda name: name)], AnyProfile] = field(
        default_factory=FrozenDict
    )

    @classmethod
    def _prepared(cls, arguments: Mapping[str, object]) -> AbstractContextManager[None]:
        known = arguments.keys() <= set(cls.field_names())
        return with_names(names_in(arguments, cls)) if known else nullcontext()

    def __post_init__(self) -> None:
        if len(rests := [name for name in self.boundary if name.casefold() == "rest"]) > 1:
            raise InputError(
                f"boundary.{rests[1]}: it is given twice, in different letter case. Remove one."
            )
        if self.initial_charges and self.projection == "ritz":
            raise InputError(
                'model.projection: "ritz" needs a smooth initial value, not a point charge. '
                "Remove it."
            )
        if self.is_caputo and self.kappa not in (None, self.gamma):
            raise InputError(
                'model.kappa: the form "caputo" has the one order gamma. Remove kappa, or the form.'
            )
        if self.is_manufactured:
            with at("model.source"):
                self._check_manufacture()
        self.observed()

    def _check_manufacture(self) -> None:
        if not isinstance(self.exact, float | str):
            raise InputError('"manufactured" needs model.exact as an expression. Add it.')
        powers: Iterable[float] | None = self.exact_powers()
        if powers is None and (terms := self.exact_modes()) is not None:
            powers = [mode.power for modes, _ in terms for mode in modes]
        if powers is None or not all(0 <= power <= _HIGHEST_POWER for power in powers):
            raise InputError(
                '"manufactured" needs model.exact to be a sum of t^p × a function of space, with p '
                f"in [0, {_HIGHEST_POWER}], perhaps times exp, sin, cos, sinh, cosh or "
                "mittag_leffler of a*t^q. Rewrite it so, or write the source yourself."
            )

    @property
    def orders(self) -> tuple[GivenOrder, GivenOrder]:
        """The fractional orders γ and κ, each a number or a table by region."""
        return self.gamma, self.kappa or self.gamma

    @property
    def is_classical(self) -> bool:
        """Whether no derivative is fractional anywhere."""
        return min(self.caputo_orders() or [a for o in self.orders for a in values_of(o)]) == 1

    def further_terms(self) -> tuple[CaputoTerm, ...]:
        """The Caputo derivatives besides that of order γ, which only a `Problem` has."""
        return ()

    def caputo_orders(self) -> list[float]:
        """The orders of all Caputo derivatives in all regions; none in the default form."""
        given = [self.gamma, *(term.order for term in self.further_terms())]
        return [value for order in given for value in values_of(order)] if self.is_caputo else []

    def orders_of(self, role: Role) -> list[float]:
        """The orders of the terms with this role, whose derivatives in time are D^(1 - order).

        The Caputo form is brought to that shape by D^(1 - α), where α is its highest order.
        """
        gamma, kappa = map(values_of, self.orders)
        storage = [0.0]
        if caputo := self.caputo_orders():
            gamma = kappa = [max(caputo)]
            storage = [max(caputo) - order for order in caputo]
        orders = {Role.STORAGE: storage, Role.DIFFUSION: gamma, Role.LEAK: kappa}
        return orders.get(role, [1.0])

    @property
    def initial_charges(self) -> tuple[PointCharge, ...]:
        """The point charges, if the initial value is made of them."""
        items = self.initial if isinstance(self.initial, tuple) else ()
        return tuple(item for item in items if isinstance(item, PointCharge))

    @property
    def is_caputo(self) -> bool:
        """Whether sources and currents are those of the Caputo equation, so go under D^(1-γ)."""
        return self.form == "caputo"

    @property
    def is_manufactured(self) -> bool:
        """Whether the source is to be derived from the exact solution."""
        return isinstance(self.source, str) and self.source == "manufactured"

    def _described_orders(self) -> str:
        if not self.is_caputo:
            return "gamma = {}, kappa = {}".format(*map(order_text, self.orders))
        further = "".join(f", a term of order {order_text(t.order)}" for t in self.further_terms())
        return f"Caputo form, gamma = {order_text(self.gamma)}{further}"

    def names(self) -> dict[str, Node]:
        """The names that the problem's expressions may use."""
        return {
            **self.variables,
            **names_for(*self.orders, getattr(self, "mu", None), self.parameters),
        }

    def exact_powers(self) -> dict[float, Node] | None:
        """Each power p with its ψ_p, if the exact solution is an expression Σ t^p ψ_p(x)."""
        if isinstance(self.exact, str):
            return power_terms(parse(self.exact, self.names()))
        return power_terms(number(self.exact)) if isinstance(self.exact, float) else None

    def exact_modes(self) -> list[tuple[Modes, Node]] | None:
        """The pairs (g, ψ), if the exact solution is Σ g(t) ψ(x) with each g a sum of modes."""
        return mode_terms(parse(self.exact, self.names())) if isinstance(self.exact, str) else None

    def derived_powers(self) -> list[float] | None:
        """The lowest powers of t in a manufactured problem, where we must choose among them.

        They are those of the solution's series, and in the Caputo form also those of the source,
        which goes under a derivative. None if the solution's own few powers are all there is.
        """
        if not self.is_manufactured or not (self.is_caputo or self.exact_powers() is None):
            return None
        powers = list(self.exact_powers() or ())
        if not powers:
            powers = [p for modes, _ in self.exact_modes() or () for p in power_series(modes)]
        return powers + [p - order for order in self.caputo_orders() for p in powers if p]

    @property
    def suits_exponents(self) -> bool:
        """Whether the powers of t are known, and a start that is exact on them is second order."""
        powers = self.derived_powers()
        return self.is_manufactured if powers is None else starting.keeps_order(powers)

    def voltage_clamps(self) -> tuple[Clamp, ...]:
        """The problem's voltage clamps, which only a neuron has."""
        return ()

    def ion_channels(self) -> Mapping[str, Channel]:
        """The problem's ion channels by name, which only a neuron has."""
        return {}

    def all_synapses(self) -> tuple[Synapse, ...]:
        """The problem's synapses, which only a neuron has."""
        return ()

    def observables(self) -> Iterable[Observable]:
        """All that a probe can be `of`, which only a neuron has."""
        return ()

    def observed(self) -> dict[str, Observable]:
        """What each probe of a state, a concentration or a current reports, by its name."""
        return observed_by(self.probes, self.observables())

    def voltage_probes(self) -> dict[str, Location]:
        """The location of each probe of u itself, by its name."""
        return {name: at for name, at in self.probes.items() if not isinstance(at, StateProbe)}

    @property
    def may_fire(self) -> bool:
        """Whether the problem has ion channels, typed or from files."""
        return False

    @property
    def is_active(self) -> bool:
        """Whether the problem has ion channels or synapses."""
        return self.may_fire or bool(self.all_synapses())

    def voltage_range(self) -> tuple[float, float]:
        """The range in mV on which gates and synapses are checked. It spans all reversals."""
        reversals = [
            e for channel in self.ion_channels().values() for e in values_of(channel.reversal)
        ]
        reversals += [synapse.reversal for synapse in self.all_synapses()]
        return min((*USUAL_VOLTAGES, *reversals)), max((*USUAL_VOLTAGES, *reversals))

    def files(self) -> dict[str, str]:
        """The files that the problem reads, by their keys in a case file."""
        mesh = self.own_tables(None)["mesh"]
        files = {f"mesh.{key}": mesh.get(key) for key in ("file", "tags")}
        for section, electrodes in (("stimulus", self.stimuli), ("clamp", self.voltage_clamps())):
            files |= {f"{section}[{k}].file": given.file for k, given in enumerate(electrodes)}
        files |= {f"synapse[{k}].times": given.file for k, given in enumerate(self.all_synapses())}
        return {key: str(file) for key, file in files.items() if file}

    @abstractmethod
    def ranks(self) -> Comm:
        """The ranks that solve the problem together."""

    @abstractmethod
    def domain_key(self) -> Hashable | None:
        """A cache key that is equal for problems with the same domain; None if unknown."""

    @abstractmethod
    def build_domain(self) -> Domain:
        """Read or make the problem's mesh, with its regions and boundaries."""

    @abstractmethod
    def material(self, domain: Domain) -> Material:
        """The equation's coefficients on the problem's `domain`."""

    @abstractmethod
    def own_tables(self, material: Material | None) -> dict[str, dict[str, object]]:
        """The keys of a case file that only this kind of problem has, by section.

        Args:
            material: If given, it adds the defaults that depend on the mesh.
        """

    @abstractmethod
    def describe(self, domain: Domain, material: Material, measure: float) -> tuple[str, str]:
        """Describe the model's constants and the size of its domain to the user."""
