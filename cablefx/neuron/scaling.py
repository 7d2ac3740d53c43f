"""Scales a tree to micrometres, by `mesh.scale`, the file's header and the sizes themselves."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cablefx.neuron.sizes import Plausibility, Sizes
from cablefx.neuron.tracing import StatedUnits
from cablefx.neuron.tree import Tree
from cablefx.support.diagnostics import Diagnostics
from cablefx.support.errors import InputError, excerpt
from cablefx.support.wording import counted

_SAME_SCALE = 1e-3  # Scales this close, relatively, differ only in how they were rounded.
_INSIST = "If the numbers are micrometres after all, set mesh.scale to 1."


@dataclass(frozen=True)
class _Scale:
    """µm per unit of the file, and the words that say where that came from."""

    positions: float
    radii: float
    origin: str


_MICROMETRES = _Scale(1.0, 1.0, "read as micrometres")


def in_micrometres(
    tree: Tree,
    stated: StatedUnits | None,
    diagnostics: Diagnostics,
    *,
    scale: float | None = None,
    min_radius: float | None = None,
) -> Tree:
    """Scale a tree, and see that it then has the sizes of a neuron.

    Args:
        tree: In the file's units.
        stated: What the file says of them.
        diagnostics: Receives what was assumed.
        scale: The user's µm per unit. It is always obeyed: absurd sizes then get a warning,
            where they would otherwise be refused.
        min_radius: Smaller radii are raised to this, in µm.
    """
    sizes = Sizes.of(tree)
    floor = min_radius or 0.0
    if scale:
        chosen = _Scale(scale, scale, f"with mesh.scale at {scale:g}")
        if stated and _contradicts(stated, scale):
            diagnostics.warnings.append(
                f"{_quote(stated)}, which disagrees with mesh.scale. The case's {scale:g} is used "
                "in its place; remove mesh.scale to follow the header"
            )
    else:
        chosen = _from_header(stated, sizes, floor, diagnostics) if stated else _MICROMETRES

    faults = []
    scaled = sizes.scaled(chosen.positions, chosen.radii)
    plausibility = scaled.plausibility(floor)
    if plausibility != Plausibility.ORDINARY:
        finding = f"{chosen.origin}, the cell has {scaled}"
        if plausibility == Plausibility.ABSURD and not scale:
            line = tree.lines[tree.radii.argmax()]
            faults.append(f"line {line}: {finding}, unlike any neuron. {sizes.advice()}. {_INSIST}")
        else:
            diagnostics.warnings.append(
                f"{finding}, which is unusual for a neuron. {sizes.advice()}"
            )
    missing = np.flatnonzero((tree.radii <= 0) & tree.is_kept)
    if missing.size and not min_radius:
        first = missing[tree.lines[missing].argmin()]
        others = f", as on {counted(len(missing) - 1, 'more line')}" if len(missing) > 1 else ""
        faults.append(
            f"line {tree.lines[first]}: the radius is {tree.radii[first]:g}{others}. "
            "Set mesh.min_radius = 0.1 (in µm) to raise smaller radii to that."
        )
    if faults:
        raise InputError(" Also, ".join(faults))
    return _thickened(tree.scaled(chosen.positions, chosen.radii), floor, diagnostics)


def _from_header(
    stated: StatedUnits, sizes: Sizes, floor: float, diagnostics: Diagnostics
) -> _Scale:
    """The scale that the header states, unless the sizes show a conversion since then."""
    quote = _quote(stated)
    unscaled = sizes.plausibility(floor)
    if stated.axes is None:
        diagnostics.warnings.append(
            f"{quote}, but not their size, so each is taken as 1 µm. Set mesh.scale to their size"
        )
        return _MICROMETRES
    if not stated.is_binding and unscaled != Plausibility.ABSURD:
        if stated.is_applied:
            diagnostics.facts.append(f"{quote}, which is taken as applied already")
        else:
            diagnostics.warnings.append(
                f"{quote}, which is taken as applied already. If it is not, set mesh.scale; "
                "if it is, set mesh.scale to 1"
            )
        return _MICROMETRES
    if not _all_equal(stated.axes, stated.axes[0]):
        raise InputError(
            f"{quote}, so the axes differ in scale and the radii have no clear unit. Convert the "
            f"file to micrometres, and remove that line. {_INSIST}"
        )

    positions = stated.axes[0]
    header = _Scale(positions, stated.radii or positions, f"where {quote}")
    if header.positions == header.radii == 1:
        return _MICROMETRES
    is_absurd = (
        sizes.scaled(header.positions, header.radii).plausibility(floor) == Plausibility.ABSURD
    )
    if is_absurd and unscaled != Plausibility.ABSURD:
        diagnostics.warnings.append(
            f"{quote}, but the sizes fit only micrometres, and are read as those. "
            "Set mesh.scale to settle it"
        )
        return _MICROMETRES
    # It is a plain fact only where the file is explicit and the sizes bear it out.
    is_certain = stated.is_binding and unscaled != Plausibility.ORDINARY
    of_radii = f", and radii by {header.radii:g}" if stated.radii else ""
    told = diagnostics.facts if is_certain else diagnostics.warnings
    told.append(f"{quote}, so lengths are scaled by {positions:g}{of_radii} to give µm")
    return header


def _contradicts(stated: StatedUnits, scale: float) -> bool:
    """Whether the header rules out the user's scale."""
    if stated.axes is None or stated.is_applied or (scale == 1 and not stated.is_binding):
        return False
    return not _all_equal((*stated.axes, stated.radii or scale), scale)


def _all_equal(scales: tuple[float, ...], scale: float) -> bool:
    return all(math.isclose(other, scale, rel_tol=_SAME_SCALE) for other in scales)


def _quote(stated: StatedUnits) -> str:
    return f"the header says {excerpt(stated.text, 80)}"


def _thickened(tree: Tree, floor: float, diagnostics: Diagnostics) -> Tree:
    """The tree with no radius below `floor`."""
    is_raised = tree.radii < floor
    if is_raised.all() and (tree.radii > 0).any():
        diagnostics.warnings.append(
            f"mesh.min_radius replaces every radius, the largest being {tree.radii.max():.3g} µm. "
            "If the radii are real, check their units and mesh.scale"
        )
    elif is_raised.any():
        points = counted(int(is_raised.sum()), "point")
        diagnostics.facts.append(f"mesh.min_radius raises the radius of {points} to {floor:g} µm")
    return replace(tree, radii=np.maximum(tree.radii, floor))
