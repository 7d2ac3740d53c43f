"""One hyperbola that inverts a transfer function H for all times. docs/tolerance.md has the method.

Time is measured in units of the last output's. With y_k(t) = ∫_0^t exp(z_k (t - s)) c(s) ds,

    w(t) = H(σ) c(t⁻) + Im Σ_k W_k H(z_k) (y_k(t) + c(t⁻) / (z_k - σ)).

A *fast* node forgets all but the last polynomial piece of c, so y_k = -Σ_m c^(m)(t⁻) / z_k^(m+1)
there. So w is a fixed combination of some *features* of the data: the real and the imaginary part
of y_k at each slow node, and then the derivatives c^(m)(t⁻) δ^m.
"""

import math
from dataclasses import dataclass

import numpy as np

from cablefx.support.arrays import Array

# σ lies to the right of every hyperbola in the strip on which the trapezoidal rule relies.
_POLE = 2.0
# The rule errs by exp(-2π d / h), where the strip's half-width d is 90% of the possible π/4...
_STRIP = 0.9 * math.pi / 4
# ...times a constant, which is taken to be e² for the nearness of H's poles to the strip's edge.
_ALLOWANCE = 2.0


@dataclass(frozen=True, eq=False)
class Contour:
    """The quadrature nodes of the inversion's hyperbola, in the upper half-plane.

    Attributes:
        nodes, weights: The z_k and W_k, from slow to fast.
        slow: How many of the nodes remember more than the last piece of the data.
        gap: δ, the shortest piece that ends at an output.
        accuracy: The rule's error, relative to the sum of its terms' magnitudes.
    """

    nodes: Array
    weights: Array
    slow: int
    gap: float
    accuracy: float

    @staticmethod
    def of(gap: float, accuracy: float) -> "Contour":
        """Make the contour for data whose shortest last piece is `gap`, as a share of the run.

        The terms fall like 1/(δ z) at least, which decides where the sum ends.
        """
        digits = -math.log(accuracy)
        spacing = 2 * math.pi * _STRIP / (digits + _ALLOWANCE)
        count = math.ceil(math.log(2 * digits / (gap * accuracy)) / spacing)
        angles = 1j * spacing * (np.arange(count) + 0.5) - math.pi / 4
        nodes = 1 + np.sin(angles)
        weights = 1j * spacing * np.cos(angles) / math.pi
        return Contour(nodes, weights, int((-nodes.real * gap < digits).sum()), gap, accuracy)

    @property
    def points(self) -> Array:
        """The points at which the transfer function is needed: σ, and then the nodes."""
        return np.append(_POLE, self.nodes)

    def mixing(self, degree: int) -> Array:
        """Return C as (feature, point), with response = features @ Im(C @ H), for this `degree`."""
        slow = self.slow
        nodes = self.nodes
        weights = self.weights
        table = np.zeros((2 * slow + degree + 1, 1 + len(nodes)), dtype=complex)
        of_nodes = table[:, 1:]
        index = np.arange(slow)
        of_nodes[2 * index, index] = weights[:slow]
        of_nodes[2 * index + 1, index] = 1j * weights[:slow]

        table[2 * slow, 0] = 1j  # H(σ) is real.
        of_nodes[2 * slow] = weights / (nodes - _POLE)
        of_nodes[2 * slow, slow:] *= _POLE / nodes[slow:]  # 1/(z - σ) - 1/z, without cancelling.
        fast = nodes[slow:]
        orders = np.arange(1, degree + 1)[:, None]
        of_nodes[2 * slow + 1 :, slow:] = -weights[slow:] / fast * (1 / (fast * self.gap)) ** orders
        return table

    def mixing_for_currents(self, degree: int) -> Array:
        """Return `mixing` for a transfer function that may grow like z, as a capacitance's does.

        It inverts H/z, and differentiates the features: y_k' = z_k y_k + c.
        """
        slow = self.slow
        plain = self.mixing(degree)
        table = np.zeros_like(plain)
        table[: 2 * slow] = plain[: 2 * slow]
        table[2 * slow, 1 : 1 + slow] = self.weights[:slow] / self.nodes[:slow]
        table[2 * slow + 1 :] = plain[2 * slow : -1] / (self.points * self.gap)
        return table

    def magnitudes(self, features: Array) -> Array:
        """For each point, the largest factor that H has in w, over some rows of `features`."""
        degree = features.shape[1] - 2 * self.slow - 1
        result: Array = np.abs(features @ self.mixing(degree)).max(axis=0)
        return result

    def remainders(self, features: Array, stride: int) -> Array:
        """Re(y_k + c/(z_k - σ)) at every `stride`-th slow node, as (row, node)."""
        of_value = (1 / (self.nodes[: self.slow : stride] - _POLE)).real
        value = features[:, 2 * self.slow, None]
        result: Array = features[:, : 2 * self.slow : 2 * stride] + value * of_value
        return result
