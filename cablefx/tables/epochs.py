"""The command waveform of an Axon Binary File, built from its table of epochs."""

from dataclasses import dataclass

import numpy as np

from cablefx.support.arrays import Array
from cablefx.support.errors import InputError

_STEP, _RAMP, _PULSES, _TRIANGLES = 1, 2, 3, 4
_FROM_EPOCHS = 1
# pCLAMP holds the output for the first 64th of a sweep.
_HELD_PART = 64
_CURE = "Give the command as a table or an expression, and each sweep on its own."


@dataclass(frozen=True)
class Epoch:
    """One part of a waveform. Durations are in samples, and changes are from sweep to sweep."""

    shape: int
    level: float
    level_change: float
    duration: int
    duration_change: int
    period: int = 0
    width: int = 0

    def level_in(self, sweep: int) -> float:
        """Return the level in a sweep, counted from 0."""
        return self.level + sweep * self.level_change

    def duration_in(self, sweep: int) -> int:
        """Return the duration in a sweep, counted from 0."""
        return max(self.duration + sweep * self.duration_change, 0)


@dataclass(frozen=True)
class Output:
    """An analog output of the digitiser.

    Attributes:
        source: 0 if it only holds, 1 if it follows `epochs`, and 2 if it follows another file.
        keeps_level: Whether it stays at the last epoch's level, and does not return to `holding`.
        is_overridden: Whether a user list or alternation changes the protocol between sweeps.
    """

    name: str
    unit: str
    holding: float
    source: int
    keeps_level: bool
    is_overridden: bool
    epochs: list[Epoch]

    def waveform(self, sweep: int, samples: int) -> tuple[Array, Array]:
        """Return the corners of the command in a sweep: their places in samples, and levels.

        A place listed twice is a jump.
        """
        if self.is_overridden:
            raise InputError(
                f"a user list or alternating outputs change its command between sweeps. {_CURE}"
            )
        if self.source not in (0, _FROM_EPOCHS):
            raise InputError(f"its command came from a separate stimulus file. {_CURE}")
        level = self._level_after(sweep - 1)
        start = samples // _HELD_PART
        corners: list[tuple[float, float]] = [(0, level), (start, level)]
        for epoch in self._epochs_in(sweep):
            duration = epoch.duration_in(sweep)
            shape = _corners(epoch, level, epoch.level_in(sweep), min(duration, samples), duration)
            corners += [(start + place, value) for place, value in _until(shape, duration)]
            start += duration
            level = corners[-1][1]
        level = self._level_after(sweep)
        corners += [(start, level), (max(start, samples), level)]
        places, levels = np.array(_until(corners, samples), dtype=float).T
        # Of the corners at one place, only the first and the last count.
        is_inner = np.r_[False, places[2:] == places[:-2], False]
        places, levels = places[~is_inner], levels[~is_inner]
        is_new = np.r_[True, (np.diff(places) != 0) | (np.diff(levels) != 0)]
        return places[is_new], levels[is_new]

    def _epochs_in(self, sweep: int) -> list[Epoch]:
        return [e for e in self.epochs if self.source and e.shape and e.duration_in(sweep)]

    def _level_after(self, sweep: int) -> float:
        epochs = self._epochs_in(sweep) if self.keeps_level and sweep >= 0 else []
        return epochs[-1].level_in(sweep) if epochs else self.holding


def _corners(
    epoch: Epoch, before: float, level: float, needed: int, duration: int
) -> list[tuple[float, float]]:
    """Return an epoch's corners, at least over its first `needed` samples."""
    if epoch.shape in (_STEP, _RAMP):
        return [(0, level if epoch.shape == _STEP else before), (duration, level)]
    if epoch.shape not in (_PULSES, _TRIANGLES) or not 0 < epoch.width <= epoch.period:
        raise InputError(
            f"its command has an epoch that is no step, ramp, or train of pulses or triangles. "
            f"{_CURE}"
        )
    cycle = [(0, before), (epoch.width, level), (epoch.period, before)]
    if epoch.shape == _PULSES:
        cycle = [(0, level), (epoch.width, level), (epoch.width, before), (epoch.period, before)]
    starts = range(0, needed, epoch.period)
    return [(start + place, value) for start in starts for place, value in cycle]


def _until(corners: list[tuple[float, float]], end: int) -> list[tuple[float, float]]:
    """Cut a line through `corners` off at the place `end`."""
    kept = [corner for corner in corners if corner[0] < end]
    if not kept or len(kept) == len(corners):
        return corners
    (left, low), (right, high) = corners[len(kept) - 1 : len(kept) + 1]
    return [*kept, (end, low + (high - low) * (end - left) / (right - left))]
