"""Mechanisms from .mod files and their ions, as a case gives them."""

from collections.abc import Mapping
from dataclasses import field
from typing import TYPE_CHECKING, Annotated

from pydantic import BeforeValidator

from cablefx.model.channels import Memory, voltages_by_region
from cablefx.model.validation import CaseTable, FrozenDict, validated
from cablefx.model.values import (
    Check,
    File,
    along_a_cell,
    by_name,
    by_region,
    constant,
    region_names,
)
from cablefx.support.errors import InputError, at, excerpt, suggestion
from cablefx.support.parallel import Comm, from_root

if TYPE_CHECKING:
    from cablefx.nmodl.translation import Translation

type Varying = float | str | Mapping[str, float | str]

# Published models have up to 40.
_MOST_MECHANISMS = 200
# In mM. Pure water has 55,000.
_HIGHEST_CONCENTRATION = 1e5


def _parameter(value: object) -> Varying:
    if isinstance(value, Mapping) and not value:
        raise InputError("the table names no region. Give one, as in { soma = 0.12 }.")
    return by_region(value, along_a_cell)


@validated(kw_only=True)
class ModMechanism(CaseTable):
    """A density mechanism from a .mod file.

    Attributes:
        regions: Where it lies; everywhere by default.
        parameters: Values for any of its PARAMETERs, in the file's own units: each a number, an
            expression in `distance` and `radius`, or a table of those by region.
        memory: "membrane" puts its currents under the leak's derivative D^(1-κ).
    """

    file: File
    regions: Annotated[tuple[str, ...] | None, Check(region_names)] = None
    parameters: Annotated[
        dict[str, Annotated[Varying, Check(_parameter)]], BeforeValidator(by_name)
    ] = field(default_factory=FrozenDict)
    memory: Memory = "membrane"


def _concentration(value: object) -> float:
    if not 0 <= (amount := constant(value)) <= _HIGHEST_CONCENTRATION:
        raise InputError(f"{amount:g} is out of range. Give 0 to {_HIGHEST_CONCENTRATION:g} mM.")
    return amount


@validated(kw_only=True)
class Ion(CaseTable):
    """An ion that mechanisms use. Each value is a number or a table by region.

    Attributes:
        inside, outside: The concentrations at t = 0, in mM. The defaults are NEURON's.
        reversal: In mV. If it is given, it is held fixed.
    """

    inside: Annotated[Varying, Check(lambda v: by_region(v, _concentration))] | None = None
    outside: Annotated[Varying, Check(lambda v: by_region(v, _concentration))] | None = None
    reversal: Annotated[Varying, Check(voltages_by_region)] | None = None


def translations_of(
    comm: Comm, mechanisms: Mapping[str, ModMechanism], ions: Mapping[str, Ion]
) -> "dict[str, Translation]":
    """Read the files on rank 0 for all ranks, and check the names that the case gives."""
    if len(mechanisms) > _MOST_MECHANISMS:
        raise InputError(
            f"mechanisms: {len(mechanisms):,} are past the limit of {_MOST_MECHANISMS}. Use fewer."
        )
    found = _translated(comm, mechanisms) if mechanisms else {}
    for name, given in mechanisms.items():
        for parameter in given.parameters:
            with at(f"mechanisms.{name}.parameters"):
                _require_parameter(parameter, found[name])
    used = sorted({ion for translation in found.values() for ion in translation.declared.ions})
    for ion in ions.keys() - set(used):
        hint = suggestion(ion, used) if used else "Remove it."
        raise InputError(f"ions: no mechanism's file uses {excerpt(ion)}. {hint}")
    return found


def _translated(comm: Comm, mechanisms: Mapping[str, ModMechanism]) -> "dict[str, Translation]":
    from cablefx.nmodl.source import read_sources  # Few cases need these.
    from cablefx.nmodl.translation import translate

    with at("mechanisms"):
        sources = from_root(comm, lambda: read_sources([each.file for each in mechanisms.values()]))
    found = {}
    for name, source in zip(mechanisms, sources, strict=True):
        with at(f"mechanisms.{name}"):
            found[name] = translate(name, source)
    return found


def _require_parameter(name: str, translation: "Translation") -> None:
    if name in translation.parameters:
        return
    declared = translation.declared
    if name == "celsius":
        raise InputError("celsius is the same for all files. Set membrane.temperature.")
    if name in declared.read | declared.written:
        raise InputError(f"{name} belongs to an ion, whatever the file says. Set it under [ions].")
    hint = suggestion(name, translation.parameters)
    raise InputError(f"{declared.source.path} has no PARAMETER {excerpt(name)}. {hint}")
