"""The regions that a case leaves out of a cell."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cablefx.geometry.domain import Group, find_group
from cablefx.neuron.tracing import TYPE_NAMES
from cablefx.neuron.tree import Tree
from cablefx.support.diagnostics import Diagnostics
from cablefx.support.errors import InputError, at
from cablefx.support.wording import counted


def regions_of(tree: Tree) -> list[Group]:
    """The regions that a case may name: those in the file, and the standard ones."""
    types = sorted({*tree.types.tolist(), *TYPE_NAMES})
    return [Group(TYPE_NAMES.get(kind), kind, 1, np.array([kind])) for kind in types]


def without(tree: Tree, names: Sequence[str], diagnostics: Diagnostics) -> Tree:
    """Mark the points of some regions, and all that hang on them, as omitted.

    They stay in the tree, because the rules that shape the rest depend on its neighbours.
    """
    if not names:
        return tree
    with at("mesh.omit"):
        kinds = [find_group(name, regions_of(tree), "region").members[0] for name in names]
        is_named = np.isin(tree.types, kinds)
        if is_named[0]:
            raise InputError(
                f"the whole cell hangs on region {_name(tree.types[0])}, where it has its root "
                f"(line {tree.lines[0]}). Keep that region."
            )
    is_omitted = is_named.copy()
    for row, parent in enumerate(tree.parent[1:].tolist(), 1):
        is_omitted[row] |= is_omitted[parent]

    for kind in dict.fromkeys(kinds):
        points = counted(int((tree.types == kind).sum()), "point")
        diagnostics.facts.append(f"mesh.omit leaves out region {_name(kind)}, with {points}")
    if (hanging := np.flatnonzero(is_omitted & ~is_named)).size:
        regions = ", ".join(map(_name, np.unique(tree.types[hanging])))
        diagnostics.warnings.append(
            f"line {tree.lines[hanging[0]]}: mesh.omit also leaves out what hangs on its regions: "
            f"{counted(len(hanging), 'point')} of region {regions}"
        )
    return replace(tree, omitted_rows=np.flatnonzero(is_omitted))


def _name(kind: int) -> str:
    return TYPE_NAMES.get(int(kind), str(kind))
