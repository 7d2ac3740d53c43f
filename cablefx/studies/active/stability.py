"""Whether a resting state is stable: whether det T(s) has no zero with Re s > 0.

The zeros are counted by the turns of the determinant around that half plane, which holds for any
orders. It is divided by the determinant of a passive cell, which has no such zero and turns alike.
"""

from itertools import pairwise

import numpy as np

from cablefx.solver.checks.rounding import rounding_share
from cablefx.studies.active.linearised import Linearised, arc, followed
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError

# Over the typical rate: the slowest growth that counts, which takes a cell hours, and the fastest.
_SLOWEST = 1e-7
_FASTEST = 1e7
_STEPS_PER_DECADE = 4
# The path starts where rounding is below this share, and ends where passive pivots are so alike.
_ROUNDING = 1e-3
_ALIKE = 0.1
_FARTHEST = 1e100


def require_stable(rest: Linearised, voltage: float) -> None:
    """Refuse a state from which a small disturbance grows. All ranks call this together."""
    if _growing_modes(rest):
        key = rest.system.mechanisms[0].key
        value = f"{voltage:.6g} mV" if rest.is_neuron else f"u = {voltage:.6g}"
        fate = "the cell leaves it or fires by itself" if rest.is_neuron else "u leaves it"
        raise InputError(
            f"{key}: the resting state, with {value} at the stimulus, is unstable, so {fate}, and "
            "there is no impedance. Change the model, or set model.initial near a stable state."
        )


def _growing_modes(rest: Linearised) -> int:
    def pivots(s: complex) -> Array:
        ratios: Array = rest.at(s).U.diagonal() / rest.passive(s).U.diagonal()
        return ratios

    def is_near(before: Array, after: Array) -> bool:
        # The determinant alone could hide whole turns in a step, which its factors show.
        changes = np.log(after / before)
        return not (np.abs(changes).max() > 1 or abs(changes.sum()) > 1)

    rate = rest.rate
    slowest, fastest = _SLOWEST * rate, _FASTEST * rate
    while slowest < rate and rounding_share(rest.system, 1 / slowest) > _ROUNDING:
        slowest *= 10
    while fastest < _FARTHEST and np.abs(pivots(fastest) - 1).max() > _ALIKE:
        fastest *= 1000
    steps = round(_STEPS_PER_DECADE * np.log10(fastest / slowest))
    path = [*arc(slowest), *1j * np.geomspace(slowest, fastest, steps)[1:-1], *arc(fastest)[::-1]]
    values = (value for _, value in followed(pivots, path, is_near))
    turned = sum(np.angle(after / before).sum() for before, after in pairwise(values))
    return round(-turned / np.pi)  # The lower half of the path mirrors this one.
