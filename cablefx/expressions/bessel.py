"""The Bessel functions J, Y, I and K of a real order and argument, and bounds on them."""

import numpy as np

from cablefx.support.arrays import Array

# SciPy's name for each.
BESSEL = {"besselj": "jv", "bessely": "yv", "besseli": "iv", "besselk": "kv"}
# The derivative of each is a f_(ν-1) + b f_(ν+1), with these a and b (DLMF 10.6.1 and 10.29.1).
NEIGHBOURS = {
    "besselj": (0.5, -0.5),
    "bessely": (0.5, -0.5),
    "besseli": (0.5, 0.5),
    "besselk": (-0.5, -0.5),
}
# J and Y turn about once in π, so a range this narrow holds one turn at most.
_NARROW = 1.0
# SciPy does not give a pole at 0 its sign, so slopes are taken here.
_NEARLY_ZERO = 1e-100


def bessel(op: str, order: Array | float, x: Array) -> Array:
    """Evaluate the Bessel function named `op` at `x`. It is NaN where it would be complex."""
    import scipy.special

    return getattr(scipy.special, BESSEL[op])(order, x)


def bessel_bounds(op: str, order: float, low: Array, high: Array) -> tuple[Array, Array]:
    """Bound the Bessel function named `op` for arguments between `low` and `high`."""
    is_entire = op in ("besselj", "besseli") and order.is_integer()
    if not is_entire:
        low = np.maximum(low, 0)
    ends = np.array(np.broadcast_arrays(low, high))
    values = bessel(op, order, ends)
    below, above = NEIGHBOURS[op]
    inside = np.where(ends == 0, _NEARLY_ZERO, ends)
    slopes = below * bessel(op, order - 1, inside) + above * bessel(op, order + 1, inside)
    # At a turn, the function stays within its tangents at the ends.
    is_monotone = np.sign(slopes).prod(axis=0) > 0
    overshoot = np.where(is_monotone, 0.0, (high - low) * np.abs(slopes).max(axis=0))
    overshoot = np.where(np.isnan(overshoot), np.inf, overshoot)
    least = np.fmin(*values) - overshoot
    most = np.fmax(*values) + overshoot
    if op in ("besseli", "besselk"):
        return least, most

    # √(J² + Y²) falls as the argument grows (DLMF 10.18), and |J| ≤ 1 where it has no pole.
    nearest = np.maximum(np.maximum(low, -high), 0)
    envelope = np.hypot(bessel("besselj", order, nearest), bessel("bessely", order, nearest))
    has_pole = op == "bessely" or (order < 0 and not is_entire)
    envelope = np.fmin(envelope, np.inf if has_pole else 1.0)
    is_narrow = high - low <= _NARROW
    return (
        np.where(is_narrow, np.fmax(least, -envelope), -envelope),
        np.where(is_narrow, np.fmin(most, envelope), envelope),
    )
