"""A reaction as a mechanism."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cablefx.fem.data.functions import Data
from cablefx.fem.data.time_grid import TimeGrid
from cablefx.linalg.matrix import Matrix, symmetrically_scaled
from cablefx.mechanisms.interface import Mechanism
from cablefx.support.arrays import Array

# From u at this rank's unknowns and the time, to a value at each.
type Nodal = Callable[[Array, float], Array]

# To know a function again, it is sampled at so many times, for values of u of each of these sizes.
_MOMENTS = 16
_SIZES = (0.01, 1.0, 10.0, 100.0)
_GOLDEN = 0.381966  # A place within an interval that avoids round times.


@dataclass(eq=False)
class Reaction(Mechanism):
    """The current `mass` @ F(u, t), where `mass` is the matrix of (u, v). It has no states.

    That matrix joins neighbouring nodes, so all ranks call `current` together. A step iterates on
    it by Newton's method, where other mechanisms are replaced by their tangent.

    Attributes:
        value, derivative: F and ∂F/∂u at the nodes. They may return values that are not finite.
        rest: The value around which F is sampled.
        at_levels: F as data in space and time, for some typical values of u.
    """

    value: Nodal
    derivative: Nodal
    mass: Matrix
    has_memory: bool
    rows: Array
    rest: float
    at_levels: Sequence[Data]
    key = "model.reaction"

    def current(self, u: Array, t: float) -> Array:
        """∫ F v for each shape function v, with F interpolated between the nodes."""
        return self.mass @ np.broadcast_to(self.value(u, t), u.shape)

    def slope(self, u: Array, t: float) -> Array:
        """The change of `current` as u rises alike at all nodes."""
        return self.mass @ np.broadcast_to(self.derivative(u, t), u.shape)

    def jacobian(self, u: Array, t: float, fixed: Array) -> Matrix:
        """A new symmetric matrix that stands for ∂`current`/∂u. Endless slopes are left out."""
        slopes = np.nan_to_num(np.broadcast_to(self.derivative(u, t), u.shape), posinf=0, neginf=0)
        slopes[fixed] = 0
        return symmetrically_scaled(self.mass, slopes)

    def frozen(self) -> Sequence[Data]:
        """The reaction as data in space and time, at some typical values of u."""
        return self.at_levels

    def samples(self, unknown_keys: Array, grid: TimeGrid) -> Iterator[tuple[Array, Array]]:
        """F at several times, for values of u of each size."""
        times = (np.arange(_MOMENTS) + _GOLDEN) * grid.end / _MOMENTS
        for size in _SIZES:
            # Not from U⁰, whose rounding differs between numbers of ranks.
            values = [
                np.broadcast_to(
                    self.value(self.rest + size * np.sin(unknown_keys + k), t), unknown_keys.shape
                )
                for k, t in enumerate(times)
            ]
            yield np.concatenate(values), np.tile(unknown_keys, _MOMENTS)
