"""Follows a fit's evaluations, to show progress, keep the best values and stop on a signal."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property

from cablefx.case.keys import canonical
from cablefx.model.case import Case
from cablefx.output.reporter import Reporter, stop_if_signalled


@dataclass(frozen=True)
class Trial:
    """Values of the varied keys, and the rms of the residuals that they leave."""

    values: Mapping[str, float]
    rms: float


class Watch:
    """Counts a fit's evaluations, and remembers the best.

    Attributes:
        best: The trial of all the varied keys with the least rms. Until there is one, the best of
            those that vary only some, as the classical cable does.
    """

    def __init__(self, case: Case, reporter: Reporter) -> None:
        self._case = case
        self._reporter = reporter
        self.evaluations = 0
        self.best: Trial | None = None

    @cached_property
    def keys(self) -> set[str]:
        """The varied keys in their full spelling. Read only once the fit has checked them."""
        return {canonical(self._case, key) for key in self._case.fit.vary}

    def _rank(self, trial: Trial) -> tuple[bool, float]:
        return set(trial.values) != self.keys, trial.rms

    def evaluated(self, trial: Trial) -> None:
        """Count a trial, and raise `StoppedError` on all ranks if any has received a signal."""
        counts = bool(trial.values) and set(trial.values) <= self.keys
        if counts and (self.best is None or self._rank(trial) < self._rank(self.best)):
            self.best = trial
        self.evaluations += 1
        self._reporter.progress(self.evaluations, 0)
        stop_if_signalled(self._case.comm, self._reporter)


_current: ContextVar[Watch | None] = ContextVar("watch", default=None)


def evaluated(values: Mapping[str, float], rms: float) -> None:
    """Tell the fit's watch, if any, of one evaluation. All ranks call this together."""
    if watch := _current.get():
        watch.evaluated(Trial(values, rms))


@contextmanager
def watched(case: Case, reporter: Reporter) -> Iterator[Watch]:
    """Follow the evaluations of the fit in the block, and end it if `reporter` has a signal."""
    watch = Watch(case, reporter)
    reporter.count("evaluation")
    token = _current.set(watch)
    try:
        yield watch
    finally:
        _current.reset(token)
