"""What a cell may have that the user's model lacks: a somatic shunt, or a graded membrane.

Each flaw is one number that multiplies matrices of its own, so a fit stays on one basis.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from cablefx.fem import forms
from cablefx.fem.cache import reuse
from cablefx.fem.checks.coefficients import Coefficients
from cablefx.fem.data.functions import Profile
from cablefx.fem.data.reader import DataReader
from cablefx.fem.space import Space
from cablefx.fem.terms import Operator
from cablefx.geometry.cable.tubes import Cable
from cablefx.linalg.matrix import Matrix
from cablefx.model.case import Case, clamp_names
from cablefx.model.conditions import Clamp
from cablefx.model.neuron import Neuron
from cablefx.model.roles import Role
from cablefx.solver.preparation import DiscreteCase, assembled
from cablefx.studies.fitting.targets import Target, Varied
from cablefx.support.parallel import largest

# In nS. Sharp electrodes leave shunts of up to some tens.
SHUNT = Varied("shunt", guess=0.1, low=0.0, high=100.0)
# By how much of itself the leak, or the membrane's whole area, has grown at the furthest tip. It
# grows in proportion to the distance from the soma.
LEAK = Varied("leak", guess=0.1, low=-0.9, high=30.0)
SPINES = Varied("spines", guess=0.1, low=-0.9, high=10.0)
IN_THE_CELL = (SHUNT, LEAK, SPINES)
# A resistance must be finite, and no recording shows so small a conductance.
_LEAST_SHUNT = 1e-8


def with_room_for_flaws(target: Target) -> Target | None:
    """Return the target with a place for a shunt, or None if its case can take no flaws."""
    cell = target.case.problem
    if not isinstance(cell, Neuron) or cell.is_caputo:
        return None
    # Without a soma, the electrode is where the damage would be.
    has_soma = any(region.name == "soma" for region in reuse.space_of(cell).domain.regions)
    places = ["soma"] if has_soma else [each.at for each in (*cell.stimuli, *cell.clamps)]
    if not places:
        return None
    flawed = replace(target, shunt=places[0])
    names = clamp_names(_with_shunt(flawed, target.case, SHUNT.guess).problem)
    renamed = dict(zip(clamp_names(cell), names, strict=False))
    return replace(flawed, trace=renamed.get(target.trace, target.trace))


def with_flaws(
    target: Target, case: Case, space: Space, values: Mapping[str, float]
) -> DiscreteCase:
    """Assemble a target's case with the flaws in `values`. A missing one has its guess."""
    shunt, leak, spines = (values.get(flaw.key, flaw.guess) for flaw in IN_THE_CELL)
    graded = partial(_graded, leak, spines)
    return assembled(_with_shunt(target, case, shunt), space, graded, merges_zones=False)


def _with_shunt(target: Target, case: Case, conductance: float) -> Case:
    """A shunt is a clamp at rest, behind the shunt's resistance."""
    cell = case.problem
    assert isinstance(cell, Neuron)
    assert target.shunt is not None
    resistance = 1000 / max(conductance, _LEAST_SHUNT)
    shunt = Clamp(at=target.shunt, voltage=cell.membrane.somatic_rest, resistance=resistance)
    return replace(case, problem=replace(cell, clamps=(*cell.clamps, shunt)))


def _graded(
    leak: float, spines: float, space: Space, read: DataReader, coefficients: Coefficients
) -> list[Operator]:
    cable = space.domain.medium
    assert isinstance(cable, Cable)
    furthest = largest(space.comm, cable.distances) or 1.0
    distance = read.profile("rival", "distance")

    def weighted(profile: Profile) -> Matrix:
        return forms.mass_matrix(space, lambda sites: profile(sites) * distance(sites) / furthest)

    storing = weighted(coefficients.capacity)
    leaking, rate = storing, coefficients.leak_rate
    if rate is None:
        leaking, rate = weighted(coefficients.leak), 1.0
    return [
        Operator(Role.LEAK, leaking, rate * leak),
        Operator(Role.LEAK, leaking, rate * spines),
        Operator(Role.STORAGE, storing, spines),
    ]
