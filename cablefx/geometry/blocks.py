"""A grid of cubes, cut into one block for each rank. It is arithmetic alone, with no mesh."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cablefx.support.arrays import Array


def rank_grid(counts: Sequence[int], ranks: int) -> tuple[int, ...]:
    """How many blocks to cut along each axis: the largest block as small as can be, and then the
    cuts too.

    A cube counts as much as a face of a cut, since both cost work in every product.
    """

    def cost(cuts: tuple[int, ...]) -> tuple[int, tuple[int, ...]]:
        sides = [math.ceil(count / cut) for count, cut in zip(counts, cuts, strict=True)]
        cubes = math.prod(sides)
        faces = sum(cubes // side * min(cut - 1, 2) for side, cut in zip(sides, cuts, strict=True))
        return cubes + faces, cuts  # Among equals, the last axis is cut, which keeps rows whole.

    return min(_factorisations(ranks, len(counts)), key=cost)


def _factorisations(number: int, factors: int) -> Iterator[tuple[int, ...]]:
    if factors == 1:
        yield (number,)
        return
    for divisor in (d for d in range(1, number + 1) if number % d == 0):
        for others in _factorisations(number // divisor, factors - 1):
            yield divisor, *others


def grid_indices(low: Sequence[int], high: Sequence[int]) -> list[Array]:
    """The indices along each axis of all points in [low, high), with the first axis fastest."""
    axes = [np.arange(first, stop) for first, stop in zip(low, high, strict=True)]
    return [index.ravel() for index in np.meshgrid(*axes[::-1], indexing="ij")][::-1]


@dataclass(frozen=True, eq=False)
class BlockPartition:
    """Points of a grid, numbered block by block, and in each block with the first axis fastest.

    Attributes:
        edges: For each axis, the index at which each block begins, and then the number of points.
    """

    edges: tuple[Array, ...]

    @staticmethod
    def even(counts: Sequence[int], cuts: Sequence[int]) -> "BlockPartition":
        """Partition `counts` points along each axis into `cuts` nearly equal parts."""
        pairs = zip(counts, cuts, strict=True)
        return BlockPartition(tuple(np.arange(cut + 1) * count // cut for count, cut in pairs))

    @property
    def cuts(self) -> tuple[int, ...]:
        """The number of blocks along each axis."""
        return tuple(len(edges) - 1 for edges in self.edges)

    @property
    def counts(self) -> tuple[int, ...]:
        """The number of points along each axis."""
        return tuple(int(edges[-1]) for edges in self.edges)

    @cached_property
    def sizes(self) -> Array:
        """The number of points in each rank's block."""
        places = grid_indices([0] * len(self.cuts), self.cuts)
        sides = [np.diff(edges)[place] for edges, place in zip(self.edges, places, strict=True)]
        result: Array = np.prod(sides, axis=0)
        return result

    def bounds(self, rank: int) -> tuple[list[int], list[int]]:
        """The first index of a rank's block along each axis, and the one past its last."""
        places = np.unravel_index(rank, self.cuts, order="F")
        low = [int(edges[place]) for edges, place in zip(self.edges, places, strict=True)]
        high = [int(edges[place + 1]) for edges, place in zip(self.edges, places, strict=True)]
        return low, high

    def number(self, indices: Sequence[Array]) -> tuple[Array, Array]:
        """The global numbers of the grid points at `indices`, and the ranks that own them."""
        owners = np.zeros(len(indices[0]), dtype=np.int64)
        within = np.zeros_like(owners)
        for edges, index in zip(self.edges[::-1], indices[::-1], strict=True):
            place = np.searchsorted(edges, index, side="right") - 1
            owners = owners * (len(edges) - 1) + place
            within = within * np.diff(edges)[place] + index - edges[place]
        return (np.cumsum(self.sizes) - self.sizes)[owners] + within, owners


@dataclass(frozen=True, eq=False)
class StructuredGrid:
    """The `cubes` that fill a shape, which reaches from `origin` to `origin` + `size`."""

    origin: tuple[float, ...]
    size: tuple[float, ...]
    cubes: BlockPartition

    def nodes(self, degree: int) -> BlockPartition:
        """The lattice of the nodes of some degree. A block owns the nodes on its upper sides."""
        return BlockPartition(tuple(np.where(e > 0, degree * e + 1, 0) for e in self.cubes.edges))

    def halved(self) -> "StructuredGrid":
        """The grid with twice the cubes along each axis, on the same ranks."""
        return replace(self, cubes=BlockPartition(tuple(2 * edges for edges in self.cubes.edges)))
