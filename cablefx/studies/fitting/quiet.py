"""What a recording shows before its stimulus: its noise, and its baseline."""

from collections.abc import Mapping, Sequence

import numpy as np

from cablefx.case.changes import changed
from cablefx.model.neuron import Neuron
from cablefx.studies.fitting.targets import Target
from cablefx.support.arrays import Array, root_mean_square

_FEWEST_SAMPLES = 8
# Residuals are within the noise up to so many times it. A quiet start is shorter than the window,
# so it shows less of the slow noise.
_FACTOR = 2.0
# Below this many samples, the measured noise may be smaller still, by chance.
_FEW_SAMPLES = 20
_FACTOR_FOR_FEW = 3.0
# The models themselves are no more accurate than this share of a recording's span.
_ACCURACY = 1e-4
# The baseline disagrees with rest from so many times the noise.
_OFF_REST = 2.0


def noise_of(target: Target) -> float | None:
    """The standard deviation before the stimulus; None without enough samples, or any noise."""
    _, values = target.before
    if len(values) < _FEWEST_SAMPLES:
        return None
    noise = float(values.std(ddof=1))
    return noise if noise > _ACCURACY**2 * np.abs(target.values).max() else None


def is_within_noise(targets: Sequence[Target], traces: Sequence[Array]) -> bool | None:
    """Whether all traces match their recordings as well as the noise allows; None if unmeasured."""
    verdicts = [
        root_mean_square(trace - target.values) <= _allowed_rms(target, noise)
        for target, trace in zip(targets, traces, strict=True)
        if (noise := noise_of(target))
    ]
    return all(verdicts) if verdicts else None


def misfit_notes(targets: Sequence[Target], traces: Sequence[Array]) -> list[str]:
    """Say which recordings the traces miss by more than the noise allows."""
    return [
        f"The model does not fit {target.name} within the noise: the rms is "
        f"{root_mean_square(trace - target.values):.3g}, and the noise before the stimulus "
        f"is {noise_of(target):.3g}. The values may be off by more than their intervals."
        for target, trace in zip(targets, traces, strict=True)
        if is_within_noise([target], [trace]) is False
    ]


def _allowed_rms(target: Target, noise: float) -> float:
    factor = _FACTOR if len(target.before[1]) >= _FEW_SAMPLES else _FACTOR_FOR_FEW
    return max(factor * noise, _ACCURACY * np.ptp(target.values))


def baseline_notes(target: Target, values: Mapping[str, float]) -> list[str]:
    """Warn if a passive cell with these fitted values rests elsewhere than its recording starts."""
    _, before = target.before
    cell = changed(target.case, values).problem
    if not isinstance(cell, Neuron) or cell.clamps or cell.is_active:
        return []
    if target.unit != "mV" or target.baseline != "none":
        return []
    noise = noise_of(target) or _ACCURACY * np.ptp(target.values)
    rest = cell.membrane.somatic_rest
    if len(before) < _FEWEST_SAMPLES or abs(before.mean() - rest) <= _OFF_REST * noise:
        return []
    return [
        f"{target.name} is at {before.mean():.5g} mV before the stimulus, with a noise of "
        f"{before.std(ddof=1):.2g}, but membrane.rest is {rest:.5g}. Set that, or give the "
        'recording baseline = "constant".'
    ]
