"""What may honestly be said of each fitted value."""

from collections.abc import Sequence

import numpy as np

from cablefx.studies.fitting import uncertainty
from cablefx.studies.fitting.intervals import intervals
from cablefx.studies.fitting.results import Estimate
from cablefx.studies.fitting.search import Minimum, Objective
from cablefx.studies.fitting.targets import Varied

# A key is determined if its 95% interval reaches less than this share of its range to each side...
_SHARE_OF_RANGE = 0.25
# ...and, if it must be positive, less than this factor.
_FACTOR = 2.0
# Starts agree on a key if they end within this share of its range, or within its interval.
_SAME_PLACE = 0.01
# So many times the rms rule out a minimum, though its misfit may pass for slow noise in the odds...
_DECISIVE_RATIO = 2.0
# ...unless its rms is the same to the models' accuracy, as a share of the recording's span.
_SAME_RMS = 1e-5


def estimates(
    objective: Objective, minima: Sequence[Minimum], orders: Sequence[str], *, may_refit: bool
) -> tuple[dict[str, Estimate], list[str]]:
    """Return each key's estimate at the best of the `minima`, and notes on the estimates.

    Args:
        orders: The keys that are orders, for which the bound 1 is an answer.
        may_refit: Whether the model is cheap enough to be fitted again for the intervals.
    """
    best, *others = minima
    point = best.point
    if not len(point):
        return {}, []
    here = objective.linearised(point)
    on_bound = np.isin(np.arange(here.jacobian.shape[1]), np.flatnonzero(np.isin(point, (0, 1))))
    covariance = uncertainty.bounded_covariance(here.jacobian, here.residuals, here.times, on_bound)
    spreads = np.sqrt(np.diag(covariance))[: len(point)]
    lows, highs = intervals(objective, point, here, spreads, may_refit=may_refit).T
    lowest, highest = np.minimum(lows, point - _SAME_PLACE), np.maximum(highs, point + _SAME_PLACE)
    apart = [one for one in others if ((one.point < lowest) | (one.point > highest)).any()]
    is_disputed = np.zeros(len(point), bool)
    for other in apart:
        if not _is_ruled_out(objective, other, best, here):
            is_disputed |= (other.point < lowest) | (other.point > highest)
            lows, highs = np.minimum(lows, other.point), np.maximum(highs, other.point)

    stderrs = spreads * objective.slopes(point)
    reaches = np.maximum(point - lows, highs - point)
    places = [objective.values(each) for each in (point, lows, highs)]
    found = {}
    notes = []
    for index, key in enumerate(objective.varied):
        value, low, high = (values[key.key] for values in places)
        at_bound = value in (key.low, key.high)
        is_narrow = reaches[index] < _SHARE_OF_RANGE and _is_within_factor(key, value, low, high)
        is_cut_off = at_bound and not (key.key in orders and value == 1)
        is_one_sided = key.key not in orders and (low == key.low != 0 or high == key.high)
        determined = bool(is_narrow and not (is_disputed[index] or is_cut_off or is_one_sided))
        found[key.key] = Estimate(value, float(stderrs[index]), determined, at_bound, low, high)
        if is_cut_off:
            notes.append(f"{key.key} is at its bound of {value:g}. Widen it, or fix the key.")
        if not determined:
            notes.append(f"The data do not determine {key.key}: do not quote its value.")
    if apart:
        nearest = min(apart, key=lambda other: other.rms)
        place = ", ".join(f"{k} = {v:.4g}" for k, v in objective.values(nearest.point).items())
        notes.append(
            f"The starts disagree: {len(apart)} of {len(minima)} ended elsewhere, the best of them "
            f"with an rms of {nearest.rms * objective.size:.4g} at {place}."
        )
    if not best.has_converged:
        notes.append("The best start had not converged when it reached its limit of iterations.")
    return found, notes


def _is_ruled_out(
    objective: Objective, other: Minimum, best: Minimum, at_best: uncertainty.Linearised
) -> bool:
    if other.rms - best.rms < _SAME_RMS:
        return False
    if other.rms >= _DECISIVE_RATIO * best.rms:
        return True
    odds = uncertainty.log_odds(at_best, objective.linearised(other.point))
    return bool(odds > np.log(uncertainty.DECISIVE_ODDS))


def _is_within_factor(key: Varied, value: float, low: float, high: float) -> bool:
    return key.low <= 0 or (value < _FACTOR * low and high < _FACTOR * value)
