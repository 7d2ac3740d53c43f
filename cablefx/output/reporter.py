"""The interface through which long work tells its caller how it is going."""

from collections.abc import Iterable


class Reporter:
    """Receives messages and progress. This base class ignores them, and never asks to stop."""

    def say(self, *lines: str) -> None:
        """Report information."""

    def warn(self, notes: Iterable[str]) -> None:
        """Report warnings, some of which may have been reported already."""

    def progress(self, step: int, last: int) -> None:
        """Report that the steps up to `step` are done, of `last` in all."""

    def stop_signal(self) -> int:
        """Return the number of a signal that this rank has received, or 0."""
        return 0
