"""A system's transfer function, on a reduced space.

The loads that share a signal are solved for together. Their response is

    H(s) = (Σ_i (t0 s)^(1 - order_i) A_i)⁻¹ Σ_j σ_j(s) b_j,

where σ_j is the symbol of the term that load j goes through, or 1.
"""

from collections.abc import Sequence

import numpy as np

from cablefx.assembly.system import System
from cablefx.fem.data.functions import Signal
from cablefx.fem.functional import Functional
from cablefx.fem.loads.load import Load
from cablefx.linalg.choice import choose_method
from cablefx.linalg.matrix import require_symmetric
from cablefx.linalg.solver import LinearSolver, Options
from cablefx.reduction.many_poles import ManyPoleSpace
from cablefx.solver.engines.plan import TYPICAL_BASIS
from cablefx.solver.known import Functionals
from cablefx.solver.pencil import by_matrix
from cablefx.support.arrays import Array
from cablefx.support.diagnostics import Diagnostics
from cablefx.support.parallel import anywhere
from cablefx.traces.trace import INTEGRAL

# A solve only proposes a direction. Its error costs further vectors, and never accuracy.
_SOLVE_ACCURACY = 1e-8


class Transfer:
    """The `space` for some `loads` on a system's matrices. They need not be the system's own.

    Attributes:
        signals: One for each waveform among the loads.
    """

    def __init__(
        self,
        system: System,
        loads: Sequence[Load],
        capacity: int,
        petsc: Options,
        diagnostics: Diagnostics,
    ) -> None:
        self._system = system
        self._petsc = petsc
        self._diagnostics = diagnostics
        self._pencil = by_matrix(system.terms)
        self._matrices = self._pencil.matrices
        require_symmetric(self._matrices, "the transform")

        waveforms: dict[object, int] = {}
        self.signals: list[Signal] = []
        self._ratios = np.zeros((len(loads), len(loads)))
        for load, ratios in zip(loads, self._ratios, strict=True):
            waveform = waveforms.setdefault(load.signal.waveform or load.signal, len(waveforms))
            if waveform == len(self.signals):
                self.signals.append(load.signal)
            ratios[waveform] = load.signal.factor / self.signals[waveform].factor
        self._through = [
            len(system.terms) if load.through is None else load.through for load in loads
        ]
        self._vectors = np.reshape(
            [load.vector for load in loads], (len(loads), len(system.initial))
        )
        self._capacity = capacity
        self._earlier_solves = 0
        self.space = self._empty_space()

    def _empty_space(self) -> ManyPoleSpace:
        self._clamp_tables: tuple[Array, Array] | None = None
        system = self._system
        # Tested with a constant, the equation is the balance of mass, which then holds exactly.
        has_integrals = any(trace.quantity == INTEGRAL for trace in system.traces.values())
        is_balanced = has_integrals and not anywhere(system.space.comm, len(system.fixed) > 0)
        first = [np.ones(system.space.owned)] if is_balanced else []
        return ManyPoleSpace(
            self._matrices, self._vectors, system.fixed, self._solver_for, self._capacity, first
        )

    def start_afresh(self) -> None:
        """Drop the space, whose bands were laid out for other needs."""
        self._earlier_solves = self.solves
        self.space.close()
        self.space = self._empty_space()

    def drop_trial_vectors(self, fewest: int) -> None:
        """Drop the vectors that only measured the space's last change, but keep the `fewest`."""
        self.space.drop_trial_vectors(fewest)
        self._clamp_tables = None

    def _solver_for(self, weights: Array) -> LinearSolver:
        system = self._system
        matrix = self._pencil.combined(weights, system.fixed)
        method = choose_method(system.space.layout, TYPICAL_BASIS, self._petsc)
        return LinearSolver(matrix, method, _SOLVE_ACCURACY, self._diagnostics.warn)

    def symbols(self, of_terms: Array) -> Array:
        """The factors on the space's matrices, from those on the terms as (point, term)."""
        result: Array = of_terms @ self._pencil.mix.T
        return result

    def amplitudes(self, of_terms: Array) -> Array:
        """σ_j for each load under its own signal, as (point, load, signal)."""
        with_plain = np.column_stack([of_terms, np.ones(len(of_terms))])
        result: Array = with_plain[:, self._through, None] * self._ratios[:, : len(self.signals)]
        return result

    def _at_clamps(self) -> tuple[Array, Array]:
        """The clamps' rows of each term on the basis, as (term, clamp, vector), and their entries
        of the loads, as (clamp, load).
        """
        system = self._system
        comm = system.space.comm
        clamps = system.clamps.values()
        rows = [Functional.of(term.row(node)) for term in system.terms for node in clamps]
        nodes = [Functional(node, np.ones(len(node))) for node in system.clamps.values()]
        products = Functionals(comm, rows)(self.space.vectors).T
        shape = (len(system.terms), len(nodes), self.space.size)
        return products.reshape(shape), Functionals(comm, nodes)(self._vectors).T

    def currents(self, of_terms: Array, amplitudes: Array, responses: Array) -> Array:
        """What each clamp's equation lacks, as (point, clamp, signal)."""
        if not self._system.clamps:
            return responses[:, :0]
        if self._clamp_tables is None or self._clamp_tables[0].shape[2] != self.space.size:
            self._clamp_tables = self._at_clamps()
        rows, loads = self._clamp_tables
        result: Array = np.tensordot(of_terms, rows, 1) @ responses - loads @ amplitudes
        return result

    @property
    def solves(self) -> int:
        """The sparse solves so far."""
        return self._earlier_solves + sum(solver.solves for solver in self.space.solvers)

    @property
    def solver_name(self) -> str:
        """The method of the sparse solves, in PETSc's words."""
        return next((solver.describe() for solver in self.space.solvers), "none")
