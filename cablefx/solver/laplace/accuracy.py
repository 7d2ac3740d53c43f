"""Grows the basis and refines the contour until their errors meet the tolerance."""

from dataclasses import dataclass

import numpy as np

from cablefx.assembly.system import System
from cablefx.reduction.many_poles import Convergence, ShiftedSystems
from cablefx.reduction.projection import MASS
from cablefx.solver.laplace.drive import Drive, pieces_of
from cablefx.solver.laplace.transfer import Transfer
from cablefx.solver.scales import ReadingScales, worst_ratio
from cablefx.support.arrays import Array
from cablefx.support.parallel import summed
from cablefx.support.scaling import binary_unit, unit_of

# The shares of the tolerance for the basis and for the contour.
_BASIS_SHARE = 0.5
_CONTOUR_SHARE = 0.25
# The pieces and the contour first aim at this share, since each further digit costs them little.
# Where that is not enough, all is done again with as many digits more.
_FIRST_AIM = 1e-3
# Below these, rounding decides.
_FINEST_PIECES = 1e-14
_FINEST_CONTOUR = 1e-15
# A probe that changes by less than this share of the solution's mean needs more digits.
_FAINT = 1e-2
# An error in the data is taken to be magnified by at most this factor.
_DATA_GAIN = 10
# The bands reach this far beyond the frequencies that the data excite, for each digit asked: the
# best pole for exp(-λ t) moves out in proportion to the digits.
_REACH_PER_DIGIT = 3.0


@dataclass(frozen=True, eq=False)
class Inverse:
    """The solution at each output is its features in the `drive` times these tables.

    Attributes:
        of_basis, of_currents: The tables for w on the basis, and for the clamps' currents.
        estimate: The estimated error, relative as `time.tolerance` is.
        from_basis: The part of it that the basis causes.
        notes: Warnings about probes.
    """

    drive: Drive
    of_basis: Array
    of_currents: Array
    estimate: float
    from_basis: float
    notes: list[str]


def invert(system: System, transfer: Transfer, outputs: Array, tolerance: float) -> Inverse:
    """The solution at the `outputs`, which are above 0, to the tolerance if that can be done."""
    aim = tolerance  # The accuracy that is needed, relative to the whole solution.
    while True:
        accuracy = max(_FIRST_AIM * aim, _FINEST_CONTOUR)
        data_accuracy = max(accuracy, _FINEST_PIECES)
        signal_pieces = [pieces_of(signal, outputs, data_accuracy) for signal in transfer.signals]
        drive = Drive(signal_pieces, accuracy)
        judge = _Judge(system, transfer, drive, outputs[drive.judged], tolerance, aim)
        responses, worst = transfer.space.refine(judge.samples, judge.of_basis)
        from_contour = accuracy * judge.condition(responses)
        is_short = from_contour > _CONTOUR_SHARE * tolerance or judge.has_faint_probe(responses)
        if not is_short or accuracy == _FINEST_CONTOUR:
            break
        aim *= _FIRST_AIM
        transfer.start_afresh()
    from_data = _DATA_GAIN * data_accuracy + max(pieces.doubt for pieces in signal_pieces)
    from_basis = worst * _BASIS_SHARE * tolerance
    estimate = from_basis + from_contour + from_data
    currents = transfer.currents(judge.of_terms, judge.samples.amplitudes, responses)
    return Inverse(
        drive,
        judge.unit * drive.inverse(responses),
        judge.unit * drive.inverse(currents, are_currents=True),
        estimate,
        from_basis,
        judge.notes(responses, estimate),
    )


def samples_for(
    drive: Drive, symbols: Array, amplitudes: Array, tolerance: float
) -> ShiftedSystems:
    """The systems along the contour. Frequencies that the data hardly excite need no band."""
    magnitudes = drive.magnitudes
    is_excited = (magnitudes >= tolerance**0.5 * magnitudes.max(axis=0)).any(axis=1)
    sizes = np.abs(drive.contour.points)
    fastest = min(sizes[is_excited].max(), 1 / drive.contour.gap)
    reach = fastest * _REACH_PER_DIGIT * -np.log10(tolerance)
    return ShiftedSystems(symbols, amplitudes, magnitudes, sizes <= max(reach, sizes[0]))


class _Judge:
    """Measures responses at the judged `times`, as the field's norm, the probes and the currents.

    All values are in a `unit` in which their squares cannot overflow.
    """

    def __init__(
        self,
        system: System,
        transfer: Transfer,
        drive: Drive,
        times: Array,
        tolerance: float,
        aim: float,
    ) -> None:
        comm = system.space.comm
        self._system = system
        self._transfer = transfer
        self._drive = drive
        self._tolerance = tolerance
        self._faint = _FAINT * aim / tolerance
        self.of_terms = system.symbols(drive.frequencies)
        amplitudes = transfer.amplitudes(self.of_terms) * drive.units
        load_sizes = np.array([unit_of(comm, load.vector) for load in system.loads])
        diagonals = [unit_of(comm, a.matrix.diagonal()) * a.factor for a in system.terms]
        static = load_sizes @ np.abs(amplitudes[0]) / (np.abs(self.of_terms[0]) @ diagonals)
        self.unit = float(binary_unit(static.max()))
        symbols = transfer.symbols(self.of_terms)
        self.samples = samples_for(drive, symbols, amplitudes / self.unit, aim)

        # The known part of u: the initial value, and then each lift, as at t = 0 and the `times`.
        known = np.array([system.initial, *(lift.vector for lift in system.lifts)])
        sizes = np.array([unit_of(comm, vector) for vector in known])
        known /= sizes[:, None]
        changes = (np.append(0.0, lift.signal.values(times)) for lift in system.lifts)
        is_there = summed(comm, np.abs(known).sum(axis=1)) > 0
        self._known = np.column_stack([np.ones(1 + len(times)), *changes]) * is_there
        self._known *= np.where(is_there, sizes, 0) / self.unit
        self._weighted = np.array([system.mass @ vector for vector in known])
        self._gram = summed(comm, known @ self._weighted.T)
        self._readings = ReadingScales(system, tolerance, self.unit)
        self._probes = self._readings.functionals
        self._lifted = self._known[1:, 1:] @ self._probes(known[1:])
        self._mass = comm.allreduce((system.mass @ np.ones(system.space.owned)).sum())

    def _in_time(self, responses: Array, amplitudes: Array) -> tuple[Array, Array, Array]:
        """w on the basis, at the probes, and the currents, each as (judged output, entry)."""
        drive = self._drive
        w = drive.at_judged @ drive.inverse(responses)
        currents = self._transfer.currents(self.of_terms, amplitudes, responses)
        in_time = drive.at_judged @ drive.inverse(currents, are_currents=True)
        return w, w @ self._probes(self._transfer.space.vectors), in_time

    def _sizes(self, responses: Array) -> tuple[float, Array, Array]:
        """The largest root mean square, each probe's largest change, and the largest currents."""
        space = self._transfer.space
        w, probes, currents = self._in_time(responses, self.samples.amplitudes)
        cross = summed(self._system.space.comm, self._weighted @ space.vectors.T)
        squares = (self._known @ self._gram * self._known).sum(axis=1)
        squares[1:] += ((2 * self._known[1:] @ cross + w @ space.galerkin.matrices[MASS]) * w).sum(
            axis=1
        )
        changes = np.abs(probes + self._lifted).max(axis=0)
        return np.sqrt(squares.max() / self._mass), changes, np.abs(currents).max(axis=0)

    def _scales(self, responses: Array) -> Array:
        """The sizes to which the errors of the norm, the probes and the currents are relative."""
        mean, changes, currents = self._sizes(responses)
        of_probes = self._readings.of(changes, mean).clip(self._faint * mean)
        return np.concatenate([[mean * np.sqrt(self._mass)], of_probes, currents])

    def has_faint_probe(self, responses: Array) -> bool:
        """Whether a probe changes too little for the present aim."""
        mean, changes, _ = self._sizes(responses)
        scales = self._readings.of(changes, mean)[changes > 0]
        return bool((scales < self._faint * mean).any())

    def notes(self, responses: Array, estimate: float) -> list[str]:
        """Warnings about the probes that rounding keeps from meeting the tolerance."""
        mean, changes, _ = self._sizes(responses)
        return self._readings.notes(changes, mean, estimate)

    def of_basis(self, responses: Array, change: Array) -> Convergence:
        """Measure the responses' `change` since a smaller basis against the tolerance."""
        w, probes, currents = self._in_time(change, 0 * self.samples.amplitudes)
        squares = (w @ self._transfer.space.galerkin.matrices[MASS] * w).sum(axis=1)
        errors = np.column_stack([np.sqrt(np.abs(squares)), probes, currents])
        ratio = worst_ratio(np.abs(errors).max(axis=0), self._scales(responses))
        return Convergence(ratio / (_BASIS_SHARE * self._tolerance), errors[:, 0].max())

    def condition(self, responses: Array) -> float:
        """The sum of the magnitudes of the contour's terms, relative as the tolerance is.

        Off the contour H reaches further than on it, so a probe counts at least the field's mean.
        """
        space = self._transfer.space
        norms = space.galerkin.mass_norms(responses)[:, None]
        at_probes = np.abs(self._probes(space.vectors).T @ responses)
        currents = self._transfer.currents(self.of_terms, self.samples.amplitudes, responses)
        sizes = [norms, np.maximum(at_probes, norms / np.sqrt(self._mass)), np.abs(currents)]
        sums = np.einsum("sqc,sc->q", np.concatenate(sizes, axis=1), self._drive.magnitudes)
        return worst_ratio(sums, self._scales(responses))
