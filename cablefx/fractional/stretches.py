"""The steps of a long run, a stretch at a time, so that temporary arrays stay small."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cablefx.support.arrays import Array

# A dozen arrays of this length fit a core's cache, and Python's time for each is negligible.
_STEPS_AT_ONCE = 8192


def stretches(count: int) -> Iterator[slice]:
    """Consecutive slices that cover `range(count)`."""
    for first in range(0, count, _STEPS_AT_ONCE):
        yield slice(first, min(first + _STEPS_AT_ONCE, count))


def numbers(stretch: slice) -> Array:
    """Return the numbers of the steps in `stretch`, as an array."""
    return np.arange(stretch.start, stretch.stop)


@dataclass(frozen=True, eq=False)
class Sparse:
    """A sequence that is zero but for its `values` at some `steps`, in ascending order."""

    steps: Array
    values: Array


NOTHING = Sparse(np.zeros(0, int), np.zeros(0))
