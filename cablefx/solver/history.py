"""The past steps of a sequence of vectors, and their share in the derivatives at the next steps."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from itertools import islice

import numpy as np
from petsc4py import PETSc

from cablefx.solver.timeline import Kernels
from cablefx.support.arrays import Array

_CACHE_NUMBERS = 60_000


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
        """What the stored vectors add to each derivative at the next steps: (kernel, step, entry)."""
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

    def state(self) -> list[Array]:
        """The vectors that `restore` needs."""
        return [*self._first, *self._stored()]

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
    def _stored(self) -> list[Array]: ...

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

    def _stored(self) -> list[Array]:
        return [vector.array_r for vector in reversed(self._newest_first)]

    def _restore(self, vectors: Iterator[Array]) -> None:
        for vector in vectors:
            self._store(vector[None])


class CompressedHistory(History):
    """The current block of steps, the block before it, and all older steps as exponential sums.

    Sum q is Σ_k x_q^(m - k) v^k over k ≤ m, with m the last step before the previous block. When a
    block is full, three matrix products advance the sums and serve the whole next block.
    """

    def __init__(self, kernels: Kernels, width: int, block: int) -> None:
        super().__init__(kernels, width)
        assert kernels.tail is not None
        nodes, coefficients, self._block = kernels.tail.nodes, kernels.tail.coefficients, block
        self._vectors = np.zeros((len(nodes) + 2 * block, width))
        self._sums, self._previous, self._current = np.split(
            self._vectors, [len(nodes), len(nodes) + block]
        )
        self._far = np.zeros((len(coefficients), block, width))

        powers = nodes ** np.arange(block)[:, None]
        self._decay, self._absorb = nodes[:, None] ** block, np.ascontiguousarray(powers[::-1].T)
        older = np.concatenate(
            [coefficients[:, None] * powers, kernels.toeplitz(block, block, block)], axis=2
        )
        self._serve = older.reshape(len(coefficients) * block, -1)
        self._within = kernels.toeplitz(block, block)

    @staticmethod
    def lag(block: int) -> int:
        """The first lag that the exponentials must fit."""
        return block + 1

    @property
    def held(self) -> int:
        """How many vectors are in memory."""
        return len(self._first) + len(self._vectors) + len(self._serve)

    @property
    def room(self) -> int:
        """The steps left in the current block."""
        return self._block - self.count % self._block

    def _convolved(self, steps: int) -> Array:
        done = self.count % self._block
        far = self._far[:, done : done + steps]
        if not done:
            return far
        weights = self._within[:, done : done + steps, :done].reshape(-1, done)
        total: Array = (weights @ self._current[:done]).reshape(far.shape)
        total += far
        return total

    def _store(self, vectors: Array) -> None:
        done = self.count % self._block
        self._current[done : done + len(vectors)] = vectors
        if done + len(vectors) == self._block:
            self._sweep(advance=True)

    def _sweep(self, *, advance: bool) -> None:
        """Work on a few columns at a time, so that each number is fetched from memory once."""
        far, stride = self._far.reshape(len(self._serve), -1), _CACHE_NUMBERS // len(self._vectors)
        for first in range(0, self.width, stride):
            part = slice(first, first + stride)
            if advance:
                sums = self._sums[:, part]
                sums *= self._decay
                sums += self._absorb @ self._previous[:, part]
                self._previous[:, part] = self._current[:, part]
            np.matmul(self._serve, self._vectors[: -self._block, part], out=far[:, part])

    def _in_use(self) -> Array:
        return self._vectors[: len(self._vectors) - self.room]

    def _stored(self) -> list[Array]:
        return list(self._in_use())

    def _restore(self, vectors: Iterator[Array]) -> None:
        _fill(self._in_use(), vectors)
        self._sweep(advance=False)
