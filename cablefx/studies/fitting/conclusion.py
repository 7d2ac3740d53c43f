"""Whether a cell is fractional and whether any model fits, in sentences for the report."""

import math
from collections.abc import Sequence
from dataclasses import replace

from cablefx.studies.fitting.results import Estimate, Fit, Rival
from cablefx.studies.fitting.rivals import Contest
from cablefx.studies.fitting.targets import Varied

_IN_WORDS = {
    "offset": "an offset",
    "drift": "a drifting baseline",
    "bridge": "a bridge's error",
    "shunt": "a somatic shunt",
    "leak": "a leak that changes along the dendrites",
    "spines": "spines that change along the dendrites",
}

_IN_ALL = ("offset", "drift", "bridge", "shunt")


def concluded(
    fit: Fit, orders: Sequence[Varied], contest: Contest | None, *, beats_classical: bool
) -> Fit:
    """Add the verdict to a fit that has its classical one, and let the intervals agree with it."""
    assert fit.classical
    rivals = contest.rivals if contest else []
    found = " and ".join(f"{_short(k.key)} = {fit.parameters[k.key].value:.3g}" for k in orders)
    if fit.reference_time:
        found += f" at a reference time of {fit.reference_time:.4g} ms"
    compared = f"with {found} the rms is {fit.rms:.4g}, against {fit.classical.rms:.4g} for the"
    doubt = _doubt(fit, orders, contest) if beats_classical and contest else ""
    is_supported = beats_classical and not doubt
    parameters = dict(fit.parameters)
    if is_supported:
        assert contest
        sentence = f"The data support a fractional cable: {compared} classical one."
        notes = [_beaten(contest), *_moved(fit, orders, contest.flawed)]
    else:
        sentence = (
            f"The data give no support for orders below 1: {compared} classical cable.{doubt}"
        )
        parameters |= {key.key: replace(parameters[key.key], high=key.high) for key in orders}
        notes = [_at_least(key, parameters[key.key]) for key in orders]
    if contest and fit.fits_within_noise is False:
        notes.insert(0, _misfit(contest, is_supported=is_supported))
    return replace(
        fit,
        parameters=parameters,
        rivals=rivals,
        supports_fractional=is_supported,
        conclusion=sentence,
        notes=[sentence, *filter(None, notes), *fit.notes],
    )


def _doubt(fit: Fit, orders: Sequence[Varied], contest: Contest) -> str:
    """Why a fit that beats the plain classical cable is still not called fractional, if so."""
    for rival in contest.rivals:
        if rival.name == contest.unbeaten:
            return (
                f" A classical cable with {_flaws_of(rival, contest)} explains them as well, with "
                f"an rms of {rival.rms:.4g}."
            )
    best = min(contest.rivals, key=lambda rival: rival.rms)
    if best.rms < fit.rms and _moved(fit, orders, contest.flawed):
        return (
            f" A classical cable with {_flaws_of(best, contest)} fits better, with an rms of "
            f"{best.rms:.4g}, and the orders change with such flaws."
        )
    if contest.flawed.fits_within_noise is False:
        return " Orders that only lessen a misfit are no evidence."
    if all(fit.parameters[key.key].high == 1 for key in orders):
        return " The interval of each order holds 1."
    return ""


def _flaws_of(rival: Rival, contest: Contest) -> str:
    if rival.name in _IN_WORDS:
        return _IN_WORDS[rival.name]
    names = {other.name for other in contest.rivals}
    *some, last = (_IN_WORDS[name] for name in _IN_ALL if name in names)
    return f"{', '.join(some)} and {last}"


def _beaten(contest: Contest) -> str:
    best = min(contest.rivals, key=lambda rival: rival.rms)
    return (
        f"It also beats all rivals. The best has {_flaws_of(best, contest)}, and an rms of "
        f"{best.rms:.4g}, against {contest.flawed.rms:.4g} for a fractional cable with such flaws."
    )


def _moved(fit: Fit, orders: Sequence[Varied], flawed: Rival) -> list[str]:
    """Warn of orders that leave their intervals once the model has its rivals' flaws."""
    moved = [
        f"{_short(key.key)} = {flawed.values[key.key]:.3g}"
        for key in orders
        if abs(flawed.values[key.key] - (ours := fit.parameters[key.key]).value)
        > max(ours.high - ours.low, 0.01)
    ]
    advice = "Allow for them, as by `baseline`, before you quote the orders."
    return [f"With those flaws it has {' and '.join(moved)}. {advice}"] if moved else []


def _at_least(key: Varied, estimate: Estimate) -> str:
    if key.high < 1 or estimate.low == key.low:
        return ""
    # Rounded down, with enough digits to show how far from 1 it is.
    digits = max(2, -math.floor(math.log10(max(1 - estimate.low, 1e-4))))
    return f"{key.key} is above {math.floor(estimate.low * 10**digits) / 10**digits:g}."


def _misfit(contest: Contest, *, is_supported: bool) -> str:
    for rival in [] if is_supported else contest.rivals:
        if rival.fits_within_noise:
            return f"A classical cable with {_flaws_of(rival, contest)} fits within the noise."
    if contest.flawed.fits_within_noise:
        return "With the flaws of its rivals, the fractional cable fits within the noise."
    return (
        "No model fits within the noise: neither the fractional cable, the classical one, nor any "
        "rival. Look for what all of them lack, such as Ih, a filter or an electrode's artefact."
    )


def _short(key: str) -> str:
    return key.removeprefix("model.").removeprefix("parameters.")
