"""Probes of the files' variables and of the ions, each a tree on the patches around a gauge."""

from collections.abc import Mapping, Sequence

import numpy as np

from cablefx.expressions.tree import Node
from cablefx.fem.data.gauges import Gauge
from cablefx.mechanisms.interface import Reader
from cablefx.mechanisms.nmodl.bundle import NUDGE, Bundle, Inserted
from cablefx.mechanisms.nmodl.patches import Patches, at_patches
from cablefx.nmodl.algebra import plus
from cablefx.nmodl.declarations import ion_variables
from cablefx.nmodl.program import Program
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError

_OF_IONS = ("inside", "outside", "reversal", "current")


def require_presence(gauge: Gauge, inserted: Sequence[Inserted], patches: Patches) -> None:
    """Refuse a gauge of a mechanism, or of an ion, in a region that does not have it."""
    owners = [each for each in inserted if _own_tree(gauge, each)]
    if not owners and (ion := _ion_of(gauge)):
        owners = [each for each in inserted if ion[0] in each.translation.declared.ions]
    labels = sorted({label for each in owners for label in each.labels})
    if owners and gauge.label not in labels:
        raise InputError(
            f"probes.{gauge.name}: it lies {patches.names_of([gauge.label])}, and {gauge.of} "
            f"exists {f'only {patches.names_of(labels)}' if labels else 'nowhere'}. Move the "
            "probe, or widen the mechanism's `regions`."
        )


def reader_of(
    gauge: Gauge, patches: Patches, bundles: Sequence[Bundle], ions: Mapping[str, Array]
) -> Reader | None:
    """Read a gauge from a run's `bundles` and `ions`; None if they have nothing for it here."""
    of_region = patches.of_regions([gauge.label])
    columns, weights = gauge.interpolator(patches.rows[of_region])
    if not len(weights):
        return None
    around = of_region[columns]
    present = [bundle for bundle in bundles if gauge.label in bundle.members[0].labels]
    trees = [(b, tree) for b in present for each in b.members if (tree := _own_tree(gauge, each))]
    if not trees and (ion := _ion_of(gauge)) and (name := ion[1]) in ions:
        if not gauge.of.endswith(".current"):
            return lambda u, t: float(weights @ ions[name][around])
        trees = [(b, b.dynamics.currents[name]) for b in present if name in b.dynamics.currents]
    parts = [_evaluator(bundle, tree, around, weights, ions) for bundle, tree in trees]
    return (lambda u, t: sum(part(u, t) for part in parts)) if parts else None


def _ion_of(gauge: Gauge) -> tuple[str, str] | None:
    """The ion that a gauge may name, with the files' name for its variable."""
    ion, _, part = gauge.of.rpartition(".")
    return (ion, ion_variables(ion)[_OF_IONS.index(part)]) if part in _OF_IONS else None


def _own_tree(gauge: Gauge, inserted: Inserted) -> Node | None:
    """What a gauge reports of one mechanism; None if it is of something else."""
    translation = inserted.translation
    owner, _, variable = gauge.of.rpartition(".")
    dynamics = translation.dynamics
    if owner != translation.name:
        return None
    if variable == "current" and dynamics.currents:
        return plus(*dynamics.currents.values())
    return Node(gauge.of) if gauge.of in dynamics.states else translation.assigned.get(variable)


def _evaluator(
    bundle: Bundle, tree: Node, around: Array, weights: Array, ions: Mapping[str, Array]
) -> Reader:
    """The weighted sum of a bundle's tree over the patches `around` a gauge."""
    columns = bundle.patches.searchsorted(around)
    rows = bundle.rows[columns]
    fixed = tree.variables & bundle.constants.keys()
    program = Program([tree], {name: at_patches(bundle.constants[name], columns) for name in fixed})
    states = {name: bundle.names.index(name) for name in program.inputs if name in bundle.names}
    of_ions = [name for name in program.inputs if name in ions]

    def read(u: Array, t: float) -> float:
        values = {name: bundle.states[index, columns] for name, index in states.items()}
        values |= {name: ions[name][around] for name in of_ions}
        (found,) = program({**values, "v": u[rows], "t": t})
        if not np.isfinite(found).all():
            (found,) = program({**values, "v": u[rows] + NUDGE, "t": t})
        return float((weights * found).sum())

    return read
