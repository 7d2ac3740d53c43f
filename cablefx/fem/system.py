"""What assembly leaves, and all that the time loop knows of a problem:

    d/dt (M u) + D^(1-γ) (K u - g) + D^(1-κ) (R u - r) = f

g, r and f are the loads that go through diffusion, through the leak, and through neither. On a
neuron each D^α has the factor t0^α, where t0 is the reference time.

Here u = rest + initial + lifts + w, where w is zero on the fixed unknowns. All that is known has
been moved into the loads, so the time loop solves for w alone.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from cablefx.fem.data.functions import Data, Profile, Signal
from cablefx.fem.local import Local
from cablefx.fem.space import Space
from cablefx.linalg.matrix import Matrix
from cablefx.support.arrays import Array


class Term(IntEnum):
    """The three terms, each a derivative in time and a matrix."""

    STORAGE = 0
    DIFFUSION = 1
    LEAK = 2


def term_symbols(s: Array, orders: tuple[float, float], reference_time: float) -> Array:
    """s, (t0 s)^(1-γ) and (t0 s)^(1-κ), as (point, term)."""
    return np.column_stack([s, *((reference_time * s) ** (1 - order) for order in orders)])


@dataclass(frozen=True, eq=False)
class Operator:
    """A term's matrix as `factor` × `matrix`, so that R can share M's where it is a multiple."""

    matrix: Matrix
    factor: float = 1.0

    def __matmul__(self, vector: Array) -> Array:
        return self.factor * (self.matrix @ vector)


@dataclass(frozen=True, eq=False)
class Load:
    """signal(t) × vector, under the derivative of the term that it goes `through`, if any."""

    signal: Signal
    vector: Array
    through: Term | None = None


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
        is_lift: Whether the values are those of u itself, which enter through all three terms.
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
        with np.errstate(all="ignore"):  # Whoever uses the values names the step that fails.
            return self.discretise(lambda sites: function(sites, t))[self.rows]


@dataclass(frozen=True, eq=False)
class Functional:
    """The number weights · u[rows], summed over the ranks."""

    rows: Array
    weights: Array

    @staticmethod
    def of(vector: Array) -> "Functional":
        """The product with a vector that is mostly zero."""
        rows = np.flatnonzero(vector)
        return Functional(rows, vector[rows])


@dataclass(frozen=True, eq=False)
class System:
    """A problem, discrete in space. Vectors hold this rank's own unknowns.

    Attributes:
        operators: M, K and R, indexed by `Term`.
        orders: γ and κ.
        reference_time: t0 in the factors t0^(1-γ) and t0^(1-κ) that keep a neuron's units.
        loads, varying: The right-hand side: the parts that separate, and those that do not.
        contributions: What `loads` were merged from, for messages and for a run's identity.
        fixed: The unknowns whose value is given.
        rest: What is added to u in all results.
        initial: U⁰, less `rest`.
        lifts: The change of the given values since t = 0, where that separates. These are signals
            times values of u, not right-hand sides.
        probes: By name.
        clamps: The one unknown of each, by name. It is listed on the rank that owns it.
        exact: The solution less `rest`, if it is known.
        local: The loads that depend on u.
    """

    space: Space
    operators: tuple[Operator, Operator, Operator]
    orders: tuple[float, float]
    reference_time: float
    loads: tuple[Load, ...]
    varying: tuple[VaryingLoad, ...]
    contributions: tuple[Contribution, ...]
    fixed: Array
    rest: float
    initial: Array
    lifts: tuple[Load, ...]
    probes: Mapping[str, Functional]
    clamps: Mapping[str, Array]
    exact: Data | None
    local: Local = field(default_factory=Local)

    @property
    def mass(self) -> Matrix:
        """M, whose norm measures solutions."""
        return self.operators[Term.STORAGE].matrix

    def symbols(self, s: Array) -> Array:
        """What each term's derivative is to Laplace transforms at the points `s`: (point, term)."""
        return term_symbols(s, self.orders, self.reference_time)

    def load_vectors(self) -> Array:
        """The vectors of `loads`, as rows."""
        return np.reshape([load.vector for load in self.loads], (len(self.loads), self.space.owned))

    def signals_in(self, column: int) -> list[Signal]:
        """Those that were merged into one of `loads`, beginning with its own."""
        merged = (given.signal for given in self.contributions if given.column == column)
        return list(dict.fromkeys([self.loads[column].signal, *merged]))
