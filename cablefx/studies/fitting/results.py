"""What a fit finds."""

from dataclasses import dataclass

from cablefx.model.case import Case
from cablefx.support.arrays import Array


@dataclass(frozen=True)
class Estimate:
    """The fitted value of one varied key, with its uncertainty.

    Attributes:
        stderr: It allows for correlated residuals, and may be infinite. The 95% interval is
            `value` ± 1.96 `stderr`.
        determined: Whether the recordings pin the value down.
        at_bound: Whether it ended at one of its bounds.
    """

    value: float
    stderr: float
    determined: bool
    at_bound: bool


@dataclass(frozen=True, eq=False)
class FittedTrace:
    """One recording within its window, and the model's `trace` (a probe or a current) there."""

    name: str
    trace: str
    unit: str
    times: Array
    recorded: Array
    fitted: Array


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
        supports_fractional, conclusion: Then also whether the data reject that one, and a sentence
            that says so. It is the first of the `notes` too.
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
