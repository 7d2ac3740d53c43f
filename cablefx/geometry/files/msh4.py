"""The entities, nodes and elements of gmsh's version 4.1. Damage raises ValueError or its like.

Throughout, `size` is NumPy's type for the counts of a binary file.
"""

import numpy as np

from cablefx.geometry.files.msh_numbers import ElementRun, NumberStream, node_count
from cablefx.support.arrays import Array

type Entity = tuple[int, int]  # A point, curve, surface or volume: its dimension and number.


def read_entities(stream: NumberStream, size: str) -> dict[Entity, tuple[int, ...]]:
    """The physical groups of each entity in $Entities."""
    groups = {}
    for dim, count in enumerate(stream.ints(size, 4)):
        for _ in range(count):
            number = stream.one("i4")
            stream.take("f8", 6 if dim else 3)  # Its bounding box, or its position.
            signed_groups = stream.ints("i4", stream.one(size))
            groups[dim, number] = tuple(map(abs, signed_groups))
            if dim:
                stream.take("i4", stream.one(size))  # The entities that bound it.
    return groups


def read_nodes(stream: NumberStream, size: str) -> tuple[Array, Array]:
    """The numbers and (node, 3) coordinates in $Nodes."""
    numbers = [np.zeros(0, dtype=np.int64)]
    x = [np.zeros((0, 3))]
    block_count, *_ = stream.ints(size, 4)
    for _ in range(block_count):
        dim, _, is_parametric = stream.ints("i4", 3)
        count = stream.one(size)
        width = 3 + dim * is_parametric
        numbers.append(stream.take(size, count))
        x.append(stream.take("f8", count * width).reshape(count, width)[:, :3])
    stream.finish()
    return np.concatenate(numbers), np.vstack(x)


def read_elements(
    stream: NumberStream, size: str, groups: dict[Entity, tuple[int, ...]]
) -> list[tuple[Entity, ElementRun]]:
    """The elements in $Elements, with the entity that each run belongs to."""
    runs = []
    block_count, *_ = stream.ints(size, 4)
    for _ in range(block_count):
        dim, number, element_type = stream.ints("i4", 3)
        count = stream.one(size)
        width = 1 + node_count(element_type)
        rows = stream.take(size, count * width).reshape(count, width)
        entity = (dim, number)
        runs.append((entity, ElementRun(element_type, groups.get(entity, ()), rows[:, 1:])))
    stream.finish()
    return runs
