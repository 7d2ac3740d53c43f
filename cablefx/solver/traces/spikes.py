"""The times at which a voltage rises through a threshold."""

from collections.abc import Mapping

import numpy as np

from cablefx.fem.data.time_grid import TimeGrid
from cablefx.support.arrays import Array

# Enough to halve a step down to rounding.
_HALVINGS = 50
# A spike that rises by more than this in one step, in mV, has fewer than four steps to its flank.
_STEEPEST = 30.0


def rises(trace: Array) -> Array:
    """The steps after which a trace rises through 0."""
    return np.flatnonzero((trace[:-1] < 0) & (trace[1:] >= 0))


def coarse_spike_notes(traces: Mapping[str, Array]) -> list[str]:
    """A warning if the steps are too long for the spikes in `traces`, less the threshold."""
    for name, trace in traces.items():
        if (steepest := np.diff(trace)[rises(trace)].max(initial=0)) > _STEEPEST:
            return [
                f"a spike at probes.{name} rises by {steepest:.0f} mV in one step, so its time "
                "and shape are rough; take shorter steps, or set time.tolerance"
            ]
    return []


def spikes_on(grid: TimeGrid, trace: Array) -> list[float]:
    """When a trace rises through 0. Between listed outputs it is taken to be straight."""
    if not grid.listed:
        return spike_times(trace, grid.tau)
    before = rises(trace)
    shares = -trace[before] / np.diff(trace)[before]
    return list((grid.times[before] + shares * np.diff(grid.times)[before]).tolist())


def spike_times(trace: Array, tau: float) -> list[float]:
    """When a trace on even steps rises through 0, by the cubic through the four nearest."""
    before = rises(trace)
    left = trace[before]
    right = trace[before + 1]
    # The second differences at both ends of the step, which are 0 at the ends of the run.
    bends = np.zeros(len(trace))
    bends[1:-1] = np.diff(trace, 2)
    share = np.full(len(before), 0.5)
    for halving in range(2, _HALVINGS):
        curved = (2 - share) * bends[before] + (1 + share) * bends[before + 1]
        value = left + share * (right - left) - share * (1 - share) * curved / 6
        share -= np.sign(value) * 0.5**halving
    return list(((before + share) * tau).tolist())
