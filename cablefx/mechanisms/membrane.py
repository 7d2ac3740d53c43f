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


def kind_of(mechanism: Mechanism, memories: Sequence[int | None]) -> int:
    """The place of a mechanism's term among some `memories`, from 1; and 0 for a plain current."""
    return 1 + memories.index(mechanism.through) if mechanism.through in memories else 0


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
        # A slice costs nothing, and channels often lie everywhere.
        self._places = [
            (
                kind_of(mechanism, memories),
                slice(None) if len(mechanism.rows) == len(settled) else mechanism.rows,
            )
            for mechanism in self.mechanisms
        ]

    def at(self, step: Step) -> Array:
        """Advance, and return G and J, each as (kind, unknown)."""
        if self._comm.size == 1:
            return self._at(step)
        with together(self._comm):
            total = self._at(step)
        return total

    def _at(self, step: Step) -> Array:
        total = np.zeros(self._shape)
        conductances, drives = total
        for mechanism, place in zip(self.mechanisms, self._places, strict=True):
            mechanism.advance(step)
            conductance, drive = mechanism.tangent(step)
            conductances[place] += conductance
            drives[place] += drive
        return total

    def save(self) -> Stored:
        """The states of all mechanisms."""
        return reduce(or_, (mechanism.save() for mechanism in self.mechanisms), Stored())

    def restore(self, saved: Saved) -> None:
        """Restore the states of all mechanisms from a checkpoint."""
        for mechanism in self.mechanisms:
            mechanism.restore(saved)
