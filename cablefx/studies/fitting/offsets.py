"""The parts of a recording that enter linearly: an offset, a drift and a bridge's error.

Their best sizes follow from each residual by a projection, so they cost a search nothing.
"""

from collections.abc import Collection

import numpy as np

from cablefx.studies.fitting.targets import Target
from cablefx.support.arrays import Array

OFFSET = "offset"
DRIFT = "drift"
BRIDGE = "bridge"
_OF_BASELINE = {"none": (), "constant": (OFFSET,), "linear": (OFFSET, DRIFT)}
# A part is left out if less than this share of it differs from the earlier ones, as a current that
# is on throughout the window is no different from an offset.
_DISTINCT = 1e-6


class Offsets:
    """The linear parts of one recording: those of its `baseline`, and any `extra` ones.

    Attributes:
        basis: (sample, part): orthonormal columns that span them.
    """

    def __init__(self, target: Target, extra: Collection[str] = ()) -> None:
        shapes = {OFFSET: np.ones(len(target.times)), DRIFT: target.times, BRIDGE: target.injected}
        self._shapes: dict[str, Array] = {}
        self.basis = np.zeros((len(target.times), 0))
        for name, shape in shapes.items():
            if name in extra or name in _OF_BASELINE[target.baseline]:
                new = self.removed_from(self.removed_from(shape))  # Twice, against rounding.
                if np.linalg.norm(new) > _DISTINCT * np.linalg.norm(shape):
                    self.basis = np.column_stack([self.basis, new / np.linalg.norm(new)])
                    self._shapes[name] = shape

    def removed_from(self, values: Array) -> Array:
        """Return what the parts leave of `values` at their best sizes."""
        return values - self.basis @ (values @ self.basis) if self._shapes else values

    def sizes_in(self, values: Array) -> dict[str, float]:
        """Return each part's best size: the offset at t = 0, the drift per unit of time, and MΩ."""
        if not self._shapes:
            return {}
        triangle = self.basis.T @ np.column_stack(list(self._shapes.values()))
        sizes = np.linalg.solve(triangle, values @ self.basis)
        return dict(zip(self._shapes, sizes.tolist(), strict=True))
