"""The name of an array in annotations, and its root mean square."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[Any]


def root_mean_square(values: Array) -> float:
    """The root of the mean of the squares of some values."""
    return float(np.sqrt(np.mean(values**2)))
