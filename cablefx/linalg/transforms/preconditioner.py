"""The transform solver as a PETSc preconditioner, made from an assembled matrix alone.

Products with the matrix show which sides are fixed, and what it does to the longest and the
shortest waves. That gives the nearest matrix under which waves do not mix, and a trial solve shows
whether it is the matrix itself.
"""

import itertools
import math
from functools import reduce

import numpy as np
from petsc4py import PETSc

from cablefx.geometry.blocks import BlockPartition
from cablefx.linalg.matrix import Matrix
from cablefx.linalg.multigrid import Lattice
from cablefx.linalg.transforms.long_waves import LongWaves, long_waves
from cablefx.linalg.transforms.slabs import Slabs
from cablefx.linalg.transforms.sweeps import Sweeps
from cablefx.linalg.transforms.waves import Waves
from cablefx.support.arrays import Array
from cablefx.support.parallel import Comm, anywhere, largest, summed

# Diagonal entries that agree this well may differ by the rounding of the mesh's points alone.
_EVEN = 1e-9
# The error of a trial solve that counts as exact, beside that which rounding gives any solver.
_EXACT = 2e-11
# So many points are transformed at a time, which keeps the temporaries in a core's cache.
_CHUNK = 2**16
# Measured nanoseconds: of the calls that sweep one layer, and of moving a point to another rank.
_PER_LAYER = 2000
_PER_MOVE = 5


class Transforms:
    """The context of a PETSc preconditioner of type "python". `transforms_for` makes it.

    Attributes:
        is_exact: Whether one application solves as well as a factorisation would.
    """

    def __init__(self, matrix: Matrix, slabs: Slabs, waves: list[Waves], fixed: Array) -> None:
        self.is_exact = False
        self._matrix = matrix
        self._comm = matrix.petsc.comm.tompi4py()
        self._slabs = slabs
        self._waves = [waves[axis] for axis in slabs.others]
        self._across = waves[slabs.axis]
        self._long_waves: LongWaves | None = None
        self._free = tuple(along.free for along in self._waves)
        self._fixed = fixed
        self._size = int(matrix.petsc.getLocalSize()[0])
        self._scales: Array | None = None
        step = max(_CHUNK // math.prod(slabs.shape[1:]), 1)
        self._chunks = [slice(first, first + step) for first in range(0, slabs.shape[0], step)]

    def fit(self, diagonal: Array, scales: Array | None) -> bool:
        """Fit to S A S, for the diagonal matrix S of `scales`. Return whether it is definite."""
        self._scales = scales
        self._fixed_diagonal = diagonal[self._fixed]
        shapes, shares = zip(*(along.extremes() for along in self._waves), strict=True)
        entries = np.array([self._stencil(_outer(s)) for s in itertools.product(*shapes)])
        mixture = np.array([_outer(s).ravel() for s in itertools.product(*shares)])
        before, middle, after = entries.transpose(1, 2, 0)
        links = np.concatenate([before, after[-1:]])
        self._sweeps = Sweeps(self._comm, middle @ mixture, links @ mixture)
        self.is_exact = self._sweeps.is_definite and scales is None and self._passes(diagonal)
        if self._sweeps.is_definite and scales is not None and len(self._waves) == 1:
            product = self._product(shapes[0][0], slice(None))
            self._long_waves = long_waves(
                self._comm, self._across, self._waves[0], self._slabs.layers, entries, product
            )
        return self._sweeps.is_definite

    def _stencil(self, wave: Array) -> Array:
        """How a `wave` in the layer before, the same and the next loads that wave in each layer."""
        layers = np.array(self._slabs.layers, dtype=int)
        entries = np.empty((3, len(layers)))
        for third in range(3):  # Layers three apart share no neighbour, so one product serves all.
            product = self._product(wave, slice((third - self._slabs.layers.start) % 3, None, 3))
            loads = product.reshape(len(layers), wave.size) @ wave.ravel()
            entries[(third - layers + 1) % 3, np.arange(len(layers))] = loads
        return entries

    def _product(self, wave: Array, layers: slice) -> Array:
        """The slab of the scaled matrix times a `wave` in some of each rank's `layers`."""
        probe = np.empty(self._size)
        slab = self._slabs.room_for(probe)
        slab[:] = 0
        slab[layers] = wave
        self._slabs.spread(probe)
        return self._slabs.gather(self._scaled(self._matrix @ self._scaled(probe)))

    def _scaled(self, values: Array) -> Array:
        return values if self._scales is None else values * self._scales

    def _passes(self, diagonal: Array) -> bool:
        """Whether a known solution, with both the smoothest and the roughest parts, is found."""
        known, found = np.empty(self._size), np.empty(self._size)
        self._solve(diagonal, known)
        condition = largest(self._comm, known)
        known /= condition
        known += np.random.default_rng(self._comm.rank).random(self._size)
        self._solve(self._matrix @ known, found)
        found -= known
        rounding = min(np.finfo(float).eps * condition, _EVEN)
        return bool(largest(self._comm, found) <= _EXACT + rounding)

    def apply(self, _: PETSc.PC, loads: PETSc.Vec, solution: PETSc.Vec) -> None:
        """Apply the inverse of the fitted matrix. PETSc calls this."""
        with np.errstate(all="ignore"):  # The callers look for what is not finite.
            self._solve(loads.array_r, solution.array_w)

    def _solve(self, loads: Array, solution: Array) -> None:
        counts = [along.count for along in self._waves]
        amplitudes = self._sweeps.values.reshape(self._slabs.shape[0], *counts)
        slab = self._slabs.gather(self._scaled(loads))
        for chunk in self._chunks:
            part = slab[chunk, *self._free]
            for axis, along in enumerate(self._waves, 1):
                part = along.analyse(part.swapaxes(axis, -1)).swapaxes(axis, -1)
            amplitudes[chunk] = part
        correction = self._long_waves.correction(amplitudes) if self._long_waves else 0.0
        self._sweeps.solve()
        if self._long_waves:
            amplitudes[:, self._long_waves.columns] += correction
        slab = self._slabs.room_for(solution)
        for chunk in self._chunks:
            part = amplitudes[chunk]
            for axis, along in enumerate(self._waves, 1):
                part = along.synthesise(part.swapaxes(axis, -1)).swapaxes(axis, -1)
            slab[chunk, *self._free] = part
        self._slabs.spread(solution)
        if self._scales is not None:
            solution *= self._scales
        solution[self._fixed] = loads[self._fixed] / self._fixed_diagonal

    def free(self) -> None:
        """Free PETSc's objects, on all ranks together."""
        self._slabs.destroy()


def _outer(vectors: tuple[Array, ...]) -> Array:
    return reduce(np.multiply.outer, vectors)


def transforms_for(matrix: Matrix, lattice: Lattice, *, must_be_exact: bool) -> Transforms | None:
    """The preconditioner for the entries that PETSc holds of a `matrix` of degree 1.

    Returns:
        None unless the matrix is symmetric and positive, and its fixed unknowns fill whole sides.
    """
    comm = matrix.petsc.comm.tompi4py()
    matrix = Matrix(matrix.petsc, is_symmetric=matrix.is_symmetric)
    diagonal = matrix.diagonal()
    if not matrix.is_symmetric or anywhere(comm, not (diagonal > 0).all()):
        return None
    indices = lattice.indices()
    probe = 1 + np.random.default_rng(comm.rank).random(len(diagonal))
    is_fixed = matrix @ probe == diagonal * probe
    waves = _waves_between_sides(comm, lattice.points, indices, is_fixed)
    if waves is None:
        return None
    # What the diagonal would be if the sides had cells beyond them.
    strength = diagonal / math.prod(w.weights[i] for w, i in zip(waves, indices, strict=True))
    axes = sorted(range(len(waves)), key=lambda a: (_cost(lattice.points, waves, a), -a))
    is_free = ~is_fixed
    layered = (a for a in axes if _is_layered(comm, strength[is_free], indices[a][is_free]))
    axis = next(layered, None)
    if axis is None and must_be_exact:
        return None
    slabs = Slabs(comm, lattice.points, indices, axes[0] if axis is None else axis)
    transforms = Transforms(matrix, slabs, waves, np.flatnonzero(is_fixed))
    with np.errstate(all="ignore"):
        is_definite = transforms.fit(diagonal, strength**-0.5 if axis is None else None)
    if transforms.is_exact or (is_definite and not must_be_exact):
        return transforms
    transforms.free()
    return None


def _waves_between_sides(
    comm: Comm, points: BlockPartition, indices: list[Array], is_fixed: Array
) -> list[Waves] | None:
    """The waves along each axis, if the fixed unknowns are whole sides and leave some free."""
    waves = []
    on_fixed_sides = np.zeros_like(is_fixed)
    for index, count in zip(indices, points.counts, strict=True):
        sides = [index == 0, index == count - 1]
        free = summed(comm, np.array([float((~is_fixed[side]).sum()) for side in sides]))
        waves.append(Waves(count - 1, not free[0], not free[1]))
        for side in itertools.compress(sides, free == 0):
            on_fixed_sides |= side
    is_whole = not anywhere(comm, (on_fixed_sides != is_fixed).any())
    return waves if is_whole and all(along.count for along in waves) else None


def _cost(points: BlockPartition, waves: list[Waves], axis: int) -> float:
    """The nanoseconds for each point that depend on which `axis` is swept."""
    layer = math.prod(points.counts) / points.counts[axis]
    is_local = points.cuts[axis] == math.prod(points.cuts)
    transforms = sum(along.cost for other, along in enumerate(waves) if other != axis)
    return 2 * transforms + _PER_LAYER / layer + (0 if is_local else 2 * _PER_MOVE)


def _is_layered(comm: Comm, values: Array, layers: Array) -> bool:
    """Whether, on each rank, the `values` in each of the `layers` are the same."""
    samples = np.empty(layers.max(initial=0) + 1)
    samples[layers] = values
    return not anywhere(comm, (np.abs(samples[layers] / values - 1) > _EVEN).any())
