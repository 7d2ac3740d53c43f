"""Whether a resting state is stable: whether det T(s) has no zero with Re s > 0.

The zeros are counted by the turns of the determinant around that half plane, which holds for any
orders. It is divided by the determinant of a passive cell, which has no such zero and turns alike.
"""

from itertools import pairwise

import numpy as np

from cablefx.studies.active.linearised import Linearised, arc, followed
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError

# Per ms: the slowest growth that counts, which takes hours, and the fastest.
_SLOWEST = 1e-7
_FASTEST = 1e7
_STEPS = 57  # Four in each decade.


def require_stable(rest: Linearised, voltage: float) -> None:
    """Refuse a state from which a small disturbance grows. All ranks call this together."""
    if _growing_modes(rest):
        raise InputError(
            f"{rest.system.mechanisms[0].key}: the cell's resting state, with {voltage:.6g} mV at "
            "the stimulus, is unstable, so the cell leaves it or fires by itself, and has no "
            "impedance. Change the conductances or membrane.rest, or set model.initial near "
            "another resting state."
        )


def _growing_modes(rest: Linearised) -> int:
    def pivots(s: complex) -> Array:
        symbols = rest.symbols(s)
        passive = rest.factorised(symbols, rest.conductance(symbols))
        ratios: Array = rest.at(s).U.diagonal() / passive.U.diagonal()
        return ratios

    def is_near(before: Array, after: Array) -> bool:
        # The determinant alone could hide whole turns in a step, which its factors show.
        changes = np.log(after / before)
        return not (np.abs(changes).max() > 1 or abs(changes.sum()) > 1)

    axis = 1j * np.geomspace(_SLOWEST, _FASTEST, _STEPS)
    path = [*arc(_SLOWEST), *axis[1:-1], *arc(_FASTEST)[::-1]]
    values = (value for _, value in followed(pivots, path, is_near))
    turned = sum(np.angle(after / before).sum() for before, after in pairwise(values))
    return round(-turned / np.pi)  # The lower half of the path mirrors this one.
