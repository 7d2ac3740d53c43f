"""A mechanism's current at rest, and its response to small changes of u."""

from collections.abc import Callable
from dataclasses import dataclass

from cablefx.support.arrays import Array

# In mV. A central difference over this misses the slope of a 5 mV sigmoid by less than 1e-8.
NUDGE = 2.0**-10


@dataclass(frozen=True, eq=False)
class SteadyCurrent:
    """A current whose states have settled at some u. Arrays have one entry for each of the `rows`.

    Attributes:
        through: The term whose derivative it goes through, or None.
        rows: This rank's unknowns at which it acts. They may repeat.
        current: The inward current.
        conductance: The outward current for each unit of a change of u that the states miss.
        admittance: From a complex s to the outward current for each unit of a small change
            exp(s t) of u, which the states follow. It leaves out the derivative of `through`, and
            has no pole where Re s ≥ 0.
    """

    through: int | None
    rows: Array
    current: Array
    conductance: Array
    admittance: Callable[[complex], Array]


def slope_of(function: Callable[[Array], Array], v: Array) -> Array:
    """The derivative of a function of the voltage, by a central difference."""
    return (function(v + NUDGE) - function(v - NUDGE)) / (2 * NUDGE)
