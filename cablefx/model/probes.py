"""Probes of a state, a concentration or a current, as a case gives them."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from cablefx.geometry.domain import Location
from cablefx.model.channels import Channel
from cablefx.model.synapses import Synapse
from cablefx.model.validation import CaseTable, validated
from cablefx.model.values import Check, Name, Point, location
from cablefx.support.errors import InputError, excerpt, suggestion

if TYPE_CHECKING:
    from cablefx.nmodl.translation import Translation

_VOLTAGE = ("v", "voltage")


@validated(kw_only=True)
class StateProbe(CaseTable):
    """A probe of something that a mechanism computes.

    Attributes:
        at: Its location. A synapse has its own, so a probe of one needs none.
        of: What it reports, such as "na.m", "na.current" or "synapse[0].conductance".
    """

    at: Point | None = None
    of: Name


def _probe(value: object) -> Location | StateProbe:
    """Validate a probe: a location, or a table with `at` and `of`."""
    if isinstance(value, Mapping):
        given = {str(key).casefold(): item for key, item in value.items()}
        if len(given) == len(value) and given.keys() & {"at", "of"}:
            for key in given.keys() - {"at", "of"}:
                raise InputError(
                    f"{excerpt(key)} is no key of a probe. Write it like "
                    '{ at = { point = 5 }, of = "na.m" }.'
                )
            value = StateProbe(**{"of": "v"} | given)
        elif any(key[:1].isdigit() for key in given):
            raise InputError('a name with a dot needs quotes, as in "site1.5" = [1.5].')
    if not isinstance(value, StateProbe):
        return location(value)
    if value.of.casefold() not in _VOLTAGE:
        return value
    if value.at is None:
        raise InputError("it has no location. Add `at`.")
    return value.at


Probe = Annotated[Location | StateProbe, Check(_probe)]


@dataclass(frozen=True)
class Observable:
    """Something that a probe can be `of`.

    Attributes:
        quantity, symbol, unit: As in a `Trace`.
        place: Where it is, if it exists at one point only.
    """

    of: str
    quantity: str
    symbol: str
    unit: str
    place: Location | None = None


def current_density(of: str) -> Observable:
    """Describe an outward current per area of true membrane, before any memory."""
    return Observable(of, "current density", r"i_\mathrm{out}", "mA/cm²")


def of_channels(channels: Mapping[str, Channel]) -> Iterator[Observable]:
    """Each typed channel's gates, current and open conductance."""
    for name, channel in channels.items():
        for gate in channel.gates:
            yield Observable(f"{name}.{gate}", "state", r"\mathrm{gate}", "")
        yield current_density(f"{name}.current")
        yield Observable(f"{name}.conductance", "conductance density", "g", "S/cm²")


def of_mod_files(translations: "Mapping[str, Translation]") -> Iterator[Observable]:
    """Each file's current, states and computed variables, and the variables of each ion."""
    for name, translation in translations.items():
        if translation.dynamics.currents:
            yield current_density(f"{name}.current")
        states = [state.removeprefix(f"{name}.") for state in translation.dynamics.states]
        for variable in (*states, *translation.assigned):
            unit = _plain_unit(translation.declared.units.get(variable, ""))
            symbol = _upright("state" if variable in states else variable)
            yield Observable(f"{name}.{variable}", "state", symbol, unit)
    for ion in dict.fromkeys(ion for each in translations.values() for ion in each.declared.ions):
        yield Observable(f"{ion}.inside", "concentration", f"[{_upright(ion)}]_i", "mM")
        yield Observable(f"{ion}.outside", "concentration", f"[{_upright(ion)}]_o", "mM")
        yield Observable(f"{ion}.reversal", "reversal", "E", "mV")
        # A mechanism with the ion's name may carry all its current, and no other.
        carriers = {
            name: list(each.dynamics.currents)
            for name, each in translations.items()
            if f"i{ion}" in each.dynamics.currents
        }
        if carriers != {ion: [f"i{ion}"]}:
            yield current_density(f"{ion}.current")


def _upright(name: str) -> str:
    """A file's name for something, in mathtext."""
    return r"\mathrm{" + name.replace("_", r"\_") + "}"


def _plain_unit(written: str) -> str:
    """A file's unit, if it is fit to label an axis."""
    return written if written != "1" and re.fullmatch(r"[\w/ .-]{1,20}", written) else ""


def of_synapses(synapses: Iterable[Synapse]) -> Iterator[Observable]:
    """Each synapse's outward current and conductance."""
    for index, synapse in enumerate(synapses):
        key = f"synapse[{index}]"
        yield Observable(f"{key}.current", "current", r"I_\mathrm{syn}", "nA", synapse.at)
        yield Observable(f"{key}.conductance", "conductance", r"g_\mathrm{syn}", "µS", synapse.at)


def observed_by(
    probes: Mapping[str, Location | StateProbe], observables: Iterable[Observable]
) -> dict[str, Observable]:
    """What each `StateProbe` reports, by its name. One that is unknown or ambiguous is refused."""
    wanted = {name: probe for name, probe in probes.items() if isinstance(probe, StateProbe)}
    known: dict[str, list[Observable]] = {}
    for observable in observables if wanted else ():
        known.setdefault(observable.of, []).append(observable)
    for name, probe in wanted.items():
        start = f"probes.{name}.of: {excerpt(probe.of)}"
        if not known:
            raise InputError(
                f"{start} needs a neuron with channels, mechanisms or synapses. Remove `of`."
            )
        if probe.of not in known:
            raise InputError(
                f"{start} is nothing that this case computes. {_hint(probe.of, known)}"
            )
        if len(known[probe.of]) > 1:
            raise InputError(f"{start} has two meanings. Rename the channel, gate or mechanism.")
        if probe.at is None and known[probe.of][0].place is None:
            raise InputError(f'probes.{name}: it has no location. Add one, as in at = "soma".')
    return {name: known[probe.of][0] for name, probe in wanted.items()}


def _hint(of: str, known: Iterable[str]) -> str:
    """List all that the named channel or synapse has, or else suggest the nearest name."""
    owner = (of.rpartition(".")[0] or of).casefold()
    own = [name for name in known if name.rpartition(".")[0].casefold() == owner]
    return suggestion("", own) if own else suggestion(of, known)
