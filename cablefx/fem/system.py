"""What assembly leaves, and all that the time loop knows of a problem:

    d/dt (M u) + D^(1-γ) (K u - g) + D^(1-κ) (R u - r) = f

Here u = initial + lifted boundary values + w, where w is zero at t = 0 and on fixed unknowns.
All that is known has been moved into the loads, so the time loop solves for w alone.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum

from cablefx.fem.data import Data, Profile, Signal
from cablefx.fem.matrix import Matrix
from cablefx.fem.space import Space
from cablefx.support.arrays import Array


class Term(IntEnum):
    """The three terms, each a derivative in time and a matrix."""

    STORAGE = 0
    DIFFUSION = 1
    LEAK = 2


@dataclass(frozen=True, eq=False)
class Load:
    """signal(t) × vector, under the derivative of the term it goes `through`, if any."""

    signal: Signal
    vector: Array
    through: Term | None = None


@dataclass(frozen=True, eq=False)
class VaryingLoad:
    """A load that does not separate, given on some `rows` at any time.

    With `is_lift`, the values are those of u itself, and enter through all three matrices.
    """

    data: Data
    rows: Array
    discretise: Callable[[Profile], Array]
    through: Term | None = None
    is_lift: bool = False

    @property
    def key(self) -> str:
        """The data's key in a case file."""
        return self.data.key

    def at(self, t: float) -> Array:
        """The values on `rows` at time `t`."""
        function = self.data.inseparable
        assert function is not None
        return self.discretise(lambda sites: function(sites, t))[self.rows]


@dataclass(eq=False)
class System:
    """A problem, discrete in space.

    Attributes:
        matrices: For each term a factor and a matrix. R shares M's matrix where it can.
        reference_time: t0 in the factors t0^(1-γ) and t0^(1-κ) that keep a neuron's units.
        fixed: This rank's unknowns that have a boundary value.
        lifts: The boundary values' change since t = 0.
        probes, clamps: Unknowns and their weights, by name.
        rest: What is added to u in all results.
        exponents: The powers of t in the solution, if they are known.
        summary: Lines that tell the user what was set up, and `notes` what to beware of.
    """

    space: Space
    gamma: float
    kappa: float
    matrices: list[tuple[float, Matrix]]
    measure: float
    fixed: Array
    initial: Array
    reference_time: float | None = None
    rest: float = 0.0
    loads: list[Load] = field(default_factory=list)
    varying: list[VaryingLoad] = field(default_factory=list)
    lifts: list[Load] = field(default_factory=list)
    probes: dict[str, tuple[Array, Array]] = field(default_factory=dict)
    clamps: dict[str, tuple[Array, Array]] = field(default_factory=dict)
    exact: Data | None = None
    exponents: tuple[float, ...] | None = None
    is_manufactured: bool = False
    summary: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def product(self, term: Term, vector: Array) -> Array:
        """The term's matrix times a vector."""
        factor, matrix = self.matrices[term]
        return factor * (matrix @ vector)
