"""The times around which an expression changes too quickly for any fixed grid of samples."""

import numpy as np

from cablefx.expressions.bessel import BESSEL
from cablefx.expressions.limits import at_times
from cablefx.expressions.switches import sign_changes
from cablefx.expressions.tree import Node
from cablefx.support.arrays import Array

# Bells and steep flanks are made by these, and are centred where a sum inside them is zero.
_SHARPENING = (*"exp exprel cosh sech tanh erf erfc gammainc atan / **".split(), *BESSEL)
# Distances from a centre, as shares of the run: from what sampling resolves, down to rounding.
_DISTANCES = 2.0**-13 * 0.25 ** np.arange(18)
# Around a centre, a change of this share of the values there is a feature to integrate.
_NOTICEABLE = 0.1
_MOST_CENTRES = 20_000


def peak_times(node: Node, end: float, breaks: Array) -> Array:
    """Find times that crowd geometrically towards each brief peak or steep flank in (0, end).

    The jumps and kinks in `breaks` are examined as well. Of an expression that also depends on
    space, the parts in t alone are searched: a peak that travels has no time of its own.
    """
    if node.variables - {"t"}:
        parts = (peak_times(arg, end, breaks) for arg in node.args if "t" in arg.variables)
        return np.unique(np.concatenate([np.zeros(0), *parts]))
    sharpening = [part for part in node.walk() if part.op in _SHARPENING]
    sums = dict.fromkeys(
        inner
        for part in sharpening
        for inner in part.walk()
        if inner.op == "+" and inner.variables == {"t"}
    )
    if not sharpening:
        return np.zeros(0)
    centres = np.unique(np.concatenate([breaks, *(sign_changes(inner, end) for inner in sums)]))
    sides = np.array([-1.0, 1.0])[:, None, None]
    times = (centres[:_MOST_CENTRES, None] + sides * end * _DISTANCES).reshape(-1, len(_DISTANCES))
    times = times[(times > 0).all(axis=1)]
    values = at_times(node, times.ravel()).reshape(times.shape)
    with np.errstate(all="ignore"):
        # What a straight line through the two outermost values leaves unexplained.
        slopes = (values[:, :1] - values[:, 1:2]) / (_DISTANCES[0] - _DISTANCES[1])
        bend = np.abs(values - values[:, :1] - slopes * (_DISTANCES - _DISTANCES[0])).max(axis=1)
        is_sharp = bend > _NOTICEABLE * np.ptp(values, axis=1) + 1e-9 * np.abs(values).max(axis=1)
    return np.unique(times[is_sharp])
