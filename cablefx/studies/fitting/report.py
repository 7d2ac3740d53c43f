"""A fit in plain words for the console, and as the facts of fit.json."""

import math
from dataclasses import asdict

from cablefx.case.toml import key_parts
from cablefx.studies.fitting.results import Estimate, Fit
from cablefx.support.version import VERSION

FORMAT = 1
_MEMBRANE_UNITS = {"cm": "µF/cm²", "rm": "Ω cm²", "ra": "Ω cm", "rest": "mV"}
# A value is shown to the second digit of its error, but with no fewer or more digits than these.
_FEWEST_DIGITS = 3
_MOST_DIGITS = 7
_DIGITS_WITHOUT_ERROR = 4
# An interval is written with ± if its shorter side is at least this share of its longer one.
_SYMMETRIC = 0.8


def unit_of(key: str) -> str:
    """The unit of a varied key, where its name tells."""
    section, name, *_ = key_parts(key)
    return _MEMBRANE_UNITS.get(name, "") if section == "membrane" else ""


def shown(estimate: Estimate) -> str:
    """The value and its 95% interval, with the digits that mean something."""
    shorter, reach = sorted((estimate.value - estimate.low, estimate.high - estimate.value))
    digits = _DIGITS_WITHOUT_ERROR
    if estimate.value and 0 < reach < math.inf:
        digits = math.floor(math.log10(abs(estimate.value))) - math.floor(math.log10(reach)) + 2
    digits = min(max(digits, _FEWEST_DIGITS), _MOST_DIGITS)
    value, low, high = (_rounded(x, digits) for x in (estimate.value, estimate.low, estimate.high))
    if shorter >= _SYMMETRIC * reach and not estimate.at_bound:
        return f"{value} ± {_rounded((shorter + reach) / 2, 2)}"
    return f"{value} ({low} to {high})"


def _rounded(number: float, digits: int) -> str:
    """Round to significant digits and avoid an exponent: 20300 and not 2.03e+04."""
    return f"{float(f'{number:.{digits}g}'):.{_MOST_DIGITS}g}"


def remark_on(estimate: Estimate) -> str:
    """Return a caution on an estimate, such as "at a bound"; empty if none applies."""
    flags = {"not determined": not estimate.determined, "at a bound": estimate.at_bound}
    return ", ".join(words for words, applies in flags.items() if applies)


def lines(fit: Fit) -> list[str]:
    """Format a fit for the console: its values beside any classical ones, and then the notes."""
    fits = {"fit (95% interval)": fit}
    if fit.classical:
        fits["classical cable"] = fit.classical
    rows = [["", *fits]]
    for key in fit.parameters:
        rows.append([_labelled(key, unit_of(key)), *(_cell(one, key) for one in fits.values())])
    rows.append([_labelled("rms", fit.traces[0].unit), *(f"{f.rms:.4g}" for f in fits.values())])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = ["   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return [*table, "", *_recordings(fit), *_circumstances(fit), *fit.notes]


def _recordings(fit: Fit) -> list[str]:
    """A line on each recording's noise and fitted baseline, and one on the rivals."""
    sentences = []
    for trace in fit.traces:
        parts = [f"a noise of {trace.noise:.3g} before the stimulus"] if trace.noise else []
        parts += [f"a fitted {part} of {size:.4g}" for part, size in trace.baseline.items()]
        if parts:
            sentences.append(f"{trace.name} has {' and '.join(parts)}.")
    if fit.fits_within_noise is None:
        sentences.append("No recording shows its noise before a stimulus, to judge the rms by.")
    if fit.rivals:
        listed = ", ".join(f"{rival.name} {rival.rms:.4g}" for rival in fit.rivals)
        sentences.append(f"The rms of each classical rival: {listed}.")
    return sentences


def _labelled(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def _cell(fit: Fit, key: str) -> str:
    if key not in fit.parameters:
        return "-"
    estimate = fit.parameters[key]
    return ", ".join(filter(None, [shown(estimate), remark_on(estimate)]))


def _circumstances(fit: Fit) -> list[str]:
    way = "on one basis" if fit.is_reduced else "by a run each"
    sentences = [f"It took {fit.seconds:.1f} s, with {fit.evaluations:,} evaluations {way}."]
    if fit.check is not None:
        sentences.append(f"An ordinary run differs from the fit by an rms of {fit.check:.2g}.")
    if fit.reference_time and not fit.case.problem.is_classical:
        sentences.append(f"The values hold for a reference time of {fit.reference_time:.6g} ms.")
    return sentences


def facts(fit: Fit) -> dict[str, object]:
    """Return the content of fit.json. JSON has no infinity, so an unbounded error is null."""
    whole = {"format": FORMAT, "versions": {"cablefx": VERSION}, **_own_facts(fit)}
    if fit.classical:
        whole["supports_fractional"] = fit.supports_fractional
        whole["conclusion"] = fit.conclusion
        whole["classical"] = _own_facts(fit.classical)
    whole["rivals"] = [asdict(rival) for rival in fit.rivals]
    return whole


def _own_facts(fit: Fit) -> dict[str, object]:
    parameters = {
        key: {
            "value": float(estimate.value),
            "stderr": _finite(estimate.stderr),
            "low": _finite(estimate.low),
            "high": _finite(estimate.high),
            "determined": bool(estimate.determined),
            "at_bound": bool(estimate.at_bound),
        }
        for key, estimate in fit.parameters.items()
    }
    recordings = [
        {
            "name": trace.name,
            "probe": trace.trace,
            "unit": trace.unit,
            "samples": len(trace.times),
            "noise": trace.noise,
            "baseline": trace.baseline,
            "rms": _finite(math.sqrt(((trace.recorded - trace.fitted) ** 2).mean())),
        }
        for trace in fit.traces
    ]
    return {
        "parameters": parameters,
        "rms": _finite(fit.rms),
        "fits_within_noise": fit.fits_within_noise,
        "reference_time": fit.reference_time,
        "recordings": recordings,
        "check": _finite(fit.check),
        "evaluations": fit.evaluations,
        "notes": fit.notes,
        "seconds": fit.seconds,
    }


def _finite(number: float | None) -> float | None:
    return float(number) if number is not None and math.isfinite(number) else None
