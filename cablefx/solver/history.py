"""The past steps of a sequence of vectors, and their share in the derivatives at the next steps."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np
from petsc4py import PETSc
from scipy.linalg.blas import dgemm

from cablefx.solver.timeline import Kernels
from cablefx.support.arrays import Array

_TILE_NUMBERS = 60_000


class History(ABC):
    """Vectors are rows of `width` numbers. Nothing here communicates."""

    def __init__(self, kernels: Kernels, width: int) -> None:
        self.kernels, self.width, self.count = kernels, width, 0
        self._first = np.zeros((kernels.starting.shape[2], width))

    @property
    def room(self) -> int:
        """How many steps ahead `past` can look."""
        return 1

    @property
    @abstractmethod
    def held(self) -> int:
        """How many vectors are in memory."""

    def past(self, steps: int) -> Array:
        """What the stored vectors add to each derivative at the next steps: (kernel, step, entry).

        Ask once, and then store those steps.
        """
        total = self._convolved(steps)
        if self._first.size:
            total = total + self.kernels.starting[:, self.count : self.count + steps] @ self._first
        return total

    def push(self, vectors: Array) -> None:
        """Store the next steps. The first call must bring all those that the start couples."""
        self._keep_first(vectors)
        while len(vectors):
            taken, vectors = vectors[: self.room], vectors[self.room :]
            self._store(taken)
            self.count += len(taken)

    def differentiate(self, vectors: Array) -> Array:
        """Store the next steps, and return each derivative at them."""
        self._keep_first(vectors)
        parts = []
        while len(vectors):
            taken, vectors = vectors[: self.room], vectors[self.room :]
            parts.append(
                self.past(len(taken)) + self.kernels.toeplitz(len(taken), len(taken)) @ taken
            )
            self._store(taken)
            self.count += len(taken)
        return np.concatenate(parts, axis=1)

    def _keep_first(self, vectors: Array) -> None:
        if not self.count:
            self._first[:] = vectors[1 : 1 + len(self._first)]

    def state(self) -> tuple[int, Iterator[Array]]:
        """The number of vectors that `restore` needs, and those vectors."""
        count, vectors = self._stored()
        return len(self._first) + count, chain(self._first, vectors)

    def restore(self, count: int, vectors: Iterator[Array]) -> None:
        """Continue after `count` stored steps."""
        self.count = count
        _fill(self._first, vectors)
        self._restore(vectors)

    @abstractmethod
    def _convolved(self, steps: int) -> Array: ...

    @abstractmethod
    def _store(self, vectors: Array) -> None: ...

    @abstractmethod
    def _stored(self) -> tuple[int, Iterator[Array]]: ...

    @abstractmethod
    def _restore(self, vectors: Iterator[Array]) -> None: ...


def _fill(rows: Array, vectors: Iterator[Array]) -> None:
    for row in rows:
        row[:] = next(vectors)


class FullHistory(History):
    """Every past step that has a weight, as a PETSc vector."""

    def __init__(self, kernels: Kernels, width: int) -> None:
        super().__init__(kernels, width)
        self._weights = [np.trim_zeros(row, "b")[1:] for row in kernels.weights]
        self._newest_first: deque[PETSc.Vec] = deque(maxlen=max(map(len, self._weights)))
        self._sums = np.zeros((len(self._weights), 1, width))
        self._targets = [self._wrap(row[0]) for row in self._sums]

    @property
    def held(self) -> int:
        """How many vectors are in memory."""
        return len(self._first) + len(self._newest_first) + len(self._sums)

    @staticmethod
    def _wrap(array: Array) -> PETSc.Vec:
        return PETSc.Vec().createWithArray(array, comm=PETSc.COMM_SELF)

    def _convolved(self, steps: int) -> Array:
        for weights, target in zip(self._weights, self._targets, strict=True):
            target.zeroEntries()
            if vectors := list(islice(self._newest_first, len(weights))):
                target.maxpy(weights[: len(vectors)], vectors)
        return self._sums

    def _store(self, vectors: Array) -> None:
        self._newest_first.appendleft(self._wrap(vectors[0].copy()))

    def _stored(self) -> tuple[int, Iterator[Array]]:
        return len(self._newest_first), (vector.array_r for vector in reversed(self._newest_first))

    def _restore(self, vectors: Iterator[Array]) -> None:
        for vector in vectors:
            self._store(vector[None])


class CompressedHistory(History):
    """The current block of steps, the block before it, and all older steps as exponential sums.

    Sum q is Σ_k x_q^(m - k) v^k over k ≤ m, with m the last step before the previous block. When a
    block is full, two matrix products advance the sums and serve the whole next block. The sums
    and the previous block lie in tiles that fit the cache, so each number is fetched only once.
    """

    def __init__(self, kernels: Kernels, width: int, block: int) -> None:
        super().__init__(kernels, width)
        assert kernels.tail is not None
        nodes, coefficients, self._block = kernels.tail.nodes, kernels.tail.coefficients, block
        self._sum_count, rows = len(nodes), len(nodes) + block
        stride = _TILE_NUMBERS // rows
        self._parts = [
            slice(first, min(first + stride, width)) for first in range(0, width, stride)
        ]
        storage = np.zeros(rows * width)  # One allocation, so that it gets huge pages.
        self._tiles = [
            storage[rows * p.start : rows * p.stop].reshape(rows, -1) for p in self._parts
        ]
        self._current = np.zeros((block, width))
        self._far = np.zeros((block, len(coefficients), width))

        powers = nodes ** np.arange(block)[:, None]
        self._decay, self._absorb = nodes[:, None] ** block, np.asfortranarray(powers[::-1])
        older = [coefficients[:, None] * powers, kernels.toeplitz(block, block, block)]
        self._serve = np.concatenate(older, axis=2).swapaxes(0, 1).reshape(-1, rows)
        self._within = kernels.toeplitz(block, block).swapaxes(0, 1)

    @staticmethod
    def lag(block: int) -> int:
        """The first lag that the exponentials must fit."""
        return block + 1

    @property
    def held(self) -> int:
        """How many vectors are in memory."""
        return len(self._first) + sum(self._serve.shape) + self._block

    @property
    def room(self) -> int:
        """The steps left in the current block."""
        return self._block - self.count % self._block

    def _convolved(self, steps: int) -> Array:
        done = self.count % self._block
        far = self._far[done : done + steps]
        if done and self.width:
            weights = self._within[done : done + steps, :, :done].reshape(-1, done)
            _add_product(far.reshape(-1, self.width), weights, self._current[:done])
        return far.swapaxes(0, 1)

    def _store(self, vectors: Array) -> None:
        done = self.count % self._block
        self._current[done : done + len(vectors)] = vectors
        if done + len(vectors) == self._block:
            self._sweep(advance=True)

    def _sweep(self, *, advance: bool) -> None:
        far = self._far.reshape(len(self._serve), self.width)
        for part, tile in zip(self._parts, self._tiles, strict=True):
            if advance:
                sums, previous = tile[: self._sum_count], tile[self._sum_count :]
                if self._sum_count:
                    sums *= self._decay
                    _add_product(sums, self._absorb.T, previous)
                previous[:] = self._current[:, part]
            np.matmul(self._serve, tile, out=far[:, part])

    def _stored(self) -> tuple[int, Iterator[Array]]:
        rows, current = self._serve.shape[1], self._current[: self.count % self._block]
        older = (
            np.concatenate([np.zeros(0), *(tile[row] for tile in self._tiles)])
            for row in range(rows)
        )
        return rows + len(current), chain(older, current)

    def _restore(self, vectors: Iterator[Array]) -> None:
        for row, vector in enumerate(islice(vectors, self._serve.shape[1])):
            for part, tile in zip(self._parts, self._tiles, strict=True):
                tile[row] = vector[part]
        _fill(self._current[: self.count % self._block], vectors)
        self._sweep(advance=False)


def _add_product(target: Array, left: Array, right: Array) -> None:
    """target += left @ right with no temporary. `target` must be contiguous."""
    dgemm(1.0, right.T, left.T, 1.0, target.T, overwrite_c=True)
