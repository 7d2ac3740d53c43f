"""A system's equation, integrated once in time:

    Σ_α I^α g_α(t, w) = 0

g_α is the loads that go through the terms of order α, less those terms' matrices times w. Plain
loads have order 1, and I^0 is the identity, so g_0 holds -M w.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cablefx.assembly.system import System
from cablefx.fem.data.functions import Signal
from cablefx.fem.loads.load import VaryingLoad
from cablefx.linalg.matrix import Matrix, combine
from cablefx.mechanisms.interface import Mechanism
from cablefx.mechanisms.reaction.reaction import Reaction
from cablefx.model.roles import Role
from cablefx.solver.pencil import by_matrix
from cablefx.support.arrays import Array
from cablefx.support.errors import RunError
from cablefx.support.parallel import largest

# More loads than this are mostly point currents, and are held as a sparse matrix.
_FEW_LOADS = 16


@dataclass(frozen=True, eq=False)
class Instant:
    """The data at one time `t`.

    Attributes:
        loads: g at w = 0 without the mechanisms, as (order, unknown).
        known: u - w, if there are mechanisms.
    """

    t: float
    loads: Array
    known: Array


class IntegratedEquation:
    """Evaluates the g_α of a system whose mechanisms have no states.

    Attributes:
        orders: The distinct α, ascending.
        is_linear: Whether there are no mechanisms.
    """

    def __init__(self, system: System) -> None:
        self.system = system
        self.orders = np.unique([*system.orders, 1.0])
        self.is_linear = not system.mechanisms
        self._pencil = by_matrix(system.terms)
        # Each order's factor on each of the pencil's matrices.
        self._mix = np.equal.outer(self.orders, system.orders) @ self._pencil.mix.T
        self._matrices = [matrix.for_products() for matrix in self._pencil.matrices]
        self._storage = [term for term in system.terms if term.role is Role.STORAGE]
        self._storage_rows = self.orders.searchsorted([term.order for term in self._storage])
        self._storage_diagonals = np.array([term.diagonal() for term in self._storage])
        self._rows_of = {id(m): self._row(m.through) for m in system.mechanisms}
        self._of_loads = np.array([self._row(load.through) for load in system.loads], dtype=int)
        self._vectors = self._load_vectors()
        self._moving = [(load, load.at(0.0)) for load in system.varying if load.is_lift]
        self._resting = system.initial + system.rest

    def _load_vectors(self) -> Array:
        if len(self.system.loads) <= _FEW_LOADS:
            return self.system.load_vectors()
        from scipy import sparse

        return sparse.vstack([sparse.csr_array(load.vector[None]) for load in self.system.loads])

    def _row(self, through: int | None) -> int:
        """The index of the order of the loads that go `through` a term, or through none."""
        return int(self.orders.searchsorted(1 if through is None else self.system.orders[through]))

    def row_of(self, mechanism: Mechanism) -> int:
        """The index of the order under which a mechanism's current stands."""
        return self._rows_of[id(mechanism)]

    def capacities(self, weights: Array) -> Array:
        """The diagonal of the storing terms in a stage's matrix. With one alone, that is M's."""
        result: Array = weights[self._storage_rows] @ self._storage_diagonals
        return result

    def stored(self, weights: Array, v: Array) -> float:
        """The part of `energy` that the storing terms give."""
        pairs = zip(weights[self._storage_rows], self._storage, strict=True)
        return float(self.system.space.comm.allreduce(sum(w * v @ (term @ v) for w, term in pairs)))

    def instants(self, times: Array) -> Iterator[Instant]:
        """The data at each of some times, which are evaluated as they are asked for."""
        system = self.system
        signals = _values([load.signal for load in system.loads], times)
        changes = _values([lift.signal for lift in system.lifts], times)
        is_own = np.equal.outer(np.arange(len(self.orders)), self._of_loads)
        for t, factors, lifted in zip(times.tolist(), signals.T, changes.T, strict=True):
            loads = np.ascontiguousarray((is_own * factors) @ self._vectors)
            known = self._resting
            for change, lift in zip(lifted, system.lifts, strict=True) if system.mechanisms else ():
                known = known + change * lift.vector
            for load in system.varying:
                if not load.is_lift:
                    loads[self._row(load.through), load.rows] += self._finite(load, t)
            for load, at_zero in self._moving:
                moved = np.zeros(len(known))
                moved[load.rows] = self._finite(load, t) - at_zero
                loads -= self._products(moved)
                known = known + moved
            yield Instant(t, loads, known)

    def _finite(self, load: VaryingLoad, t: float) -> Array:
        values = load.at(t)
        if not np.isfinite(largest(self.system.space.comm, values)):
            raise RunError(f"{load.key} is not finite at t = {t:.6g}. Correct its formula.")
        return values

    def _products(self, w: Array) -> Array:
        result: Array = self._mix @ [matrix @ w for matrix in self._matrices]
        return result

    def integrands(self, instant: Instant, w: Array, *, with_reaction: bool = True) -> Array:
        """The g_α, as (order, unknown)."""
        g = instant.loads - self._products(w)
        for mechanism in self.system.mechanisms:
            if isinstance(mechanism, Reaction) and not with_reaction:
                continue
            rows = slice(None) if len(mechanism.rows) == len(w) else mechanism.rows
            u = instant.known[rows] + w[rows]
            g[self.row_of(mechanism), rows] += mechanism.current(u, instant.t)
        return g

    def linear_part(self, weights: Array) -> Matrix:
        """Σ_α weights[α] × the matrices of order α, ready for a linear solver."""
        return self._pencil.combined(weights @ self._mix, self.system.fixed)

    def energy(self, weights: Array, v: Array) -> float:
        """v · Σ_α weights[α] A_α v."""
        return float(self.system.space.comm.allreduce(v @ (weights @ self._products(v))))

    def conductances(self, weights: Array, u: Array, t: float) -> Array:
        """What the mechanisms other than a reaction add to the diagonal of a stage's matrix."""
        total = np.zeros(len(u))
        for mechanism in self.system.mechanisms:
            if mechanism is not self.system.reaction:
                slopes = mechanism.slope(u[mechanism.rows], t)
                total[mechanism.rows] -= weights[self.row_of(mechanism)] * slopes
        return total

    def jacobian(self, weights: Array, u: Array, t: float) -> Matrix:
        """-∂/∂w of Σ_α weights[α] g_α, ready for a linear solver."""
        system = self.system
        terms = list(zip((weights @ self._mix).tolist(), self._pencil.matrices, strict=True))
        if reaction := system.reaction:
            slopes = reaction.jacobian(u, t, system.fixed)
            terms.append((-float(weights[self.row_of(reaction)]), slopes))
        matrix = combine(terms, system.fixed)
        if reaction:
            slopes.petsc.destroy()
        if len(system.mechanisms) > bool(reaction):
            matrix.set_diagonal(matrix.diagonal() + self.conductances(weights, u, t))
        return matrix


def _values(signals: Sequence[Signal], times: Array) -> Array:
    """The signals at some times, as (signal, time)."""
    values = np.reshape([signal.values(times) for signal in signals], (len(signals), len(times)))
    for signal, moment in np.argwhere(~np.isfinite(values))[:1]:
        raise RunError(
            f"{signals[signal].key} is not finite at t = {times[moment]:.6g}. Correct its formula."
        )
    return values
