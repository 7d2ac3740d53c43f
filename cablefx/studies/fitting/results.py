"""What a fit finds."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from cablefx.model.case import Case
from cablefx.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Estimate:
    """The fitted value of one varied key, with its uncertainty.

    Attributes:
        stderr: The standard error where the model is linear in its keys and no bound is near. It
            allows for correlated residuals, and may be infinite.
        determined: Whether the recordings pin the value down.
        at_bound: Whether it ended at one of its bounds.
        low, high: The 95% interval, by profile likelihood. It lies inside the bounds.
    """

    value: float
    stderr: float
    determined: bool
    at_bound: bool
    low: float = -math.inf
    high: float = math.inf


@dataclass(frozen=True, eq=False)
class FittedTrace:
    """One recording within its window, and the model's `trace` (a probe or a current) there.

    Attributes:
        fitted: With the fitted baseline, if there is one.
        baseline: Its "offset" at t = 0, and its "drift" per unit of time.
        noise: The recording's standard deviation before the stimulus, where that is known.
    """

    name: str
    trace: str
    unit: str
    times: Array
    recorded: Array
    fitted: Array
    baseline: dict[str, float] = field(default_factory=dict)
    noise: float | None = None


@dataclass(frozen=True)
class Rival:
    """The best classical cable with a flaw that the user's model lacks.

    Attributes:
        name: "offset", "drift", "bridge", "shunt", or "all" of those; or "leak" or "spines", which
            change with the distance from the soma.
        rms: As for the fit.
        values: Of the varied keys and the flaws. A shunt is in nS, and a bridge's error in MΩ.
        fits_within_noise: As for the fit.
    """

    name: str
    rms: float
    values: dict[str, float]
    fits_within_noise: bool | None


@dataclass(frozen=True, eq=False)
class Fit:
    """The result of a fit: the best minimum found from several starting points.

    Attributes:
        parameters: By key, in the order given.
        rms: The root mean square of the residuals, in the first recording's unit.
        evaluations: How often the model was evaluated, over all starts.
        notes: What a reader must know, each as a plain sentence.
        seconds: The wall time, including the classical fit.
        traces: Each recording with its fitted trace.
        case: With the fitted values, and a neuron's reference time.
        reference_time: A neuron's, in ms. The orders mean nothing without it.
        is_reduced: Whether one basis served all evaluations.
        check: The rms distance from the fitted traces to an ordinary run of `case`.
        classical: Where an order varies, the fit with γ = κ = 1.
        supports_fractional, conclusion: Then also whether the data reject that one and all the
            `rivals`, and a sentence that says so. It is the first of the `notes` too.
        fits_within_noise: Whether the residuals are no larger than the noise before the stimulus
            allows. None where no recording shows its noise.
    """

    parameters: dict[str, Estimate]
    rms: float
    evaluations: int
    notes: list[str]
    seconds: float
    traces: list[FittedTrace]
    case: Case
    reference_time: float | None
    is_reduced: bool
    check: float | None = None
    classical: "Fit | None" = None
    supports_fractional: bool | None = None
    conclusion: str | None = None
    fits_within_noise: bool | None = None
    rivals: list[Rival] = field(default_factory=list)

    def plot(self) -> "Figure":
        """Draw the recordings, the fitted traces and the residuals, as in fit.png."""
        from cablefx.studies.fitting.picture import draw  # It imports this module.

        return draw(self, None)
