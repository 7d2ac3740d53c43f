"""Where the steps end. They land on every break, and on the outputs unless those are denser.

A step is the distance between two such marks, halved or doubled some times, so that few lengths
occur and each keeps its matrix for long.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from cablefx.solver.adaptive.watch import Segments
from cablefx.support.arrays import Array


@dataclass(frozen=True)
class Position:
    """A time within the segment after a break, as a dyadic `share` of the way between two marks.

    Attributes:
        segment: The index of that break.
        output: The last output that has been reached.
    """

    segment: int = 0
    output: int = 0
    share: float = 0.0


@dataclass(frozen=True)
class Stride:
    """A step of some `length` from the time `elapsed` since a break, which arrives at `target`."""

    elapsed: float
    length: float
    target: Position


class Clock:
    """The marks of a run: its output `times`, and the `breaks` of its data."""

    def __init__(self, times: Array, breaks: Segments) -> None:
        self.times = times
        self.breaks = breaks

    def origin(self, position: Position) -> float:
        """The time of the break before a position."""
        return float(self.breaks.times[position.segment])

    def clipped(self, position: Position, times: Array) -> Array:
        """Some times, moved into the position's segment where rounding has put them outside."""
        breaks = self.breaks
        return times.clip(breaks.after[position.segment], breaks.before[position.segment + 1])

    def is_on_break(self, position: Position) -> bool:
        """Whether a position is at the very start of its segment."""
        return not position.share and self.times[position.output] <= self.origin(position)

    def wait(self, position: Position) -> float:
        """The time from the position's break to the first output after it."""
        origin = self.origin(position)
        return float(self.times[self.times.searchsorted(origin, side="right")]) - origin

    def stride(self, position: Position, wanted: float, *, is_opening: bool) -> Stride:
        """The next step, no longer than `wanted`. An opening step passes no output."""
        times = self.times
        origin = self.origin(position)
        end = float(self.breaks.times[position.segment + 1])
        left = max(origin, float(times[position.output]))
        count = 1
        while not (position.share or is_opening) and position.output + 2 * count < len(times):
            if not times[position.output + 2 * count] <= min(left + wanted, end):
                break
            count *= 2
        right = min(float(times[position.output + count]), end)
        if not (position.share or is_opening) and end - left <= wanted:
            right = end
        output = int(times.searchsorted(right, side="right")) - 1
        span = right - left
        even = (output - position.output) * float(times[1])
        if abs(span - even) <= 4 * np.spacing(right):  # Equal outputs differ in their last digits.
            span = even
        unit = min(2.0 ** math.floor(math.log2(wanted / span) + 1e-9), 1.0)
        share = (math.floor(position.share / unit) + 1) * unit
        target = replace(position, share=share)
        if share == 1:
            target = Position(position.segment + (right == end), output)
        return Stride(
            left - origin + position.share * span, (share - position.share) * span, target
        )
