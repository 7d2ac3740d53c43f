"""What may honestly be said of a fit."""

from collections.abc import Sequence

import numpy as np

from cablefx.studies.fitting import uncertainty
from cablefx.studies.fitting.results import Estimate
from cablefx.studies.fitting.search import Minimum, Objective
from cablefx.studies.fitting.targets import Varied
from cablefx.support.arrays import Array

NINETY_FIVE = 1.96
# A key is determined if its 95% interval reaches less than this share of its range to each side...
_SHARE_OF_RANGE = 0.25
# ...and, if it must be positive, less than this factor, taking the error as one of its logarithm.
_FACTOR = 2.0
# Starts agree on a key if they end within this share of its range, or within its interval.
_SAME_PLACE = 0.01
# Another minimum is ruled out by these odds against it, to match the 95% intervals...
_DECISIVE_ODDS = 20.0
# ...or by this many times the rms, since a smooth misfit can pass for slow noise in the odds...
_DECISIVE_RATIO = 2.0
# ...unless its rms is the same to the models' accuracy, as a share of the recording's span.
_SAME_RMS = 1e-5


def estimates(
    objective: Objective, minima: Sequence[Minimum], covariance: Array, orders: Sequence[str]
) -> tuple[dict[str, Estimate], list[str]]:
    """Return each key's estimate at the best of the `minima`, and notes on the estimates.

    Args:
        covariance: The covariance of the coordinates in the unit cube.
        orders: The keys that are orders, for which the bound 1 is an answer.
    """
    best, *others = minima
    spreads = np.sqrt(np.diag(covariance))
    stderrs = spreads * objective.slopes(best.point)
    values = objective.values(best.point)
    reach = np.maximum(NINETY_FIVE * spreads, _SAME_PLACE)
    apart = [other for other in others if (np.abs(other.point - best.point) > reach).any()]
    rivals = [other for other in apart if not _is_ruled_out(objective, other, best)]

    found = {}
    notes = []
    for index, key in enumerate(objective.varied):
        value = values[key.key]
        at_bound = value in (key.low, key.high)
        is_narrow = _is_narrow(key, value, stderrs[index], spreads[index])
        is_disputed = any(abs(r.point[index] - best.point[index]) > reach[index] for r in rivals)
        is_cut_off = at_bound and not (key.key in orders and value == 1)
        determined = bool(is_narrow and not is_disputed and not is_cut_off)
        found[key.key] = Estimate(value, float(stderrs[index]), determined, at_bound)
        if at_bound:
            cure = " Widen it, or fix the key." if is_cut_off else ""
            notes.append(f"{key.key} is at its bound of {value:g}.{cure}")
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


def _is_ruled_out(objective: Objective, other: Minimum, best: Minimum) -> bool:
    if other.rms - best.rms < _SAME_RMS:
        return False
    if other.rms >= _DECISIVE_RATIO * best.rms:
        return True
    fits = [
        (objective.jacobian(each.point), objective.residuals(each.point)) for each in (best, other)
    ]
    return bool(uncertainty.log_odds(fits[0], fits[1], objective.times) > np.log(_DECISIVE_ODDS))


def _is_narrow(key: Varied, value: float, stderr: float, spread: float) -> bool:
    of_value = NINETY_FIVE * stderr < np.log(_FACTOR) * value if key.low > 0 else True
    return bool(of_value and NINETY_FIVE * spread < _SHARE_OF_RANGE)


def conclusion(
    orders: tuple[float, float],
    reference_time: float | None,
    rms: float,
    classical_rms: float,
    *,
    is_supported: bool,
) -> str:
    """One plain sentence on whether the cable is anomalous."""
    found = "gamma = {:.3g} and kappa = {:.3g}".format(*orders)
    if reference_time:
        found += f" at a reference time of {reference_time:.4g} ms"
    compared = (
        f"with {found} the rms is {rms:.4g}, against {classical_rms:.4g} for the classical one"
    )
    if is_supported:
        return f"The data support a fractional cable: {compared}."
    return f"The data give no support for orders below 1: {compared.removesuffix(' one')} cable."
