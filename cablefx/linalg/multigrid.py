"""Geometric multigrid, for unknowns that lie on an even lattice.

Those of a rectangle or a box do, whatever its cells and degree. Each coarser level is a lattice of
twice the spacing, joined to the finer one by multilinear interpolation; the two need not nest. The
coarse matrices are Pᵀ A P, so they know the coefficients and the boundary without being told.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from cablefx.geometry.blocks import BlockPartition, grid_indices
from cablefx.linalg.matrix import Matrix
from cablefx.support.arrays import Array
from cablefx.support.parallel import Comm

# A level of this many points is factorised, in about a millisecond.
_COARSEST = 1000
# Only the axes whose spacing is within this factor of the finest are coarsened. Point smoothing
# leaves the error rough along the others, as in stretched cells.
_NEARLY_EVEN = 2**0.5


@dataclass(frozen=True, eq=False)
class Lattice:
    """The even lattice of points on which a built-in shape's unknowns lie.

    Attributes:
        points: How the ranks share the lattice.
        size: Its length along each axis.
        indices: Gives this rank's unknowns, by their index along each axis.
    """

    points: BlockPartition
    size: tuple[float, ...]
    indices: Callable[[], list[Array]]


def level_counts(counts: Sequence[int], size: Sequence[float]) -> list[tuple[int, ...]]:
    """The number of lattice points along each axis on each multigrid level, from the finest."""
    levels = [tuple(counts)]
    while math.prod(levels[-1]) > _COARSEST or len(levels) == 1:
        finer = levels[-1]
        # Two points cannot be thinned out. One stands for a field that is constant along the axis.
        spacings = [s / (n - 1) if n > 1 else math.inf for s, n in zip(size, finer, strict=True)]
        limit = _NEARLY_EVEN * min(spacings)
        pairs = zip(finer, spacings, strict=True)
        levels.append(tuple((n // 2 + 1 if n > 2 else 1) if h < limit else n for n, h in pairs))
    return levels


def interpolations(comm: Comm, lattice: Lattice) -> Iterator[PETSc.Mat]:
    """The matrices that interpolate each multigrid level to the next finer, finest first."""
    fine = lattice.points
    indices = lattice.indices()
    for counts in level_counts(fine.counts, lattice.size)[1:]:
        # A coarse point stays with the rank that has the fine ones around it.
        axes = zip(fine.edges, counts, strict=True)
        coarse = BlockPartition(tuple(edges * count // edges[-1] for edges, count in axes))
        yield _interpolation(comm, indices, fine.counts, coarse)
        fine = coarse
        indices = grid_indices(*coarse.bounds(comm.rank))


def _interpolation(
    comm: Comm, indices: list[Array], fine_counts: Sequence[int], coarse: BlockPartition
) -> PETSc.Mat:
    """The matrix that gives each fine point a value from the corners of its coarse cube."""
    rows = len(indices[0])
    # Along each axis: for each fine index, the two coarse indices around it, and their weights.
    around = []
    for fine_count, count in zip(fine_counts, coarse.counts, strict=True):
        position = np.arange(fine_count) * (count - 1) / max(fine_count - 1, 1)
        below = np.floor(position).astype(int)
        above = np.minimum(below + 1, count - 1)
        around.append([(below, 1 - (position - below)), (above, position - below)])

    # The numbers of the coarse points in the smallest box that holds all those corners.
    low = [0] * len(indices)
    high = [0] * len(indices)
    for axis, index in enumerate(indices if rows else ()):
        (below, _), (above, _) = around[axis]
        low[axis] = int(below[index.min()])
        high[axis] = int(above[index.max()]) + 1
    numbers = coarse.number(grid_indices(low, high))[0].astype(PETSc.IntType)
    strides = np.cumprod([1, *np.subtract(high, low)[:-1]])

    corners = list(itertools.product(*around))
    columns = np.empty((rows, len(corners)), dtype=PETSc.IntType)
    weights = np.ones((rows, len(corners)))
    for k, corner in enumerate(corners):
        place = np.zeros(rows, dtype=np.int64)
        for (neighbour, weight), index, first, stride in zip(
            corner, indices, low, strides, strict=True
        ):
            place += ((neighbour - first) * stride)[index]
            weights[:, k] *= weight[index]
        columns[:, k] = numbers[place]
    is_used = weights > 0
    starts = np.append(0, np.cumsum(is_used.sum(axis=1))).astype(PETSc.IntType)
    sizes = ((rows, PETSc.DETERMINE), (int(coarse.sizes[comm.rank]), PETSc.DETERMINE))
    return PETSc.Mat().createAIJ(sizes, csr=(starts, columns[is_used], weights[is_used]), comm=comm)


def install(pc: PETSc.PC, matrix: Matrix, lattice: Lattice) -> None:
    """Give a PCMG its levels, with the matrices Pᵀ A P. PETSc numbers them from the coarsest."""
    prolongations = list(interpolations(matrix.petsc.comm.tompi4py(), lattice))
    pc.setType("mg")
    pc.setMGLevels(len(prolongations) + 1)
    operator = matrix.petsc
    coarser = []
    for level, prolongation in zip(range(len(prolongations), 0, -1), prolongations, strict=True):
        pc.getMGSmoother(level).setOperators(operator)
        pc.setMGInterpolation(level, prolongation)
        product = operator.ptap(prolongation)
        # A plain copy drops the working data of the product, which is larger than the result.
        operator = product.duplicate(copy=True)
        product.destroy()
        coarser.append(operator)
    pc.getMGCoarseSolve().setOperators(operator)
    for made in (*coarser, *prolongations):  # The preconditioner has references of its own.
        made.destroy()
