"""A formula applied to a whole sequence of numbers at once."""

import numpy as np

from cablefx.support.arrays import Array

_DIRECT = 256


def convolve(kernel: Array, sequence: Array) -> Array:
    """Return Σ_k kernel[n - k] sequence[k] for each n, in O(N log N).

    An FFT spreads the rounding of its largest value over all entries. Doubling the length in
    stages keeps early entries accurate where the sequence grows, and leading zeros stay zeros.
    """
    result = np.zeros(len(sequence), dtype=np.result_type(kernel, sequence))
    nonzero = np.flatnonzero(sequence)
    if not nonzero.size:
        return result
    first = nonzero[0]
    kernel, active, out = np.trim_zeros(kernel, "b"), sequence[first:], result[first:]
    if min(len(kernel), nonzero[-1] - first) <= _DIRECT:
        product = np.convolve(kernel, np.trim_zeros(active, "b"))[: len(out)]
        out[: len(product)] = product
        return result
    done = _DIRECT
    out[:done] = np.convolve(kernel[:done], active[:done])[:done]
    while done < len(active):
        size = 4 * done
        end = min(2 * done, len(active))
        spectrum = np.fft.rfft(kernel[:end], size) * np.fft.rfft(active[:end], size)
        out[done:end] = np.fft.irfft(spectrum, size)[done:end]
        done = end
    return result


def differentiate(partial_sums: Array, sequence: Array) -> Array:
    """Return Σ_k ω_(n-k) sequence[k], summed by parts so that nothing cancels."""
    if partial_sums[0] == partial_sums[-1] == 1:
        return sequence
    return convolve(partial_sums, np.diff(sequence, prepend=0))


class Circle:
    """Points ξ on the upper half of the circle |ξ| = exp(-1/N), for sequences of length N.

    A sequence's generating function Σ v^n ξ^n there bounds each of its entries within a factor e,
    so an error can be bounded over all steps without taking them.
    """

    def __init__(self, count: int) -> None:
        self.count = count
        self.size = 1 << (2 * count - 1).bit_length()
        self.damping = np.exp(-np.arange(count) / count)

    def transform(self, sequence: Array) -> Array:
        """The generating function of `sequence` at every point."""
        return np.fft.rfft(sequence * self.damping[: len(sequence)], self.size)

    def log_points(self, indices: Array) -> Array:
        """The logarithms of the points with these indices."""
        result: Array = -1 / self.count - 2j * np.pi * indices / self.size
        return result

    def graded(self, ratio: float, *, both_ends: bool) -> Array:
        """Indices that crowd geometrically towards ξ = 1, and towards ξ = -1 if asked."""
        half = self.size // 2
        reach = half // 2 if both_ends else half
        steps = np.geomspace(1, max(reach, 1), int(np.log(max(reach, 1)) / np.log(ratio)) + 2)
        low = np.append(0, np.rint(steps).astype(int))
        high = half - low if both_ends else np.arange(4, 9) * half // 8
        return np.unique(np.concatenate([low, high]))
