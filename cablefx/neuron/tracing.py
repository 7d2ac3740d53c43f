"""What a reader takes from a file of any format, before anything is judged."""

from dataclasses import dataclass, field

import numpy as np

from cablefx.support.arrays import Array

SOMA = 1
TYPE_NAMES = {SOMA: "soma", 2: "axon", 3: "basal", 4: "apical"}
NO_PARENT = -1


@dataclass(frozen=True)
class StatedUnits:
    """What a file says of its units.

    Attributes:
        text: The words that say it, for messages.
        axes: µm per unit along x, y and z. None for pixels of no stated size.
        radii: µm per unit of radius, where that is stated apart.
        is_binding: Whether the numbers are said to be in this unit. A bare voxel size or a
            SCALE line is not binding, as it may have been applied before the file was written.
        is_applied: Whether the file shows that it has been.
    """

    text: str
    axes: tuple[float, ...] | None
    radii: float | None = None
    is_binding: bool = True
    is_applied: bool = False


@dataclass(frozen=True, eq=False)
class Tracing:
    """The points in the file's order and units. They may form several trees.

    Attributes:
        lines: The line of the file on which each point stands.
        ids: The numbers by which a case names the points.
        types: SWC types.
        x: Positions, of shape (points, 3).
        radii: Zero or less where the file gives none.
        parent: The row of each point's parent, or `NO_PARENT`.
        units: What the file says of its units, if anything.
        begins_section: Which points are the first of a branch, in a format that lists branches.
        outline_ids: The points of outlines that the reader has turned into the soma's frusta.
    """

    lines: Array
    ids: Array
    types: Array
    x: Array
    radii: Array
    parent: Array
    units: StatedUnits | None = None
    begins_section: Array | None = None
    outline_ids: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
