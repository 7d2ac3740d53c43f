"""95% intervals by profile likelihood, which stay inside the bounds.

An interval ends where the best fit with that key held has an excess of 1.96² over the best of all.
Near the minimum the model is linear, and away from the bounds that gives value ± 1.96 stderr.
"""

from dataclasses import dataclass, replace

import numpy as np

from cablefx.studies.fitting.search import NEAR_A_BASIS, Objective, descend
from cablefx.studies.fitting.uncertainty import (
    DECISIVE_ODDS,
    NORMAL_QUANTILE,
    Linearised,
    excesses,
    log_odds,
)
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError, RunError

# Within this share of every key's range, the model is taken to be linear.
_LINEAR = 0.05
# An end is found once its excess is within this share of the wanted one, in standard errors.
_CLOSE = 0.03
_MOST_ROUNDS = 7
# A round moves an end outwards by no more than this factor.
_LONGEST_STRIDE = 4.0
# A difference quotient resolves no less than this share of a key's range.
_NARROWEST = 1e-7
# A held fit need only be good to a small part of the excess that ends an interval.
_TOLERANCE = 1e-3
# So far beyond the quadratic interval, a trial may have slid into another valley.
_BEYOND = 1.2


@dataclass
class _End:
    """The search for one end of one key's interval. Distances are shares of the key's range.

    Attributes:
        room: The distance to the bound.
        trial: The distance to try next, and in the end the answer.
        inside, outside: The nearest trials on either side of the end, each with its score.
    """

    index: int
    sign: int
    room: float
    trial: float
    inside: tuple[float, float] = (0.0, 0.0)
    outside: tuple[float, float] | None = None
    is_found: bool = False

    def learn(self, score: float) -> None:
        """Choose the next trial, given how many standard errors the last one was from the best."""
        if score > NORMAL_QUANTILE:
            self.outside = self.trial, score
        else:
            self.inside = self.trial, score
        self.is_found = abs(score / NORMAL_QUANTILE - 1) < _CLOSE or self.inside[0] == self.room
        near, low = self.inside
        if self.outside:
            far, high = self.outside
            self.trial = near + (far - near) * (NORMAL_QUANTILE - low) / (high - low)
        else:
            stride = NORMAL_QUANTILE / max(low, NORMAL_QUANTILE / _LONGEST_STRIDE)
            self.trial = min(near * stride, self.room)


def intervals(
    objective: Objective, point: Array, best: Linearised, spreads: Array, *, may_refit: bool
) -> Array:
    """Return (key, 2): the ends of each key's interval, in the unit cube.

    Args:
        point, best: The minimum, and the fit there.
        spreads: The standard errors of the coordinates, from which the search starts.
        may_refit: Whether the model is cheap enough to be fitted again where it is not linear.
    """
    ends = [
        _End(index, sign, room, min(room, max(NORMAL_QUANTILE * spreads[index], _NARROWEST)))
        for index, place in enumerate(point)
        for sign, room in ((-1, place), (1, 1 - place))
    ]
    profile = _Profile(objective, point, best, may_refit=may_refit)
    for _ in range(_MOST_ROUNDS):
        if not (open_ends := [end for end in ends if end.room and not end.is_found]):
            break
        trials = [profile.residuals(end) for end in open_ends]
        for end, trial, excess in zip(open_ends, trials, excesses(best, trials), strict=True):
            is_far = end.trial > max(_BEYOND * NORMAL_QUANTILE * spreads[end.index], _LINEAR)
            if is_far and excess < NORMAL_QUANTILE**2:
                # There, slow noise can hide a brief misfit from the sum of squares.
                odds = log_odds(best, replace(best, residuals=trial))
                excess = max(excess, NORMAL_QUANTILE**2 * odds / np.log(DECISIVE_ODDS))
            end.learn(min(np.sqrt(excess), 1 / _NARROWEST))
    return np.reshape([_place(point, end) for end in ends], (len(point), 2))


def _place(point: Array, end: _End) -> float:
    """The coordinate of an end's trial, which is exact on a bound."""
    return max(end.sign, 0) if end.trial == end.room else point[end.index] + end.sign * end.trial


class _Profile:
    """The best fits with one key held away from the minimum at `point`."""

    def __init__(
        self, objective: Objective, point: Array, best: Linearised, *, may_refit: bool
    ) -> None:
        self._objective = objective
        self._point = point
        self._may_refit = may_refit
        self._residuals = best.residuals
        self._jacobian = best.jacobian[:, : len(point)]
        basis, self._triangle = np.linalg.qr(self._jacobian)
        self._pull = best.residuals @ basis

    def residuals(self, end: _End) -> Array:
        """Return the residuals of the best fit with the key held at the trial of `end`."""
        start = self._by_the_linear_model(end)
        linear: Array = self._residuals + self._jacobian @ (start - self._point)
        if not self._may_refit or np.abs(start - self._point).max() < _LINEAR:
            return linear
        objective = self._objective
        try:
            objective.sharpen(start, NEAR_A_BASIS)
            return objective.residuals(descend(objective, start, _TOLERANCE, end.index).point)
        except (InputError, RunError):
            return linear

    def _by_the_linear_model(self, end: _End) -> Array:
        from scipy.optimize import lsq_linear

        found = self._point.copy()
        found[end.index] = _place(self._point, end)
        free = np.arange(len(found)) != end.index
        if free.any():
            # In units of the trial, so that the solver's tolerances suit any interval.
            wanted = -self._pull / end.trial - end.sign * self._triangle[:, end.index]
            bounds = -found[free] / end.trial, (1 - found[free]) / end.trial
            found[free] += end.trial * lsq_linear(self._triangle[:, free], wanted, bounds, "bvls").x
        return found.clip(0, 1)
