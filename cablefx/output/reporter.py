"""The interface through which long work tells its caller how it is going."""

import signal
from collections.abc import Iterable

from cablefx.support.errors import StoppedError
from cablefx.support.parallel import Comm


class Reporter:
    """Receives messages and progress. This base class ignores them, and never asks to stop."""

    def say(self, *lines: str) -> None:
        """Report information."""

    def warn(self, notes: Iterable[str]) -> None:
        """Report warnings, some of which may have been reported already."""

    def count(self, unit: str) -> None:
        """Report that a new stage begins, whose steps are each one `unit`."""

    def progress(self, step: int, last: int) -> None:
        """Report that the steps up to `step` are done, of `last` in all; 0 if that is unknown."""

    def stop_signal(self) -> int:
        """Return the number of a signal that this rank has received, or 0."""
        return 0


def stop_if_signalled(comm: Comm, reporter: Reporter) -> None:
    """Raise `StoppedError` on all ranks if any has received a signal. All call this together."""
    if number := max(comm.allgather(reporter.stop_signal())):
        raise StoppedError(f"stopped by {signal.Signals(number).name}")
