"""Wall time, split into the phases of a run."""

import time
from collections.abc import Iterator
from contextlib import contextmanager


class Stopwatch:
    """Times the named phases of a run. All time outside them counts as set-up."""

    def __init__(self, started: float | None = None) -> None:
        self.started = time.monotonic() if started is None else started
        self._phases = {"stepping": 0.0, "output": 0.0}
        self._earlier: dict[str, float] = {}

    @property
    def elapsed(self) -> float:
        """Seconds since the start."""
        return time.monotonic() - self.started

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Count the block's time under `name`."""
        begin = time.monotonic()
        yield
        self._phases[name] += time.monotonic() - begin

    def add_earlier(self, seconds: dict[str, float]) -> None:
        """Add the seconds, by phase, that the earlier parts of a resumed run took."""
        self._earlier = seconds

    def seconds(self) -> dict[str, float]:
        """Return the seconds spent in each phase, and their total."""
        total = self.elapsed
        seconds = {"setup": total - sum(self._phases.values()), **self._phases, "total": total}
        return {name: value + self._earlier.get(name, 0.0) for name, value in seconds.items()}
