"""The ions' concentrations and reversal potentials on the patches, by NEURON's rules."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from cablefx.fem.data.inputs import Inputs
from cablefx.mechanisms.nmodl.patches import Patches
from cablefx.model.mod_files import Ion, Varying
from cablefx.nmodl.constants import FARADAY, GAS_CONSTANT, ZERO_CELSIUS, ion_defaults
from cablefx.nmodl.declarations import IonUse, ion_variables
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError, at


@dataclass(frozen=True, eq=False)
class Species:
    """One ion on the cell.

    Attributes:
        initial: Its concentrations and its reversal before any mechanism acts, by their names in
            the files. Each is a number, or an array on the patches.
        slope: R T / z F in mV, if Nernst's equation is needed.
        by_nernst: The patches whose reversal follows the concentrations; None if no rank has any.
        changing: The names of its variables that change in time, and that some file needs.
    """

    name: str
    initial: dict[str, Array]
    slope: float
    by_nernst: Array | None
    changing: tuple[str, ...]

    def apply_nernst(self, values: Mapping[str, Array]) -> None:
        """Set the reversal among the `values` on all patches, where Nernst's equation holds."""
        if self.by_nernst is not None:
            inside, outside, reversal, _ = ion_variables(self.name)
            ratios = values[outside] / values[inside]
            np.putmask(values[reversal], self.by_nernst, self.slope * np.log(ratios))


@dataclass(frozen=True)
class User:
    """A mechanism's use of an ion, with the mechanism's `key` and the `labels` of its regions."""

    key: str
    labels: frozenset[int]
    use: IonUse


def regions_of(inputs: Inputs, names: Iterable[str]) -> set[int]:
    """The labels of some regions of a cell. "default" stands for all."""
    domain = inputs.space.domain
    present = set(domain.labels_present().tolist())
    if any(name.casefold() == "default" for name in names):
        return present
    return present & {label for name in names for label in domain.region(name).members.tolist()}


def with_default(given: Varying | None, default: float) -> Varying:
    """A value that is `default` wherever it is not given."""
    if isinstance(given, Mapping) and not any(name.casefold() == "default" for name in given):
        return {**given, "default": default}
    return default if given is None else given


def species_of(
    inputs: Inputs, patches: Patches, name: str, given: Ion, users: Sequence[User], celsius: float
) -> Species:
    """An ion as the mechanisms in each region use it. A line among the facts says how."""
    inside, outside, reversal, current = ion_variables(name)
    *defaults, valence = ion_defaults(name)
    initial = {
        variable: patches.mean(
            inputs.read.profile(f"ions.{name}.{key}", with_default(getattr(given, key), default))
        )
        for variable, key, default in zip(
            (inside, outside, reversal), ("inside", "outside", "reversal"), defaults, strict=True
        )
    }

    def where(*variables: str, writes: bool = False) -> set[int]:
        chosen = (u for u in users if set(variables) & (u.use.writes if writes else u.use.reads))
        return {label for user in chosen for label in user.labels}

    for variable in (inside, outside):
        _require_one_writer(variable, users, patches)
    with at(f"ions.{name}.reversal"):
        table = given.reversal if isinstance(given.reversal, Mapping) else ["default"]
        fixed = set() if given.reversal is None else regions_of(inputs, table)
    following = where(inside, outside, writes=True) - fixed
    at_start = (where(inside, outside) & where(reversal)) - fixed - following
    by_nernst = following | at_start

    slope = 0.0
    if valence := valence or next((user.use.valence for user in users if user.use.valence), 0.0):
        slope = 1000 * GAS_CONSTANT * (celsius + ZERO_CELSIUS) / (valence * FARADAY)
    elif by_nernst:
        raise InputError(f"{users[0].key}: the ion {name} has no VALENCE. Add one to its USEION.")
    changing = [variable for variable in (inside, outside) if where(variable, writes=True)]
    changing += [reversal] * bool(following) + [current] * bool(where(current))

    held = where(reversal) - by_nernst
    kinds = {
        "follows Nernst's equation": following,
        "is fixed by Nernst's equation at t = 0": at_start,
        "is fixed as given": held & fixed,
        f"is fixed at NEURON's default of {defaults[2]:.5g} mV": held - fixed,
    }
    told = [
        f"{kind} {patches.names_of(sorted(labels))}" for kind, labels in kinds.items() if labels
    ]
    inputs.diagnostics.facts.append(
        f"ions.{name}: the reversal {'; it '.join(told) or 'is unused'}"
    )
    if (given.inside, given.outside) != (None, None) and held - fixed:
        inputs.diagnostics.warn(
            [
                f"ions.{name}: as in NEURON, its concentrations do not set the reversal where no "
                f"file uses them, so that is {defaults[2]:.5g} mV; give `reversal` to change it"
            ]
        )
    mask = np.isin(patches.labels, list(by_nernst)) if by_nernst else None
    return Species(name, initial, slope, mask, tuple(changing))


def _require_one_writer(variable: str, users: Sequence[User], patches: Patches) -> None:
    writers = [user for user in users if variable in user.use.writes]
    for first, second in combinations(writers, 2):
        if shared := sorted(first.labels & second.labels):
            raise InputError(
                f"{second.key}: it writes {variable} {patches.names_of(shared)}, and so does "
                f"{first.key}. Give them different `regions`, or remove one."
            )
