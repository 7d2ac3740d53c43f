"""What assembly leaves, and all that the time loop knows of a problem:

    Σ_i D^(1 - order_i) (A_i u - g_i) = f

Each term has an order and a matrix A_i. The plain Cable equation has three: M with order 0, K with
γ, and R with κ. The g_i are the loads that go through a term, and f those that go through none.
Orders by region and further Caputo derivatives add more terms.

Here u = rest + initial + lifts + w, where w is zero on the fixed unknowns. All that is known has
been moved into the loads, so the time loop solves for w alone.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cablefx.fem.data.functions import Data, Signal
from cablefx.fem.data.gauges import Gauge
from cablefx.fem.functional import DirectPart, Functional
from cablefx.fem.loads.load import Contribution, Load, VaryingLoad
from cablefx.fem.space import Space
from cablefx.fem.terms import Term, term_symbols
from cablefx.linalg.matrix import Matrix
from cablefx.mechanisms.interface import Mechanism
from cablefx.mechanisms.reaction.reaction import Reaction
from cablefx.model.roles import Role
from cablefx.support.arrays import Array
from cablefx.traces.trace import Trace


@dataclass(frozen=True, eq=False)
class System:
    """A problem, discrete in space. Vectors hold this rank's own unknowns.

    Attributes:
        terms: The left side. The first is d/dt, and the second is one of diffusion.
        mass: The matrix of (c u, v), whose norm measures solutions.
        reference_time: t0 in the factors t0^(1-γ) and t0^(1-κ) that keep a neuron's units.
        loads, varying: The right-hand side: the parts that separate, and those that do not.
        contributions: What `loads` were merged from, for messages and for a run's identity.
        fixed: The unknowns whose value is given.
        rest: What is added to u in all results.
        initial: U⁰, less `rest`.
        lifts: The change of the given values since t = 0, where that separates. These are signals
            times values of u, not right-hand sides.
        traces: What the run reports, by name: the `readings` and `gauges`, then the `clamps`.
        readings: The functionals of u that give the probes and their like, by name.
        direct: What adds to the readings beside their functionals.
        clamps: The one unknown of each ideal clamp, by name. It is listed on the rank that owns it.
        exact: The solution less `rest`, if it is known.
        mechanisms: The currents that depend on u.
        settled: If there are any, u before a clamp, a boundary value or a point charge acts.
        gauges: The probes of their states and currents.
    """

    space: Space
    terms: tuple[Term, ...]
    mass: Matrix
    reference_time: float
    loads: tuple[Load, ...]
    varying: tuple[VaryingLoad, ...]
    contributions: tuple[Contribution, ...]
    fixed: Array
    rest: float
    initial: Array
    lifts: tuple[Load, ...]
    traces: Mapping[str, Trace]
    readings: Mapping[str, Functional]
    direct: tuple[DirectPart, ...]
    clamps: Mapping[str, Array]
    exact: Data | None
    mechanisms: tuple[Mechanism, ...]
    settled: Array
    gauges: tuple[Gauge, ...] = ()

    @property
    def reaction(self) -> Reaction | None:
        """The mechanism that needs Newton's method, if there is one."""
        return next((m for m in self.mechanisms if isinstance(m, Reaction)), None)

    @cached_property
    def state_count(self) -> int:
        """How many vectors on all unknowns would hold the mechanisms' states. All ranks ask."""
        mine = sum(mechanism.state_count * len(mechanism.rows) for mechanism in self.mechanisms)
        return math.ceil(self.space.comm.allreduce(mine) / self.space.size)

    @property
    def orders(self) -> list[float]:
        """The order of each term."""
        return [term.order for term in self.terms]

    @property
    def is_symmetric(self) -> bool:
        """Whether the matrices of all terms are symmetric."""
        return all(term.matrix.is_symmetric for term in self.terms)

    def orders_of(self, role: Role) -> list[float]:
        """The orders of the terms with a role."""
        return [term.order for term in self.terms if term.role is role]

    @property
    def memories(self) -> list[int]:
        """The terms through which a mechanism's current goes, and which have a memory."""
        used = {term for mechanism in self.mechanisms for term in mechanism.terms}
        return [index for index, term in enumerate(self.terms) if index in used and term.order < 1]

    def diagonals(self, s: complex) -> dict[Role, Array]:
        """For each role, the diagonal of its terms' sum at the Laplace variable `s`."""
        (symbols,) = self.symbols(np.array([s]))
        sums = {role: np.zeros(self.space.owned, symbols.dtype) for role in Role}
        for symbol, term in zip(symbols, self.terms, strict=True):
            sums[term.role] += symbol * term.diagonal()
        return sums

    def symbols(self, s: Array) -> Array:
        """What each term's derivative is to Laplace transforms at the points `s`: (point, term)."""
        return term_symbols(s, self.orders, self.reference_time)

    def load_vectors(self) -> Array:
        """The vectors of `loads`, as rows."""
        return np.reshape([load.vector for load in self.loads], (len(self.loads), self.space.owned))

    def signals_in(self, column: int) -> list[Signal]:
        """The signals that were merged into `loads[column]`, beginning with that load's own."""
        merged = (given.signal for given in self.contributions if given.column == column)
        return list(dict.fromkeys([self.loads[column].signal, *merged]))
