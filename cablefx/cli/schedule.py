"""When a run flushes, writes a checkpoint, or stops. All ranks agree by one reduction."""

import math
import signal

import numpy as np
from mpi4py import MPI

from cablefx.case.load import Case
from cablefx.case.values import seconds
from cablefx.cli import process
from cablefx.support.stopwatch import Stopwatch

_FLUSH_SECONDS = 0.5
_SLOW_DISK_BYTES_PER_SECOND = 1e8


class Schedule:
    """Call `decide` after each advance, then read `stop`, `checkpoint` and `flush`."""

    def __init__(self, case: Case, watch: Stopwatch) -> None:
        self.comm, self.watch = case.comm, watch
        every, walltime = case.spec.checkpoint.every, case.spec.checkpoint.walltime
        self._every_steps = every if isinstance(every, int) else 0
        self._every_seconds = math.inf if isinstance(every, int) else seconds(every)
        self._walltime = seconds(walltime) if walltime else math.inf
        self._decided_at = self._flushed_at = self._saved_at = watch.elapsed
        self._longest_advance = self._longest_save = 0.0
        self._multiples = -1
        self.stop: str | None = None
        self.checkpoint = self.flush = False

    def limit(self, step: int, last: int) -> int:
        """The step at which the next advance must end."""
        if not self._every_steps:
            return last
        self._multiples = max(step, 0) // self._every_steps
        return min(last, (self._multiples + 1) * self._every_steps)

    def decide(self, step: int, state_bytes: float) -> None:
        """Decide what to do now that `step` is done."""
        now = self.watch.elapsed
        self._longest_advance, self._decided_at = (
            max(self._longest_advance, now - self._decided_at),
            now,
        )
        save = max(self._longest_save, state_bytes / _SLOW_DISK_BYTES_PER_SECOND)
        margin = 2 * (self._longest_advance + save) + min(0.1 * self._walltime, 10) + 0.3
        wishes = np.array(
            [
                max(process.received, default=0),
                now + margin >= self._walltime,
                now - self._saved_at >= self._every_seconds,
                now - self._flushed_at >= _FLUSH_SECONDS,
            ],
            dtype=np.int32,
        )
        if self.comm.size > 1:
            self.comm.Allreduce(MPI.IN_PLACE, wishes, op=MPI.MAX)
        number, late, save_due, flush_due = wishes.tolist()
        self.stop = (
            signal.Signals(number).name if number else "checkpoint.walltime" if late else None
        )
        steps_due = self._every_steps and step // self._every_steps > self._multiples
        self.checkpoint = bool(self.stop or save_due or steps_due)
        self.flush = bool(self.checkpoint or flush_due)
        if self.flush:
            self._flushed_at = now

    def saved(self) -> None:
        """Note that a checkpoint has just been written."""
        now = self.watch.elapsed
        self._longest_save = max(self._longest_save, now - self._decided_at)
        self._saved_at = self._decided_at = now
