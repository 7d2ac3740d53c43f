"""Integrals of a time-dependent vector against the grid's hat functions, one step at a time.

Each value costs an assembly, so the rules are short.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from cablefx.fractional.breaks import breaks_inside
from cablefx.fractional.rules import Rule, gauss, remainder_below
from cablefx.support.arrays import Array

# A panel is halved until these two agree.
COARSE = gauss(2)
FINE = gauss(3)
# The panels towards t = 0 are not checked, so they take a longer rule.
_NEAR_ZERO = gauss(6)
# The coarse rule's error. That of the fine one, which is the one kept, is far smaller.
_AGREEMENT = 1e-5
# A jump that nothing announced never settles, so it is followed only to 1/32 of a panel.
_MOST_HALVINGS = 5
# Panels halve towards t = 0 this often, and a geometric series stands for the rest.
_GRADED_PANELS = 40


def step_moments(
    function: Callable[[float], Array],
    step: float,
    index: int,
    breaks: Array,
    magnitude: Callable[[Array], float],
) -> tuple[Array, float]:
    """Integrate a vector against the two hat functions of step `index`, cutting at `breaks`.

    Args:
        function: The vector at a time.
        step: τ.
        index: The n of the step [t_n, t_(n+1)].
        breaks: The times at which the function may jump or turn, in ascending order.
        magnitude: A norm, which must agree on all ranks.

    Returns:
        The falling and the rising half as two rows, and how uncertain a singularity leaves them.
    """

    def integrate(rule: Rule, left: float, right: float) -> Array:
        points = left + (right - left) * rule.points
        values = np.array([function((index + s) * step) for s in points])
        hats = np.array([1 - points, points])
        result: Array = ((right - left) * rule.weights * hats) @ values
        return result

    def adapt(left: float, right: float, halvings_left: int, size: float) -> Array:
        fine = integrate(FINE, left, right)
        size = max(size, magnitude(fine))
        if not halvings_left:
            return fine
        difference = fine - integrate(COARSE, left, right)
        if not magnitude(difference.sum(axis=0)) > _AGREEMENT * size:
            return fine
        middle = (left + right) / 2
        first_half = adapt(left, middle, halvings_left - 1, size)
        second_half = adapt(middle, right, halvings_left - 1, size)
        return first_half + second_half

    edges = np.concatenate([[0], breaks_inside(breaks, step, index), [1]])
    # The panel that begins at t = 0 may hold a singularity, and is graded below.
    regular = pairwise(edges if index else edges[1:])
    parts = [adapt(left, right, _MOST_HALVINGS, 0.0) for left, right in regular]
    total: Array = sum(parts, start=np.zeros(1))
    if index:
        return total, 0.0

    sizes = []
    for right in edges[1] * 0.5 ** np.arange(_GRADED_PANELS):
        last = integrate(_NEAR_ZERO, right / 2, right)
        total = total + last
        sizes.append(magnitude(last))
    if not sizes[-1]:
        return total, 0.0
    # Entries that pass through zero have no meaningful ratio of their own, so all share one.
    remainder = remainder_below(sizes[-1], sizes[-2])
    half = _GRADED_PANELS // 2
    from_halfway = remainder_below(sizes[half - 1], sizes[half - 2]) - sum(sizes[half:])
    doubt = abs(remainder - from_halfway) if remainder else 0.0
    return total + last / sizes[-1] * remainder, doubt
