"""A convolution formula for a fractional derivative, applied to a whole sequence at once."""

import numpy as np

from cablefx.support.arrays import Array

# Up to this length the plain sum is cheap, and it rounds each entry on its own scale.
_DIRECT = 256
# A transform takes a dozen times the memory of its factors, so long ones are cut into at most
# this many blocks...
_MOST_BLOCKS = 32
# ...of at least this length. It is `_DIRECT` times a power of two.
_LEAST_BLOCK = 1 << 14


def convolve(kernel: Array, sequence: Array) -> Array:
    """Return Σ_k kernel[n - k] sequence[k] for each n, in O(N log N).

    An FFT spreads the rounding of its largest value over all entries. Doubling the length in
    stages keeps early entries accurate where the sequence grows, and leading zeros stay zeros.
    """
    result = np.zeros(len(sequence), dtype=np.result_type(kernel, sequence))
    if not sequence.any():
        return result
    first = (sequence != 0).argmax()
    kernel = _trimmed(kernel)
    active = _trimmed(sequence[first:])
    out = result[first:]  # A view, through which `result` is filled.
    if min(len(kernel), len(active) - 1) <= _DIRECT:
        product = np.convolve(kernel, active)[: len(out)]
        out[: len(product)] = product
        return result
    block = max(_LEAST_BLOCK, 1 << (len(out) // _MOST_BLOCKS).bit_length())
    if len(out) > block:
        _add_by_blocks(out, kernel, active, block)
    done = _DIRECT
    out[:done] = np.convolve(kernel[:done], active[:done])[:done]
    while done < min(len(out), block):
        end = min(2 * done, len(out))
        padded = 4 * done  # Twice the length of the factors, so that nothing wraps round.
        spectrum = np.fft.rfft(kernel[:end], padded) * np.fft.rfft(active[:end], padded)
        out[done:end] = np.fft.irfft(spectrum, padded)[done:end]
        done = end
    return result


def _trimmed(values: Array) -> Array:
    """Return `values` without the zeros at their end."""
    return values[: len(values) - (values[::-1] != 0).argmax()]


def _add_by_blocks(out: Array, kernel: Array, sequence: Array, block: int) -> None:
    """Add the convolution to `out`. Blocks i and j of its factors reach two blocks from i + j."""
    of_kernel = []
    of_sequence = []
    for start in range(0, len(out), block):
        of_kernel.append(np.fft.rfft(kernel[start : start + block], 2 * block))
        of_sequence.append(np.fft.rfft(sequence[start : start + block], 2 * block))
        spectrum = sum(map(np.multiply, of_kernel, reversed(of_sequence)))
        reached = out[start : start + 2 * block]
        reached += np.fft.irfft(spectrum)[: len(reached)]


def differentiate(partial_sums: Array, sequence: Array) -> Array:
    """Return Σ_k ω_(n-k) sequence[k], summed by parts so that nothing cancels."""
    if partial_sums[0] == partial_sums[-1] == 1:  # The formula of order 0.
        return sequence
    return convolve(partial_sums, np.diff(sequence, prepend=0))
