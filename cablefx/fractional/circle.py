"""Generating functions on a circle just inside |ξ| = 1, a piece of its points at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cablefx.support.arrays import Array

# The angles from π/2 to π, in eighths of π.
_FAST_EIGHTHS = np.arange(4, 9)
# A transform of this length stays in the cache. A longer one is split...
_SHORT_TRANSFORM = 1 << 15
# ...into at most this many, since each reads the whole sequence.
_MOST_PIECES = 32
# Powers of a point are products from two tables, the first of this length.
_POWER_TABLE = 256


@dataclass(frozen=True, eq=False)
class CirclePiece:
    """A generating function's `values` at the points with some ascending `indices`."""

    indices: Array
    values: Array

    def at(self, wanted: Array) -> Array:
        """Return the generating function at the `wanted` indices, or 0 at those of other pieces."""
        places = np.searchsorted(self.indices, wanted).clip(max=len(self.indices) - 1)
        return np.where(self.indices[places] == wanted, self.values[places], 0)

    def arc_sums(self, starts: Array) -> Array:
        """The sum of the moduli from each index in `starts` up to the next."""
        places = np.searchsorted(self.indices, starts)
        sums = np.add.reduceat(np.append(np.abs(self.values), 0), places)
        return np.where(np.diff(places, append=len(self.indices)) > 0, sums, 0)


class Circle:
    """The points ξ_k = exp(-1/count - 2πik/size), k = 0, ..., size/2: half of a circle.

    No entry of a sequence of `count` numbers exceeds e times the mean modulus of its generating
    function Σ v^n ξ^n over the circle, so an error can be bounded without taking the steps.
    For a real sequence, the other half of the circle holds the complex conjugates.

    Attributes:
        size: The points on the whole circle: the first power of two from 2 × count on.
        damping_sum: Σ |ξ|^n over n < count.
    """

    def __init__(self, count: int) -> None:
        self.count = count
        self.size = 1 << (2 * count - 1).bit_length()
        self.damping_sum = float(np.expm1(-1) / np.expm1(-1 / count))

    def transform(self, sequence: Array) -> Iterator[CirclePiece]:
        """The generating function of `sequence`, in pieces that hold each point once.

        With size = P × L, the points k = r + P m share ξ_k^L. So the sequence folds into the L
        numbers Σ_q v^(p + L q) ξ_r^(p + L q), whose transform gives the values at those points.
        """
        half = self.size // 2
        pieces = min(self.size // _SHORT_TRANSFORM, _MOST_PIECES)
        if pieces <= 1:
            damped = sequence * np.exp(-np.arange(len(sequence)) / self.count)
            yield CirclePiece(np.arange(half + 1), np.fft.rfft(damped, self.size))
            return
        for first in range(pieces // 2 + 1):
            values = np.fft.fft(self._folded(sequence, first, pieces))
            indices = np.arange(first, half + 1, pieces)
            yield CirclePiece(indices, values[: len(indices)])
            if 0 < first < pieces // 2:  # The rest mirror the points of another piece.
                mirrored = np.arange(pieces - first, half + 1, pieces)
                yield CirclePiece(mirrored, values[len(indices) :][::-1].conj())

    def _folded(self, sequence: Array, first: int, pieces: int) -> Array:
        length = self.size // pieces
        whole_rows, rest = divmod(len(sequence), length)
        rows = np.arange(whole_rows + 1)
        turns = first * rows % pieces / pieces
        of_rows = np.exp(-length * rows / self.count - 2j * np.pi * turns)
        table = sequence[: whole_rows * length].reshape(whole_rows, length)
        folded = np.empty(length, complex)
        # Part by part, so that the table is not made complex.
        folded.real = of_rows.real[:-1].copy() @ table
        folded.imag = of_rows.imag[:-1].copy() @ table
        folded[:rest] += of_rows[-1] * sequence[whole_rows * length :]
        log_point = self.log_points(np.array(first))
        coarse = np.exp(log_point * np.arange(0, length, _POWER_TABLE))
        fine = np.exp(log_point * np.arange(_POWER_TABLE))
        folded *= np.outer(coarse, fine).ravel()
        return folded

    def log_points(self, indices: Array) -> Array:
        """The logarithms of the points with these indices."""
        result: Array = -1 / self.count - 2j * np.pi * indices / self.size
        return result

    def graded(self, ratio: float, *, both_ends: bool) -> Array:
        """Choose indices of points about `ratio` apart, crowding to ξ = 1, and to -1 if asked."""
        half = self.size // 2
        reach = max(half // 2 if both_ends else half, 1)
        intervals = int(np.log(reach) / np.log(ratio)) + 1
        geometric = np.geomspace(1, reach, intervals + 1)
        slow = np.append(0, np.rint(geometric).astype(int))
        # The geometric gaps are widest near ξ = -1, so that quarter gets at least even ones.
        fast = half - slow if both_ends else _FAST_EIGHTHS * half // 8
        return np.unique(np.concatenate([slow, fast]))
