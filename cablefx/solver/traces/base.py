"""What the observers share."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np

from cablefx.fem.data.time_grid import TimeGrid
from cablefx.solver.stepping.stepper import Batch
from cablefx.support.arrays import Array
from cablefx.support.state import Saved, Stored


class Observer(ABC):
    """Fills some traces as the steps are taken.

    Attributes:
        traces: By name, each with an entry for every step from 0, the same on all ranks.
        culprit: What to blame for a value that is not finite.
    """

    culprit = "the solution"

    def __init__(self, names: Iterable[str], grid: TimeGrid) -> None:
        listed = list(names)
        self._table = np.zeros((len(listed), grid.steps + 1))
        self.traces: dict[str, Array] = dict(zip(listed, self._table, strict=True))

    def record(self, batch: Batch) -> Array:
        """Fill in a batch, and tell for each of its steps whether the values are finite."""
        values = self._observe(batch)
        self._table[:, batch.steps.start : batch.steps.stop] = values.T
        result: Array = np.isfinite(values).all(axis=1)
        return result

    @abstractmethod
    def _observe(self, batch: Batch) -> Array:
        """The traces' values over a batch of steps, as (step, trace)."""

    def save(self) -> Stored:
        """The state besides the traces, which a checkpoint holds in one table."""
        return Stored()

    def restore(self, saved: Saved) -> None:  # noqa: B027
        """Take that state back. Most observers have none."""
