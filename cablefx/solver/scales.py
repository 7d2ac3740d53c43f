"""What `time.tolerance` is relative to."""

from collections.abc import Mapping

import numpy as np

from cablefx.support.arrays import Array

# Rounding spreads over the whole mesh, so no probe is asked to be more accurate than this share
# of the solution's root mean square.
_FINEST_PROBE = 1e-12
# One that would need more is held only to this share, which rounding does not stand in the way of.
_FAINT_PROBE = 1e-10
_TINY = float(np.finfo(float).tiny)


def probe_scales(changes: Array, mean_size: float, tolerance: float) -> Array:
    """Each probe's largest change, unless rounding keeps the tolerance from resolving that."""
    is_faint = changes * tolerance < _FINEST_PROBE * mean_size
    return np.where(is_faint, min(_FAINT_PROBE / tolerance, 1) * mean_size, changes)


def faint_probe_notes(
    changes: Mapping[str, float], mean_size: float, estimate: float, tolerance: float
) -> list[str]:
    """Name the probes whose error may pass the tolerance, relative to their own change."""
    scales = probe_scales(np.array(list(changes.values())), mean_size, tolerance)
    return [
        f"probes.{name} changes by only {change:.1e}, too near the solution's rounding for "
        f"time.tolerance; its error in time may be {estimate * scale:.0e}"
        for (name, change), scale in zip(changes.items(), scales, strict=True)
        if 0 < change < scale and change * tolerance < estimate * scale
    ]


def worst_ratio(errors: Array, scales: Array) -> float:
    """The largest error over its scale. Where both are zero, so is the ratio."""
    with np.errstate(over="ignore"):
        return float(np.max(errors / np.maximum(scales, _TINY), initial=0.0))
