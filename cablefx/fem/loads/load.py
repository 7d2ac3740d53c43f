"""The parts of the right-hand side: those that are signal × vector, and those that are not."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cablefx.fem.data.functions import Data, Profile, Signal
from cablefx.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Load:
    """signal(t) × vector, under the derivative of the term whose index is `through`, if any."""

    signal: Signal
    vector: Array
    through: int | None = None


@dataclass(frozen=True, eq=False)
class Contribution:
    """A load as the problem gave it, before those that share a waveform were merged.

    Attributes:
        rows, values: Its vector, which is zero on this rank's other unknowns.
        column: The place in `System.loads` of the load that it went into.
        ratio: Its signal over that load's.
    """

    signal: Signal
    rows: Array | slice
    values: Array
    column: int
    ratio: float


@dataclass(frozen=True, eq=False)
class VaryingLoad:
    """The part of some `data` that does not separate, on this rank's unknowns `rows`.

    Attributes:
        discretise: Turns a function of space into a vector.
        is_lift: Whether the values are those of u itself, which enter through every term.
    """

    data: Data
    rows: Array
    discretise: Callable[[Profile], Array]
    through: int | None = None
    is_lift: bool = False

    @property
    def key(self) -> str:
        """The data's key in a case file."""
        return self.data.key

    def at(self, t: float) -> Array:
        """The values on `rows` at time `t`."""
        function = self.data.inseparable
        assert function is not None
        with np.errstate(all="ignore"):  # Whoever uses the values names the step that fails.
            return self.discretise(lambda sites: function(sites, t))[self.rows]
