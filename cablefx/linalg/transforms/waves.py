"""The sine or cosine waves along one axis of a lattice, and the transform into them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cablefx.support.arrays import Array

# Measured nanoseconds for each point: of an FFT, by the sum of its length's prime factors...
_FFT_BASE, _FFT_PER_FACTOR = 4.0, 0.1
# ...of the convolution that takes its place if they are large, and of a product with each wave.
_CONVOLUTION = 28.0
_PER_WAVE = 0.055


@dataclass(frozen=True)
class Waves:
    """The waves on a line of `cells` that vanish at a fixed end, and are flat at a free one.

    Each is an eigenvector of W⁻¹ A, if A has the same symmetric stencil in every cell and W holds
    the `weights`.
    """

    cells: int
    is_low_fixed: bool
    is_high_fixed: bool

    @property
    def free(self) -> slice:
        """The points that are not fixed."""
        return slice(int(self.is_low_fixed), self.cells + 1 - self.is_high_fixed)

    @property
    def count(self) -> int:
        """The number of waves, which is that of the free points."""
        return self.cells + 1 - self.is_low_fixed - self.is_high_fixed

    @cached_property
    def weights(self) -> Array:
        """The share of a cell that each point stands for."""
        return np.concatenate([[0.5], np.ones(self.cells - 1), [0.5]])

    @property
    def cost(self) -> float:
        """The nanoseconds that a transform takes for each point."""
        return min(self._fft_cost, self._product_cost)

    @cached_property
    def _fft_cost(self) -> float:
        rest, factors, prime = self.cells, 0, 2
        while prime * prime <= rest:
            if rest % prime:
                prime += 1
            else:
                rest //= prime
                factors += prime
        return min(_FFT_BASE + _FFT_PER_FACTOR * (factors + rest), _CONVOLUTION)

    @property
    def _product_cost(self) -> float:
        return 1 + _PER_WAVE * self.count / (2 if self._is_mirrored else 1)

    @property
    def _is_mirrored(self) -> bool:
        """Whether each wave is even or odd about the middle, which halves a product's work."""
        return self.is_low_fixed == self.is_high_fixed

    @property
    def _uses_products(self) -> bool:
        return self._product_cost < self._fft_cost

    @cached_property
    def numbers(self) -> Array:
        """The quarter periods that each wave spans, in the order of a transform's result."""
        numbers = 2 * np.arange(self.count) + self.is_low_fixed + self.is_high_fixed
        if self._uses_products and self._is_mirrored:
            return np.concatenate([numbers[::2], numbers[1::2]])
        return numbers

    def shapes(self, numbers: Array) -> Array:
        """Some waves at all points, as (wave, point), each with a weighted norm of 1."""
        period = 4 * self.cells
        function = np.sin if self.is_low_fixed else np.cos
        one_period = function(2 * np.pi / period * np.arange(period))
        values = one_period[np.outer(numbers, np.arange(self.cells + 1)) % period]
        values[:, self.free.stop :] = 0
        result: Array = values / np.sqrt(values**2 @ self.weights)[:, None]
        return result

    def extremes(self) -> tuple[Array, Array]:
        """The `shapes` of the longest and the shortest wave, and their shares in every wave.

        A stencil's eigenvalues are linear in sin²(θ/2), where a wave advances by θ in a cell. So
        those of these two give all others. The shares are (extreme, wave).
        """
        heights = np.sin(np.pi / 4 * self.numbers / self.cells) ** 2
        share = (heights - heights.min()) / (np.ptp(heights) or 1.0)
        ends = np.array([self.numbers.min(), self.numbers.max()])
        return self.shapes(ends), np.array([1 - share, share])

    @cached_property
    def _tables(self) -> list[Array]:
        """The waves at the free points; or the even and the odd ones, on half of those."""
        table = self.shapes(self.numbers)[:, self.free]
        if not self._is_mirrored:
            return [table]
        even, odd = (self.count + 1) // 2, self.count // 2
        return [table[:even, :even].copy(), table[even:, :odd].copy()]

    def analyse(self, loads: Array) -> Array:
        """Split W⁻¹ `loads`, given at the free points along the last axis, into waves."""
        if not self._uses_products:
            if not (self.is_low_fixed and self.is_high_fixed):
                loads = loads / self.weights[self.free]
            return self._fft(loads, is_inverse=False)
        if not self._is_mirrored:
            return np.asarray(loads @ self._tables[0].T)
        even, odd = self._tables
        mirrored = loads[..., ::-1]
        sums = loads[..., : len(even)] + mirrored[..., : len(even)]
        sums[..., len(odd) :] /= 2  # A middle point is its own mirror image.
        differences = loads[..., : len(odd)] - mirrored[..., : len(odd)]
        amplitudes = np.empty(loads.shape)
        np.matmul(sums, even.T, out=amplitudes[..., : len(even)])
        np.matmul(differences, odd.T, out=amplitudes[..., len(even) :])
        return amplitudes

    def synthesise(self, amplitudes: Array) -> Array:
        """Add up the waves along the last axis, at the free points. It may spoil `amplitudes`."""
        if not self._uses_products:
            return self._fft(amplitudes, is_inverse=True)
        if not self._is_mirrored:
            return np.asarray(amplitudes @ self._tables[0])
        even, odd = self._tables
        evens = amplitudes[..., : len(even)] @ even
        odds = amplitudes[..., len(even) :] @ odd
        half = len(odd)
        np.add(evens[..., :half], odds, out=amplitudes[..., :half])
        np.subtract(evens[..., :half], odds, out=amplitudes[..., ::-1][..., :half])
        amplitudes[..., half : len(even)] = evens[..., half:]
        return amplitudes

    def _fft(self, values: Array, *, is_inverse: bool) -> Array:
        from scipy import fft

        pair = (fft.dst, fft.idst) if self.is_low_fixed else (fft.dct, fft.idct)
        kind = 1 if self._is_mirrored else 3
        result: Array = pair[is_inverse](values, kind, overwrite_x=is_inverse)
        return result
