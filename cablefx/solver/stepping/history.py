"""The past steps of a sequence of vectors, and their share in the derivatives at the next steps."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np
from petsc4py import PETSc

from cablefx.solver.stepping.kernels import Kernels
from cablefx.support.arrays import Array
from cablefx.support.state import Saved, Stored, Vectors


@dataclass(frozen=True, eq=False)
class HistoryShape:
    """The name and the layout of the vectors that a history holds.

    Attributes:
        name: That of its dataset in a checkpoint.
        width: The length of each vector.
        rows: The unknowns that the entries belong to; None if all ranks hold the same vector.
    """

    name: str
    width: int
    rows: Array | None = None


class History(ABC):
    """Vectors come as the rows of an array. Nothing here communicates.

    Attributes:
        count: The steps stored so far, which is also the number of the next.
    """

    def __init__(self, kernels: Kernels, shape: HistoryShape) -> None:
        self.kernels = kernels
        self.shape = shape
        self.width = shape.width
        self.count = 0
        # Steps 1 to s, on which the starting weights act for ever.
        self._first = np.zeros((kernels.starting.shape[2], self.width))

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
        for block in self._blocks(vectors):
            self._store(block)
            self.count += len(block)

    def differentiate(self, vectors: Array) -> Array:
        """Store the next steps, and return each derivative at them: (kernel, step, entry)."""
        parts = []
        for block in self._blocks(vectors):
            steps = len(block)
            parts.append(self.past(steps) + self.kernels.toeplitz(steps, steps) @ block)
            self._store(block)
            self.count += steps
        return np.concatenate(parts, axis=1)

    def _blocks(self, vectors: Array) -> Iterator[Array]:
        """The vectors in pieces, each of which fits the room that the one before leaves."""
        if not self.count:
            self._first[:] = vectors[1 : 1 + len(self._first)]
        while len(vectors):
            room = self.room
            yield vectors[:room]
            vectors = vectors[room:]

    def save(self) -> Stored:
        """The first steps, and then what the kind of history holds."""
        count, vectors = self._stored()
        stored = Vectors(len(self._first) + count, chain(self._first, vectors), self.shape.rows)
        return Stored(vectors={self.shape.name: stored})

    def restore(self, saved: Saved) -> None:
        """Restore the history from a checkpoint, to continue after the saved step."""
        self.count = saved.facts["step"] + 1
        vectors = saved.vectors(self.shape.name, self.shape.rows)
        for row in self._first:
            row[:] = next(vectors)
        self._restore(vectors)

    @abstractmethod
    def _convolved(self, steps: int) -> Array:
        """`past` without the starting weights."""

    @abstractmethod
    def _store(self, vectors: Array) -> None:
        """Add the vectors of at most `room` steps to the history."""

    @abstractmethod
    def _stored(self) -> tuple[int, Iterator[Array]]:
        """The number of vectors that `_restore` needs, and those vectors."""

    @abstractmethod
    def _restore(self, vectors: Iterator[Array]) -> None:
        """Refill the history from the vectors that a checkpoint holds."""


class FullHistory(History):
    """Every past step that has a weight, as a PETSc vector."""

    def __init__(self, kernels: Kernels, shape: HistoryShape) -> None:
        super().__init__(kernels, shape)
        reach = max(formula.reach(kernels.count) for formula in kernels.formulas)
        self._weights = [np.trim_zeros(row, "b")[1:] for row in kernels.weights(reach)]
        self._newest_first: deque[PETSc.Vec] = deque(maxlen=max(map(len, self._weights)))
        self._sums = np.zeros((len(self._weights), 1, self.width))
        self._targets = [_as_petsc(row[0]) for row in self._sums]

    @property
    def held(self) -> int:
        """How many vectors are in memory."""
        return len(self._first) + len(self._newest_first) + len(self._sums)

    def _convolved(self, steps: int) -> Array:
        for weights, target in zip(self._weights, self._targets, strict=True):
            target.zeroEntries()
            if vectors := list(islice(self._newest_first, len(weights))):
                target.maxpy(weights[: len(vectors)], vectors)
        return self._sums

    def _store(self, vectors: Array) -> None:
        self._newest_first.appendleft(_as_petsc(vectors[0].copy()))

    def _stored(self) -> tuple[int, Iterator[Array]]:
        return len(self._newest_first), (vector.array_r for vector in reversed(self._newest_first))

    def _restore(self, vectors: Iterator[Array]) -> None:
        for vector in vectors:
            self._store(vector[None])


def _as_petsc(array: Array) -> PETSc.Vec:
    return PETSc.Vec().createWithArray(array, comm=PETSc.COMM_SELF)
