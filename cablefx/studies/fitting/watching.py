"""Follows a fit's evaluations, to keep the best values and to stop on a signal."""

import math
import signal
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from cablefx.model.case import Case
from cablefx.output.reporter import Reporter
from cablefx.support.errors import RunError


@dataclass(frozen=True)
class Trial:
    """Values of the varied keys, and the rms of the residuals that they leave."""

    values: Mapping[str, float]
    rms: float


class FitStoppedError(Exception):
    """Raised on all ranks together once any of them has received a signal to stop."""


class _Watch:
    def __init__(self, case: Case, reporter: Reporter) -> None:
        self._comm = case.comm
        self._reporter = reporter
        self._keys = set(case.fit.vary)
        self.best = Trial({}, math.inf)

    def evaluated(self, trial: Trial) -> None:
        if set(trial.values) == self._keys and trial.rms < self.best.rms:
            self.best = trial
        if number := max(self._comm.allgather(self._reporter.stop_signal())):
            raise FitStoppedError(signal.Signals(number).name)


_current: ContextVar[_Watch | None] = ContextVar("watch", default=None)


def evaluated(values: Mapping[str, float], rms: float) -> None:
    """Tell the fit's watch, if any, of one evaluation. All ranks call this together."""
    if watch := _current.get():
        watch.evaluated(Trial(values, rms))


@contextmanager
def watched(case: Case, reporter: Reporter) -> Iterator[None]:
    """Follow the evaluations of the fit in the block, and end it if `reporter` has a signal."""
    watch = _Watch(case, reporter)
    token = _current.set(watch)
    try:
        yield
    except FitStoppedError as stop:
        raise RunError(f"stopped by {stop}; the best values were {watch.best.values}") from None
    finally:
        _current.reset(token)
