"""The times at which a run steps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cablefx.fem.data.functions import Signal
from cablefx.fractional.stretches import stretches
from cablefx.support.arrays import Array
from cablefx.support.errors import RunError


@dataclass(frozen=True)
class TimeGrid:
    """So many `steps` from t = 0 to `end`, and so `steps` + 1 times.

    Step n is at t_n = n τ, unless the times after t = 0 are `listed`.
    """

    end: float
    steps: int
    listed: tuple[float, ...] | None = None

    @property
    def tau(self) -> float:
        """The length of a step, where all are equal."""
        assert self.listed is None
        return self.end / self.steps

    @cached_property
    def times(self) -> Array:
        """t_n for each step from 0."""
        if self.listed is not None:
            return np.array([0.0, *self.listed])
        times = np.arange(self.steps + 1) * self.end / self.steps
        times[-1] = self.end
        return times

    def samples(self, signal: Signal) -> Array:
        """A signal at each step's time, with 0 at step 0."""
        values = np.zeros(self.steps + 1)
        with np.errstate(all="ignore"):
            for stretch in stretches(self.steps):
                values[1:][stretch] = signal.values(self.times[1:][stretch])
        return self.finite(signal.key, values)

    def finite(self, key: str, values: Array) -> Array:
        """Return `values`, one for each step from 0, or fail at the first that is not finite."""
        if (bad := np.flatnonzero(~np.isfinite(values))).size:
            raise self.not_finite(int(bad[0]), key)
        return values

    def not_finite(self, step: int, key: str) -> RunError:
        """The error for data that have no value at a step."""
        return self.failure(step, f"{key} is not finite there. Correct its formula.")

    def failure(self, step: int, reason: object) -> RunError:
        """An error that names a step. It is of the same kind as a `reason` that is one."""
        kind = type(reason) if isinstance(reason, RunError) else RunError
        return kind(f"step {step} (t = {self.times[step]:.6g}): {reason}")
