"""What the commands print. Only rank 0 does."""

import os
import sys
import time
from collections.abc import Iterable
from datetime import timedelta
from typing import TextIO

from cablefx.output.reporter import Reporter

# Seconds between lines of progress: soon at first to show life, then rarely to keep a log short.
_FIRST_LINE = 1.0
_SHORTEST_PAUSE = 3.0
_LONGEST_PAUSE = 300.0


def _write(stream: TextIO, text: str) -> None:
    """Print a line. Once nobody reads the stream, as after `| head -1`, the run goes on unseen."""
    try:
        print(text, file=stream, flush=True)
    except OSError:
        nowhere = os.open(os.devnull, os.O_WRONLY)
        os.dup2(nowhere, stream.fileno())
        os.close(nowhere)


class Console(Reporter):
    """Prints on rank 0, and flushes each line: under mpirun nothing is line-buffered."""

    def __init__(self, rank: int, *, quiet: bool = False) -> None:
        self.is_root = rank == 0
        self.speaks = self.is_root and not quiet
        self._warned: set[str] = set()

    def say(self, *lines: str) -> None:
        """Print information."""
        if self.speaks:
            _write(sys.stdout, "\n".join(lines))

    def warn(self, notes: Iterable[str]) -> None:
        """Print warnings once each, even when quiet."""
        if not self.is_root:
            return
        for note in notes:
            if note not in self._warned:
                self._warned.add(note)
                _write(sys.stderr, f"cablefx: warning: {note}")


class Progress:
    """Shows progress: as a bar on a terminal, and elsewhere as lines that grow ever rarer.

    A `total` of 0 is unknown.
    """

    def __init__(self, console: Console, done: int, total: int, unit: str = "step") -> None:
        self.unit = unit
        self.console = console
        self.first = done
        self.total = total
        self.started = time.monotonic()
        self.next_line = _FIRST_LINE
        self.bar = None
        if console.speaks and sys.stderr.isatty():
            from tqdm import tqdm

            self.bar = tqdm(total=total or None, initial=done, unit=unit, leave=False)

    def update(self, done: int) -> None:
        """Show that `done` steps have been taken."""
        if self.bar is not None:
            self.bar.update(done - self.bar.n)
            return
        elapsed = time.monotonic() - self.started
        taken = done - self.first
        is_due = elapsed >= self.next_line and taken > 0
        if not is_due and not done == self.total > 0:
            return
        self.next_line = elapsed + min(max(elapsed / 2, _SHORTEST_PAUSE), _LONGEST_PAUSE)
        if not self.total:
            self.console.say(f"{self.unit} {done:,}, after {timedelta(seconds=round(elapsed))}")
            return
        seconds_left = elapsed * (self.total - done) / max(taken, 1)
        left = timedelta(seconds=round(seconds_left))
        self.console.say(
            f"{self.unit} {done:,} of {self.total:,} ({done / self.total:.0%}), {left} remaining"
        )

    def clear(self) -> None:
        """Wipe the bar until its next update, to make way for a line of text."""
        if self.bar is not None:
            self.bar.clear()

    def close(self) -> None:
        """Remove the progress bar from the terminal."""
        if self.bar is not None:
            self.bar.close()
