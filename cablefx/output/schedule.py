"""When a run flushes, writes a checkpoint, or stops. All ranks agree by one reduction."""

import math
import signal
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from cablefx.model.output_settings import Checkpointing, seconds, time_limit
from cablefx.support.parallel import Comm
from cablefx.support.stopwatch import Stopwatch

# Often enough to watch the traces grow, and too seldom to cost anything.
_FLUSH_SECONDS = 0.5
# Until a checkpoint has been timed, the disk is taken to be this slow. Too low a guess costs
# one early checkpoint, which is then timed: only a measured time ends a run.
_SLOW_DISK_BYTES_PER_SECOND = 1e8
# Seconds for the summary and the exit: the first, and a tenth of the walltime up to the second.
_LEAST_RESERVE = 0.3
_MOST_RESERVE = 10.0


@dataclass(frozen=True)
class Decision:
    """Whether to flush the traces and to write a checkpoint, after some steps."""

    checkpoint: bool
    flush: bool


@dataclass(frozen=True)
class SaveCost:
    """The cost of a checkpoint: the `seconds` that `ranks` ranks took to write about `bytes`."""

    seconds: float
    bytes: float
    ranks: int

    def scaled(self, state_bytes: float, ranks: int) -> float:
        """Estimate the seconds for another checkpoint: longer with more bytes or fewer ranks."""
        return self.seconds * max(state_bytes / self.bytes, 1) * max(self.ranks / ranks, 1)


class Schedule:
    """Times flushes, checkpoints and stops. Call `limit`, advance, `decide`, and perhaps `saved`.

    Attributes:
        save_cost: The cost of this job's slowest checkpoint; at first, of an earlier job's.
    """

    def __init__(
        self, comm: Comm, wanted: Checkpointing, watch: Stopwatch, save_cost: SaveCost | None
    ) -> None:
        self.save_cost = save_cost
        self._comm = comm
        self._watch = watch
        every = wanted.every
        self._every_steps = every if isinstance(every, int) else 0
        self._every_seconds = math.inf if isinstance(every, int) else seconds(every)
        self._walltime = time_limit(wanted.walltime) if wanted.walltime else math.inf
        self._next_checkpoint_step = math.inf
        self._decided_at = watch.elapsed
        self._flushed_at = watch.elapsed
        self._saved_at = watch.elapsed
        self._longest_advance = 0.0
        self._longest_save = 0.0

    def begin(self) -> None:
        """Restart the timing after a set-up, so that the set-up is not counted as stepping."""
        self._decided_at = self._watch.elapsed

    def limit(self, step: int, last: int) -> int:
        """The step at which the next advance must end."""
        if self._every_steps:
            self._next_checkpoint_step = (max(step, 0) // self._every_steps + 1) * self._every_steps
        return int(min(last, self._next_checkpoint_step))

    def decide(self, step: int, state_bytes: float, stop_signal: int) -> Decision:
        """Decide whether to flush or checkpoint after `step`.

        `stop_signal` is this rank's, or 0.
        """
        now = self._watch.elapsed
        self._longest_advance = max(self._longest_advance, now - self._decided_at)
        self._decided_at = now
        must_end, save_is_due, flush_is_due = self._agreed(
            stop_signal or self._is_late(state_bytes),
            now - self._saved_at >= self._every_seconds,
            now - self._flushed_at >= _FLUSH_SECONDS,
        )
        checkpoint = bool(must_end or save_is_due or step >= self._next_checkpoint_step)
        flush = bool(checkpoint or flush_is_due)
        if flush:
            self._flushed_at = now
        return Decision(checkpoint, flush)

    def saved(self, state_bytes: float, stop_signal: int) -> str | None:
        """Note that a checkpoint has just been written. Return the reason to stop, if any."""
        now = self._watch.elapsed
        (self._longest_save,) = self._agreed(max(self._longest_save, now - self._decided_at))
        self.save_cost = SaveCost(self._longest_save, state_bytes, self._comm.size)
        self._saved_at = now
        self._decided_at = now
        number, is_late = self._agreed(stop_signal, self._is_late(state_bytes))
        if number:
            return signal.Signals(int(number)).name
        return "checkpoint.walltime" if is_late else None

    def _is_late(self, state_bytes: float) -> bool:
        """Whether time is short for one more advance and a checkpoint, twice over, and the exit."""
        save = state_bytes / _SLOW_DISK_BYTES_PER_SECOND
        if self.save_cost:
            save = self.save_cost.scaled(state_bytes, self._comm.size)
        reserve = _LEAST_RESERVE + min(self._walltime / 10, _MOST_RESERVE)
        margin = 2 * (self._longest_advance + save) + reserve
        return self._watch.elapsed + margin >= self._walltime

    def _agreed(self, *local: float) -> list[float]:
        """The largest of each number over the ranks."""
        numbers = np.array(local, dtype=float)
        if self._comm.size > 1:
            self._comm.Allreduce(MPI.IN_PLACE, numbers, op=MPI.MAX)
        return list(numbers.tolist())
