"""A history whose size hardly grows with the number of steps."""

from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from cablefx.solver.stepping.history import History, HistoryShape
from cablefx.solver.stepping.kernels import Kernels
from cablefx.support.arrays import Array
from cablefx.support.lapack import add_product

# 480 kB, which stays in a core's second-level cache between the two products of a sweep.
_NUMBERS_PER_TILE = 60_000


def first_fitted_lag(block: int) -> int:
    """The shortest lag between the current block and a step before the previous block."""
    return block + 1


class CompressedHistory(History):
    """The current block of B steps, the block before it, and all older steps as Q sums.

    The old weights are ω_(B + 1 + l) ≈ Σ_q c_q x_q^l. So sum q is Σ_k x_q^(m - k) v^k over k ≤ m,
    with m the last step before the previous block. When a block is full, one sweep advances the
    sums and computes what they and that block add to each step of the next one.

    The sums and the previous block lie in tiles of columns, so each number is fetched only once.
    """

    def __init__(self, kernels: Kernels, shape: HistoryShape, block: int) -> None:
        super().__init__(kernels, shape)
        assert kernels.tail is not None
        nodes = kernels.tail.nodes
        coefficients = kernels.tail.coefficients
        self._block = block
        self._sum_count = len(nodes)
        self._tile_rows = len(nodes) + block

        stride = _NUMBERS_PER_TILE // self._tile_rows
        firsts = range(0, self.width, stride)
        self._columns = [slice(first, min(first + stride, self.width)) for first in firsts]
        storage = np.zeros(
            self._tile_rows * self.width
        )  # In one piece, so that it gets huge pages.
        self._tiles = [
            storage[self._tile_rows * c.start : self._tile_rows * c.stop].reshape(
                self._tile_rows, -1
            )
            for c in self._columns
        ]
        self._current = np.zeros((block, self.width))
        # What the tiles add to each step of the current block: (step, kernel, entry).
        self._from_tiles = np.zeros((block, len(coefficients), self.width))

        powers = nodes ** np.arange(block)[:, None]
        self._decay = nodes[:, None] ** block
        self._absorb = np.asfortranarray(powers[::-1]).T  # (sum, step of the previous block)
        of_sums = coefficients[:, None] * powers
        of_previous = kernels.toeplitz(block, block, shift=block)
        of_tile = np.concatenate([of_sums, of_previous], axis=2)
        self._serve = of_tile.swapaxes(0, 1).reshape(-1, self._tile_rows)  # (step × kernel, row)
        self._within = kernels.toeplitz(block, block).swapaxes(0, 1)  # (step, kernel, earlier step)

    @property
    def held(self) -> int:
        """How many vectors are in memory."""
        return len(self._first) + self._tile_rows + self._block + len(self._serve)

    @property
    def room(self) -> int:
        """The steps left in the current block."""
        return self._block - self._done

    @property
    def _done(self) -> int:
        return self.count % self._block

    def _convolved(self, steps: int) -> Array:
        done = self._done
        total = self._from_tiles[done : done + steps]
        if done and self.width:
            weights = self._within[done : done + steps, :, :done].reshape(-1, done)
            add_product(total.reshape(-1, self.width), weights, self._current[:done])
        return total.swapaxes(0, 1)

    def _store(self, vectors: Array) -> None:
        filled = self._done + len(vectors)
        self._current[self._done : filled] = vectors
        if filled == self._block:
            self._sweep(advance=True)

    def _sweep(self, *, advance: bool) -> None:
        from_tiles = self._from_tiles.reshape(len(self._serve), self.width)
        for columns, tile in zip(self._columns, self._tiles, strict=True):
            if advance:
                sums = tile[: self._sum_count]
                previous = tile[self._sum_count :]
                if self._sum_count:
                    sums *= self._decay
                    add_product(sums, self._absorb, previous)
                previous[:] = self._current[:, columns]
            np.matmul(self._serve, tile, out=from_tiles[:, columns])

    def _stored(self) -> tuple[int, Iterator[Array]]:
        older = (
            np.concatenate([np.zeros(0), *(tile[row] for tile in self._tiles)])
            for row in range(self._tile_rows)
        )
        return self._tile_rows + self._done, chain(older, self._current[: self._done])

    def _restore(self, vectors: Iterator[Array]) -> None:
        for row, vector in enumerate(islice(vectors, self._tile_rows)):
            for columns, tile in zip(self._columns, self._tiles, strict=True):
                tile[row] = vector[columns]
        for step in self._current[: self._done]:
            step[:] = next(vectors)
        self._sweep(advance=False)
