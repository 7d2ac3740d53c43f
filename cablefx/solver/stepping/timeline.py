"""A scheme made concrete for one system: its grid, its derivatives, and its loads as sequences."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cablefx.assembly.system import System
from cablefx.fem.data.functions import Signal
from cablefx.fem.data.time_grid import TimeGrid
from cablefx.fractional.sampling import sample_count
from cablefx.fractional.stretches import Sparse, numbers, stretches
from cablefx.fractional.weights import Formula
from cablefx.solver.stepping.derivatives import Derivatives
from cablefx.solver.stepping.foreseen import Foreseen
from cablefx.solver.stepping.starts.base import OnGrid, Start
from cablefx.support import memory
from cablefx.support.arrays import Array
from cablefx.support.diagnostics import Diagnostics

# The numbers for each step that setting up needs for a while: the weights and their fit, a
# derivative's transforms, or the search for a signal's switches.
_WORKING_NUMBERS = 12
# The arrays for each step that a start couples: the terms' starting weights, and their mixes.
_STARTING_NUMBERS = 8
# Those with which data that do not separate are checked, at three times in a step.
_VARYING_NUMBERS = 60
# Those for each sample in the check that the steps resolve a signal.
_NUMBERS_PER_SAMPLE = 10


@dataclass(frozen=True, eq=False)
class Timeline:
    """The right-hand side of step n is Σ_j sequences[n, j] × the vector of load j.

    Attributes:
        sequences: As (step, load). A load's derivative, if it has one, is already taken.
        foreseen: The part of each entry that comes from an abrupt turn after the step's time.
    """

    grid: TimeGrid
    start: Start
    derivatives: Derivatives
    sequences: Array
    foreseen: Foreseen

    @property
    def coupled(self) -> int:
        """How many of the steps from 1 on are solved together."""
        return int(self.derivatives.kernels.starting.shape[2])


def timeline_bytes(system: System, grid: TimeGrid, start: Start) -> float:
    """Every rank holds the times, the sequences and the traces. Rank 0 copies the last."""
    traces = len(system.traces) + 1
    held = 1 + len(system.loads) + len(system.lifts) + traces
    starting = _STARTING_NUMBERS * max(len(start.exponents), start.samples_data)
    per_step = held + starting + _WORKING_NUMBERS + _VARYING_NUMBERS * bool(system.varying)
    count = grid.steps + 1
    per_rank = per_step * count + _NUMBERS_PER_SAMPLE * sample_count(grid.steps)
    return 8.0 * (per_rank * system.space.comm.size + traces * count)


def lay_out(
    system: System,
    grid: TimeGrid,
    formulas: tuple[Formula, ...],
    start: Start,
    diagnostics: Diagnostics,
) -> Timeline:
    """Set up the derivatives, and turn each load's signal into its sequence."""
    what = f"time.steps: the weights and traces of {grid.steps:,} steps"
    needed = timeline_bytes(system, grid, start)
    memory.require(system.space.comm, needed, what, "Take fewer steps or probes.")
    count = grid.steps + 1
    starting_weights = start.starting_weights(formulas, count)
    derivatives = Derivatives.on(grid, formulas, system.reference_time, starting_weights)

    @lru_cache(maxsize=1)  # A boundary value's signal goes through all the terms in turn.
    def on_grid(signal: Signal, is_differentiated: bool) -> OnGrid:
        return start.on_grid(signal, grid, diagnostics, is_differentiated=is_differentiated)

    sequences = np.zeros((count, len(system.loads)), order="F")
    foreseen = []
    for column, load in enumerate(system.loads):
        is_differentiated = load.through is not None
        warnings = len(diagnostics.warnings)
        signal = on_grid(load.signal, is_differentiated)
        foreseen.append(_fill(sequences[:, column], signal, load.through, derivatives))
        if (
            len(diagnostics.warnings) > warnings
        ):  # Then each key that shares the waveform gets its own.
            for other in system.signals_in(column)[1:]:
                on_grid(other, is_differentiated)
    return Timeline(grid, start, derivatives, sequences, Foreseen(foreseen))


def _fill(sequence: Array, signal: OnGrid, term: int | None, derivatives: Derivatives) -> Sparse:
    """Write a signal, or a term's derivative of it, into `sequence`. Return its foreseen part."""
    if term is None:
        sequence[:] = signal.values
        return signal.foreseen
    sequence[:] = derivatives.of_sequence(term, signal.values)
    for stretch in stretches(len(sequence)) if signal.constant else ():
        sequence[stretch] += signal.constant * derivatives.of_constant(term, numbers(stretch))
    return Sparse(signal.foreseen.steps, derivatives.kernels.leading[term] * signal.foreseen.values)
