"""A neuron's [mechanisms] and [ions], on its patches."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from cablefx.fem.checks import thin
from cablefx.fem.data.inputs import Inputs
from cablefx.mechanisms.nmodl.bundle import Inserted
from cablefx.mechanisms.nmodl.ensemble import Ensemble
from cablefx.mechanisms.nmodl.gauges import require_presence
from cablefx.mechanisms.nmodl.ions import User, regions_of, species_of, with_default
from cablefx.mechanisms.nmodl.patches import Patches, at_patches
from cablefx.model.mod_files import Ion, ModMechanism
from cablefx.model.neuron import Neuron
from cablefx.nmodl.constants import DEFAULT_TEMPERATURE
from cablefx.nmodl.declarations import ion_variables
from cablefx.nmodl.translation import Translation
from cablefx.support.errors import InputError, at
from cablefx.support.parallel import anywhere


def ensemble_of(inputs: Inputs, cell: Neuron) -> Ensemble:
    """The cell's mechanisms, with a line on each of them and on each ion among the facts."""
    patches = Patches(inputs)
    translations = cell.translations
    inserted = [
        _inserted(inputs, patches, given, translations[name])
        for name, given in cell.mechanisms.items()
    ]
    for gauge in inputs.gauges:
        require_presence(gauge, inserted, patches)
    temperature = cell.membrane.temperature
    celsius = DEFAULT_TEMPERATURE if temperature is None else temperature
    users: dict[str, list[User]] = {}
    for each in inserted:
        for ion, use in each.translation.declared.ions.items():
            key = f"mechanisms.{each.translation.name}"
            users.setdefault(ion, []).append(User(key, frozenset(each.labels), use))
    species = [
        species_of(inputs, patches, ion, cell.ions.get(ion, Ion()), some, celsius)
        for ion, some in users.items()
    ]

    needs = [name for name, each in translations.items() if "celsius" in each.variables]
    needs += [f"Nernst's equation for {ion.name}" for ion in species if ion.by_nernst is not None]
    if temperature is None and needs:
        assumed = f"NEURON's {DEFAULT_TEMPERATURE} °C is assumed for {', '.join(needs)}"
        inputs.diagnostics.warn([f"membrane.temperature is not given, so {assumed}; set it"])
    for translation in translations.values():
        inputs.diagnostics.warn(_ignored_values(translation, cell))

    surroundings = {"celsius": np.array(celsius)}
    if any("diam" in each.variables for each in translations.values()):
        surroundings["diam"] = patches.mean(inputs.read.profile("mechanisms", "2*radius"))
    memories = {
        memory: {
            label: through
            for through, labels in inputs.memories(memory).items()
            for label in (patches.regions if labels is None else labels.tolist())
        }
        for memory in ("membrane", "none")
    }
    return Ensemble(patches, inserted, species, surroundings, memories)


def _inserted(
    inputs: Inputs, patches: Patches, given: ModMechanism, translation: Translation
) -> Inserted:
    key = f"mechanisms.{translation.name}"
    with at(f"{key}.regions"):
        labels = sorted(regions_of(inputs, given.regions or ["default"]))
    indices = patches.of_regions(labels)
    defaults = translation.declared.values
    values = {name: np.array(value) for name, value in defaults.items()}
    for name, value in given.parameters.items():
        own_key = f"{key}.parameters.{name}"
        profile = inputs.read.profile(own_key, with_default(value, defaults[name]))
        inputs.diagnostics.warn(thin.profile_notes(inputs.space, own_key, profile))
        values[name] = at_patches(patches.mean(profile), indices)
        if anywhere(inputs.space.comm, not np.isfinite(values[name]).all()):
            raise InputError(f"{own_key}: it is not finite somewhere on the cell. Correct it.")
        if isinstance(value, Mapping):
            named = regions_of(inputs, value)
            if bare := sorted(set(labels) - named):
                kept = f"so it keeps the file's {defaults[name]:g} there"
                inputs.diagnostics.warn(
                    [f"{own_key} is not given {patches.names_of(bare)}, {kept}"]
                )
            if idle := sorted(
                regions_of(inputs, [n for n in value if n.casefold() != "default"]) - set(labels)
            ):
                note = f"{own_key} is given {patches.names_of(idle)}, which `regions` leaves out"
                inputs.diagnostics.warn([note])

    if not labels:
        inputs.diagnostics.warn(
            [f"{key} lies on no membrane, so it has no effect; check `regions`"]
        )
    dynamics = translation.dynamics
    writes = ", ".join([*dynamics.currents, *dynamics.concentrations]) or "nothing"
    inputs.diagnostics.facts.append(
        f"{key}: {Path(given.file).name} {patches.names_of(labels) if labels else 'nowhere'}, "
        f"{len(dynamics.states)} state(s), writes {writes}, memory {given.memory}"
    )
    own = {f"{translation.name}.{name}": value for name, value in values.items()}
    return Inserted(translation, tuple(labels), indices, own, given.memory)


def _ignored_values(translation: Translation, cell: Neuron) -> Iterator[str]:
    """Warn where a file gives a value to an ion's variable, and the case gives it none."""
    declared = translation.declared
    for ion in declared.ions:
        for variable, key in zip(
            ion_variables(ion), ("inside", "outside", "reversal"), strict=False
        ):
            is_given = getattr(cell.ions.get(ion), key, None) is not None
            if variable in declared.ignored.keys() & translation.variables and not is_given:
                yield (
                    f"mechanisms.{translation.name}: as in NEURON, the file's {variable} = "
                    f"{declared.ignored[variable]:g} is ignored; set ions.{ion}.{key} to use it"
                )
