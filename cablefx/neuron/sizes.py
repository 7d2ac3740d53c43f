"""Whether a tree has the sizes of a neuron, and at which scale it would."""

import math
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Self

import numpy as np

from cablefx.neuron.tracing import SOMA
from cablefx.neuron.tree import Tree


class Plausibility(IntEnum):
    """How well sizes fit a neuron, from best to worst."""

    ORDINARY = 0
    UNUSUAL = 1
    ABSURD = 2


@dataclass(frozen=True)
class SizeRange:
    """What one size of a neuron is in µm: as a rule, within ordinary bounds, and at the utmost."""

    name: str
    typical: float
    ordinary: tuple[float, float]
    possible: tuple[float, float]

    def plausibility(self, size: float) -> Plausibility:
        """Judge one size, in µm, by itself."""
        if self.ordinary[0] <= size <= self.ordinary[1]:
            return Plausibility.ORDINARY
        return (
            Plausibility.UNUSUAL
            if self.possible[0] <= size <= self.possible[1]
            else Plausibility.ABSURD
        )


# From a fly's interneuron to a motoneuron. Some tracers give the soma a token radius.
_SOMA = SizeRange("a soma of radius", 7, (1, 50), (0, 300))
# Most of any tree is thin, however thick its trunks.
_RADIUS = SizeRange("a median radius of", 0.4, (0.04, 5), (0.005, 20))
# An axon that crosses a mouse's brain is about 12 mm wide.
_EXTENT = SizeRange("an extent of", 400, (5, 15_000), (2, 50_000))
# With no radii to bear it out, a great extent is more likely in nanometres or voxels.
_BARE_EXTENT = replace(_EXTENT, ordinary=(5, 5000), possible=(2, 20_000))
# An unbranched cable is a model made by hand, and may be long, short or thick on purpose.
_CABLE_RADIUS = replace(_RADIUS, possible=(0.005, 100))
_CABLE_EXTENT = replace(_EXTENT, ordinary=(0, 15_000), possible=(0, 50_000))
_CYLINDER_RADIUS = replace(_CABLE_RADIUS, ordinary=(0.03, 20))
_CYLINDER_EXTENT = replace(_CABLE_EXTENT, ordinary=(0, 50_000))
_TYPED_POINTS = 3  # So few points were typed in, and any possible radius is meant.

_ROUNDING = 1.05  # A bound moved inwards by this still holds when shown with two digits.
_UNITS = {"nanometres": 1e-3, "millimetres": 1e3, "centimetres": 1e4, "metres": 1e6}


@dataclass(frozen=True)
class Sizes:
    """The sizes of a tree's soma, radii and extent, each with its range in real neurons.

    Attributes:
        radii: The soma's largest radius and the neurites' median, where the file gives them.
        extent: The longest side of the box around the points. Empty for a single point.
        is_cable: Whether the tree has neither a fork nor a soma.
    """

    radii: dict[SizeRange, float]
    extent: dict[SizeRange, float]
    is_cable: bool

    @classmethod
    def of(cls, tree: Tree) -> Self:
        """Measure a tree, in its own units."""
        is_soma = tree.types == SOMA
        extent = float(np.ptp(tree.x, axis=0).max())
        if is_soma.all() and extent:
            is_soma = ~is_soma  # A cylinder may have any type.
        soma = tree.radii[is_soma & (tree.radii > 0)]
        neurites = tree.radii[~is_soma & (tree.radii > 0)]
        children = np.bincount(tree.parent[1:], minlength=len(is_soma))
        children[0] -= 1  # A cable may be rooted anywhere along it.
        is_unbranched = not (children[~is_soma] > 1).any()

        radius_norm = _RADIUS
        extent_norm = _EXTENT if neurites.size else _BARE_EXTENT
        is_cable = bool(is_unbranched and neurites.size and not is_soma.any())
        if is_unbranched and neurites.size and np.ptp(neurites) == 0:
            radius_norm = _CYLINDER_RADIUS
            extent_norm = _CYLINDER_EXTENT
            if len(is_soma) <= _TYPED_POINTS:
                radius_norm = replace(radius_norm, ordinary=(0.03, radius_norm.possible[1]))
        elif is_cable:
            radius_norm = _CABLE_RADIUS
            extent_norm = _CABLE_EXTENT

        radii = {_SOMA: float(soma.max())} if soma.size else {}
        if neurites.size:
            radii[radius_norm] = float(np.median(neurites))
        return cls(radii, {extent_norm: extent} if extent else {}, is_cable)

    def scaled(self, positions: float, radii: float) -> Self:
        """The sizes with positions and radii multiplied by these."""
        return replace(
            self,
            radii={norm: size * radii for norm, size in self.radii.items()},
            extent={norm: size * positions for norm, size in self.extent.items()},
        )

    @property
    def is_buried(self) -> bool:
        """Whether the whole tree lies within one radius, as when radii have a smaller unit."""
        thickest = max(self.radii.values(), default=0)
        return any(extent < thickest for extent in self.extent.values())

    def plausibility(self, min_radius: float) -> Plausibility:
        """Judge the sizes together, as µm. Radii that `min_radius` replaces do not count."""
        radii = {norm: size for norm, size in self.radii.items() if size >= min_radius}
        ratings = [norm.plausibility(size) for norm, size in (radii | self.extent).items()]
        if self.is_buried:
            ratings.append(Plausibility.UNUSUAL)
        # One odd size may be the cell's own. A wrong unit moves them all.
        if ratings.count(Plausibility.UNUSUAL) > 1 and not self.is_cable:
            return Plausibility.ABSURD
        return max(ratings, default=Plausibility.ORDINARY)

    def advice(self) -> str:
        """The cure for sizes in a file's units. Any scale that it names makes them all ordinary."""
        sizes = self.radii | self.extent
        lowest = max(norm.ordinary[0] / size for norm, size in sizes.items())
        highest = min(norm.ordinary[1] / size for norm, size in sizes.items())
        if lowest > highest or self.is_buried:
            return (
                "No one mesh.scale makes them all ordinary, so the radii and the coordinates may "
                "be in different units, or a radius may be a placeholder: if so, correct the file"
            )

        def misfit(unit: str) -> float:
            ratios = [size * _UNITS[unit] / norm.typical for norm, size in sizes.items()]
            return sum(math.log(ratio) ** 2 for ratio in ratios)

        span = f"from {lowest * _ROUNDING:.2g} to {highest / _ROUNDING:.2g}"
        voxels = f"the voxel's edge in µm (the sizes fit {span})"
        fitting = [unit for unit, scale in _UNITS.items() if lowest <= scale <= highest]
        if not fitting:
            return f"If the file counts voxels or pixels, set mesh.scale to {voxels}"
        unit = min(fitting, key=misfit)
        cure = f"The file's numbers fit {unit}: set mesh.scale = {_UNITS[unit]:.7g}"
        return f"{cure} or, if they count voxels, {voxels}" if _UNITS[unit] < 1 else cure

    def __str__(self) -> str:
        *others, last = (
            f"{norm.name} {size:.6g} µm" for norm, size in (self.radii | self.extent).items()
        )
        return f"{', '.join(others)} and {last}" if others else last
