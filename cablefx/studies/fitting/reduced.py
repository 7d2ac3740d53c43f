"""One recorded trace as a function of the varied keys, by the transform on one basis."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from cablefx.assembly.system import System
from cablefx.fem.data.functions import Signal
from cablefx.fem.loads.load import Load
from cablefx.fem.terms import term_symbols
from cablefx.reduction.many_poles import Convergence
from cablefx.reduction.projection import MASS
from cablefx.solver.known import Functionals, uniform_responses
from cablefx.solver.laplace.accuracy import samples_for
from cablefx.solver.laplace.contour import Contour
from cablefx.solver.laplace.drive import Drive, pieces_of
from cablefx.solver.laplace.inversion import planned
from cablefx.solver.laplace.pieces import Pieces
from cablefx.solver.laplace.transfer import Transfer
from cablefx.solver.preparation import DiscreteCase
from cablefx.solver.scales import worst_ratio
from cablefx.studies.fitting.amplifier import as_filtered
from cablefx.studies.fitting.scaling import Dependence
from cablefx.studies.fitting.targets import Target
from cablefx.support.arrays import Array

# The contour and the data's pieces are this much more accurate than the basis.
_CONTOUR_MARGIN = 1e-3


class ReducedTrace:
    """A target's trace in a system, with the keys of `dependences` changed.

    Args:
        guesses: The values that the keys have in the system.
        tolerance: The error allowed in the trace where sharpened, relative to its largest change.
    """

    def __init__(
        self,
        discrete: DiscreteCase,
        target: Target,
        dependences: Mapping[str, Dependence],
        guesses: Mapping[str, float],
        tolerance: float,
    ) -> None:
        system = discrete.system
        trace, times, low_pass = target.trace, target.times, target.low_pass
        end = discrete.grid.end

        def filtered(signal: Signal) -> Signal:
            return low_pass.of_signal(signal, end) if low_pass else signal

        self._system = system
        self._trace = trace
        self._dependences = dependences
        self._guesses = guesses
        self._tolerance = tolerance
        self._count = len(times)
        self._is_current = trace in system.clamps
        loads, firsts = _merged(system, dependences)
        direct = [i for i, part in enumerate(system.direct) if part.trace == trace]
        reading = [i for i, name in enumerate(system.readings) if name == trace]
        counts = [len(system.terms), len(loads), 1 + len(system.lifts), len(reading), len(direct)]
        self._splits = np.cumsum(counts)[:-1]
        # As (term, load, known part, reading or direct part; key).
        self._powers = np.zeros((sum(counts), len(guesses)))
        for column, given in zip(self._powers.T, dependences.values(), strict=True):
            outer = [given.of_readings[reading], given.of_direct[direct]]
            inner = [given.of_terms, given.of_loads[firsts], given.of_known]
            column[:] = np.concatenate([*inner, *outer])
        parts = [as_filtered(system.direct[i], low_pass, times, end) for i in direct]
        self._direct = np.reshape(parts, (len(direct), len(times)))
        _, capacity = planned(system, len(times))
        petsc = discrete.case.settings.petsc
        self._transfer = Transfer(system, loads, capacity, petsc, discrete.diagnostics)

        self._drive = None
        self._features: list[Array] = []
        if loads:
            accuracy = _CONTOUR_MARGIN * tolerance
            self._drive = Drive(_pieces(self._transfer.signals, target, end, accuracy), accuracy)
            # They are most of a long fit's memory, which joining the chunks would double.
            # Without keys to vary, the trace is needed once, and they are made as they are used.
            self._features = list(self._drive.chunks()) if dependences else []

        self._known = np.zeros((len(times), 1 + len(system.lifts)))
        self._gauge = np.zeros(0)
        if not self._is_current:
            self._probe = Functionals(system.space.comm, [system.readings[trace]])
            self._of_rest = uniform_responses(system)[list(system.readings).index(trace)]
            vectors = np.array([system.initial, *(lift.vector for lift in system.lifts)])
            changes = (filtered(lift.signal).values(times) for lift in system.lifts)
            self._known = np.column_stack([np.ones(len(times)), *changes]) * self._probe(vectors).T

    def _factors(self, values: Mapping[str, float]) -> list[Array]:
        """Return the factors on the terms, loads, known parts, reading and direct parts."""
        ratios = [values[key] / guess if guess else 1.0 for key, guess in self._guesses.items()]
        factors = (np.array(ratios) ** self._powers).prod(axis=1)
        return np.split(factors, self._splits)

    def _followed(self, values: Mapping[str, float]) -> tuple[list[float], float]:
        """Return the fractional orders and the resting value for these values of the keys."""
        orders = self._system.orders
        rest = self._system.rest
        for key, given in self._dependences.items():
            pairs = zip(orders, given.sets_orders, strict=True)
            orders = [values[key] if is_set else order for order, is_set in pairs]
            rest = values[key] if given.sets_rest else rest
        return orders, rest

    def _symbols(self, drive: Drive, values: Mapping[str, float]) -> tuple[Array, Array]:
        """The factors on the terms' matrices as (point, term), and the loads' amplitudes."""
        of_terms, of_loads, *_ = self._factors(values)
        orders, _ = self._followed(values)
        plain = term_symbols(drive.frequencies, orders, self._system.reference_time)
        amplitudes = self._transfer.amplitudes(plain) * (of_loads[:, None] * drive.units)
        return plain * of_terms, amplitudes

    def _table(self, drive: Drive, of_terms: Array, amplitudes: Array, responses: Array) -> Array:
        """Return the coefficients that combine the drive's features into the trace."""
        if self._is_current:
            clamp = list(self._system.clamps).index(self._trace)
            currents = self._transfer.currents(of_terms, amplitudes, responses)
            return drive.inverse(currents[:, [clamp]], are_currents=True)[:, 0]
        if len(self._gauge) != self._transfer.space.size:
            self._gauge = self._probe(self._transfer.space.vectors)[:, 0]
        return drive.inverse((self._gauge @ responses)[:, None])[:, 0]

    def __call__(self, values: Mapping[str, float]) -> Array:
        """Return the trace for these values of the varied keys, without a sparse solve."""
        _, _, of_known, of_reading, of_direct = self._factors(values)
        trace: Array = np.dot(self._known, of_known)
        if not self._is_current:
            trace += self._of_rest * self._followed(values)[1]
        if drive := self._drive:
            of_terms, amplitudes = self._symbols(drive, values)
            responses = self._transfer.space.respond(self._transfer.symbols(of_terms), amplitudes)
            table = self._table(drive, of_terms, amplitudes, responses)
            response = np.concatenate([chunk @ table for chunk in self._features or drive.chunks()])
            trace[self._count - len(response) :] += response
        trace *= of_reading.prod()
        return trace + of_direct @ self._direct if len(of_direct) else trace

    def sharpen(self, values: Mapping[str, float]) -> None:
        """Grow the basis until it meets the tolerance at these values."""
        if not (drive := self._drive):
            return
        space = self._transfer.space
        of_terms, amplitudes = self._symbols(drive, values)

        def judge(responses: Array, change: Array) -> Convergence:
            trace = drive.at_judged @ self._table(drive, of_terms, amplitudes, responses)
            error = drive.at_judged @ self._table(drive, of_terms, 0 * amplitudes, change)
            worst = worst_ratio(np.abs(error), np.abs(trace).max()) / self._tolerance
            w = drive.at_judged @ drive.inverse(change)
            return Convergence(
                worst, np.abs(w @ space.galerkin.matrices[MASS] * w).sum(axis=1).max() ** 0.5
            )

        symbols = self._transfer.symbols(of_terms)
        size = space.size
        space.refine(samples_for(drive, symbols, amplitudes, self._tolerance), judge)
        if size:  # Or each call would add its trial vectors, and slow every evaluation.
            self._transfer.drop_trial_vectors(size)
            self._gauge = np.zeros(0)

    def close(self) -> None:
        """Free the solvers, on all ranks together."""
        self._transfer.space.close()


def _pieces(signals: Iterable[Signal], target: Target, end: float, accuracy: float) -> list[Pieces]:
    """The signals through the target's filter, in pieces that end at its samples."""
    outputs = target.times[target.times > 0]
    low_pass = target.low_pass
    filtered = (low_pass.of_signal(signal, end) if low_pass else signal for signal in signals)
    return [pieces_of(signal, outputs, accuracy) for signal in filtered]


def features_per_sample(discrete: DiscreteCase, target: Target, tolerance: float) -> int:
    """Count the numbers that a `ReducedTrace` would hold for each sample, without making them."""
    loads = discrete.system.loads
    signals = {load.signal.waveform or load.signal: load.signal for load in loads}
    if not signals:
        return 0
    accuracy = _CONTOUR_MARGIN * tolerance
    pieces = _pieces(signals.values(), target, discrete.grid.end, accuracy)
    contour = Contour.of(min(one.gap for one in pieces) / target.times[-1], accuracy)
    return sum(2 * contour.slow + one.degree + 2 for one in pieces)


def _merged(system: System, dependences: Mapping[str, Dependence]) -> tuple[list[Load], Array]:
    """The system's loads, split where their parts scale differently; and each one's first part."""
    loads: dict[tuple[int, ...], Load] = {}
    firsts = []
    for index, part in enumerate(system.contributions):
        kind = (part.column, *(int(given.of_loads[index]) for given in dependences.values()))
        if kind not in loads:
            loads[kind] = replace(system.loads[part.column], vector=np.zeros(system.space.owned))
            firsts.append(index)
        loads[kind].vector[part.rows] += part.ratio * part.values
    return list(loads.values()), np.array(firsts, dtype=int)
