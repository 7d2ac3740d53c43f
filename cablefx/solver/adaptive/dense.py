"""The solution between the steps, and the clamps' currents, by a polynomial through the steps."""

from dataclasses import dataclass

import numpy as np

from cablefx.support.arrays import Array

# Degree 5 keeps the polynomial's error below that of the steps.
MOST_POINTS = 6


def interpolating(nodes: Array, at: Array, *, slopes: bool = False) -> Array:
    """The weights (at, node) that give the polynomial through values at `nodes`, or its slope."""
    spans = nodes[:, None] - nodes + np.eye(len(nodes))
    # As (at, node, factor), with 1 in place of each node's own factor.
    factors = np.where(np.eye(len(nodes)), 1.0, (at[:, None, None] - nodes) / spans)
    if not slopes:
        return factors.prod(axis=2)
    total = np.zeros(factors.shape[:2])
    for k in range(len(nodes)):
        total += np.delete(factors, k, axis=2).prod(axis=2) / spans[:, k] * (nodes != nodes[k])
    return total


@dataclass(frozen=True, eq=False)
class Points:
    """The solution at the latest ends of steps since a break, oldest first.

    Attributes:
        elapsed: The time of each since that break.
        w, charges: As (point, unknown) and (point, clamp).
    """

    elapsed: Array
    w: Array
    charges: Array

    def latest(self, count: int) -> "Points":
        """The last `count` points."""
        kept = slice(max(len(self.elapsed) - count, 0), None)
        return Points(self.elapsed[kept], self.w[kept], self.charges[kept])

    def extended(self, elapsed: Array, w: Array, charges: Array) -> "Points":
        """These points and some newer ones, up to `MOST_POINTS`."""
        old = self.latest(MOST_POINTS - len(elapsed))
        return Points(
            np.append(old.elapsed, elapsed),
            np.vstack([old.w, w]),
            np.vstack([old.charges, charges]),
        )

    def weights(self, at: Array, *, slopes: bool = False) -> Array:
        """What gives the polynomial, or its slope, at some elapsed times: (time, point)."""
        return interpolating(self.elapsed, at, slopes=slopes)

    def doubt(self, at: Array, *, slopes: bool = False) -> Array:
        """The weights of the largest change at those times, if the oldest point is left out."""
        change = self.weights(at, slopes=slopes)
        change[:, 1:] -= interpolating(self.elapsed[1:], at, slopes=slopes)
        result: Array = change[np.abs(change[:, 0]).argmax()]
        return result
