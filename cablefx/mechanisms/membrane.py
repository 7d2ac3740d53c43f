"""The mechanisms of one run together, as the load J - G u on each node."""

import copy
from collections.abc import Iterable, Sequence
from functools import reduce
from operator import or_

import numpy as np

from cablefx.fem.data.time_grid import TimeGrid
from cablefx.mechanisms.interface import Mechanism, Step
from cablefx.support.arrays import Array
from cablefx.support.parallel import Comm, together
from cablefx.support.state import Saved, Stored


class ActiveMembrane:
    """G is the sum of the mechanisms' conductances, and J that of their drives.

    Args:
        mechanisms: They are copied, and left as they are.
        settled: u before anything acts on it, for which the states start.
        memories: The terms whose currents are kept apart, as the kinds 1, 2, ... Kind 0 is plain.
        first: The first step that will be asked for.
    """

    def __init__(
        self,
        comm: Comm,
        mechanisms: Iterable[Mechanism],
        settled: Array,
        grid: TimeGrid,
        memories: Sequence[int],
        first: int,
    ) -> None:
        self._comm = comm
        self._shape = (2, 1 + len(memories), len(settled))
        self.mechanisms = [copy.copy(mechanism) for mechanism in mechanisms]
        with together(comm):
            for mechanism in self.mechanisms:
                mechanism.start(settled, grid, first)
        self._memories = memories

    def at(self, step: Step) -> Array:
        """Advance, and return G and J, each as (kind, unknown)."""
        if self._comm.size == 1:
            return self._at(step)
        with together(self._comm):
            total = self._at(step)
        return total

    def _at(self, step: Step) -> Array:
        total = np.zeros(self._shape)
        for mechanism in self.mechanisms:
            mechanism.advance(step)
            mechanism.add_tangent(step, total, self._memories)
        return total

    def save(self) -> Stored:
        """The states of all mechanisms."""
        return reduce(or_, (mechanism.save() for mechanism in self.mechanisms), Stored())

    def restore(self, saved: Saved) -> None:
        """Restore the states of all mechanisms from a checkpoint."""
        for mechanism in self.mechanisms:
            mechanism.restore(saved)
