"""Loads that share a waveform, under the same derivative, become one load.

a s(t) u + b s(t) v = a s(t) (u + b/a v). Each load costs a sequence in time and about ten vectors
of a basis, so a thousand stimuli with one pulse then cost as much as one.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from cablefx.fem.data.functions import Signal
from cablefx.fem.loads.load import Contribution, Load
from cablefx.fem.space import Space
from cablefx.support.arrays import Array
from cablefx.support.parallel import anywhere

EVERYWHERE = slice(None)


@dataclass(frozen=True, eq=False)
class PointLoad:
    """A `Load` whose vector is given by its few `values` on this rank's unknowns `rows`."""

    signal: Signal
    rows: Array
    values: Array
    through: int | None = None


@dataclass(eq=False)
class Merger:
    """Takes loads one by one. Each merged load keeps the signal, and so the key, of its first.

    Attributes:
        contributions: The loads that were taken, less those whose vector is zero.
    """

    space: Space
    contributions: list[Contribution] = field(default_factory=list)
    _columns: dict[tuple[Hashable, int | None], int] = field(default_factory=dict)
    _groups: list[tuple[int | None, list[Contribution]]] = field(default_factory=list)

    def add(self, load: Load | PointLoad) -> None:
        """All ranks add the same loads in the same order."""
        rows = EVERYWHERE if isinstance(load, Load) else load.rows
        values = load.vector if isinstance(load, Load) else load.values
        if not anywhere(self.space.comm, values.any()):
            return
        signal = load.signal
        kind = (signal.waveform or signal, load.through)
        column = self._columns.setdefault(kind, len(self._groups))
        if column == len(self._groups):
            self._groups.append((load.through, []))
        _, members = self._groups[column]
        ratio = signal.factor / members[0].signal.factor if members else 1.0
        members.append(Contribution(signal, rows, values, column, ratio))
        self.contributions.append(members[-1])

    def loads(self) -> tuple[Load, ...]:
        """The merged loads, in the order of their first members."""
        return tuple(
            Load(members[0].signal, self._sum(members), through)
            for through, members in self._groups
        )

    def _sum(self, members: list[Contribution]) -> Array:
        if len(members) == 1 and members[0].rows is EVERYWHERE:
            return members[0].values
        vector = np.zeros(self.space.owned)
        for member in members:
            vector[member.rows] += member.ratio * member.values
        return vector
