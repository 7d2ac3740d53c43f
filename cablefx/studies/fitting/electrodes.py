"""What a case's electrodes mean for one recording: its bridge, and its quiet start."""

import numpy as np

from cablefx.assembly.system import System
from cablefx.fem.functional import DirectPart
from cablefx.support.arrays import Array
from cablefx.support.parallel import anywhere

# Two points are the same if their shape functions differ by no more than this.
_SAME_POINT = 1e-6


def stimuli_at(system: System, trace: str, factor: float) -> tuple[DirectPart, ...]:
    """`factor` times each stimulus that enters where a probe reads. All ranks ask together."""
    if system.traces[trace].quantity != "voltage":
        return ()
    probe = system.readings[trace]
    parts = []
    for given in system.contributions:
        if given.signal.key.startswith("stimulus["):
            difference = np.zeros(system.space.owned)
            difference[given.rows] = given.values
            difference[probe.rows] -= probe.weights
            if not anywhere(system.space.comm, (np.abs(difference) > _SAME_POINT).any()):
                parts.append(DirectPart(trace, given.signal, factor))
    return tuple(parts)


def quiet_until(system: System, times: Array, end: float) -> float:
    """The first time at which a source is on or a command has changed; 0 if that is not known."""
    if system.varying or any(
        mechanism.key.startswith("synapse") for mechanism in system.mechanisms
    ):
        return 0.0
    onsets = []
    loads = [given.signal for given in system.contributions]
    for signal in loads + [lift.signal for lift in system.lifts]:
        may_hold = signal.key.startswith(("clamp[", "model.initial"))
        breaks = signal.landmarks(end).times
        edges = np.union1d(np.append(breaks, times[(times > 0) & (times < end)]), [0, end])
        is_on = signal.values((edges[:-1] + edges[1:]) / 2) != may_hold * signal.at_zero()
        if is_on.any():
            onsets.append(float(edges[is_on.argmax()]))
    return min(onsets, default=0.0)
