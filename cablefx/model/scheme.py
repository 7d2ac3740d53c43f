"""What users choose about time stepping, and about how it is computed."""

import math
from dataclasses import KW_ONLY, field
from typing import Annotated, Literal

from pydantic import BeforeValidator

from cablefx.fractional import starting
from cablefx.fractional.weights import BDF2, Formula
from cablefx.model.output_times import Outputs, output_times, read_outputs
from cablefx.model.roles import Role
from cablefx.model.validation import CaseTable, FrozenDict, validated
from cablefx.model.values import (
    AnyCase,
    Check,
    Positive,
    Range,
    Whole,
    by_name,
    constant,
    entries,
    is_number,
    listed,
)
from cablefx.support.errors import InputError, at, excerpt

MOST_STEPS = 10**9
# end/step is taken for a whole number if it misses one by no more than this share.
_ROUNDING = 1e-9
type EngineName = Literal["direct", "compressed", "reduced"]


def _without_rounding(given: object) -> float:
    """Round a count such as 0.3/0.1 to the whole number that it misses only by rounding."""
    count = constant(given)
    nearest = float(round(count))
    return nearest if abs(count - nearest) <= _ROUNDING * count else count


@validated()
class Scheme(CaseTable):
    """Equal steps from t = 0 to `end`, by the FBT-θ or FBN-θ formulas.

    Args:
        end: The final time.
        steps: The number of steps; or else give `step`, their length.
        family: "fbt" or "fbn".
        theta: One number, or (θ_γ, θ_κ).
        start: "averaged", "exponents" or "none". The default is "exponents" with a manufactured
            source or with `exponents`, and "averaged" otherwise.
        exponents: The powers of t for which the start is exact. By default they are derived.
        tolerance: With it the steps are only the output times, and the error in time is below
            this at each: relative to the solution's largest norm, or a probe's largest change.
        outputs: With a tolerance, in place of steps: a list of times, or {"first": t, "count": n}
            for times spaced evenly on a logarithmic axis. t = 0 and `end` are always outputs.
    """

    section = "time"

    end: Annotated[float, Range(1e-100, 1e100)]
    steps: Annotated[int, Whole(1, MOST_STEPS), BeforeValidator(_without_rounding)] | None = None
    _: KW_ONLY
    step: Positive | None = None
    family: Annotated[Literal["fbt", "fbn"], AnyCase] = "fbt"
    theta: Annotated[float | tuple[float, ...], Check(lambda theta: _theta(theta))] = 0.0
    start: Annotated[Literal["averaged", "exponents", "none"], AnyCase] | None = None
    exponents: Annotated[tuple[Positive, ...], entries(0, 1000)] | None = None
    tolerance: Annotated[float, Range(1e-13, 0.1, closed=True)] | None = None
    outputs: Annotated[Outputs, Check(read_outputs)] | None = None

    def __post_init__(self) -> None:
        if [self.steps, self.step, self.outputs].count(None) != 2:
            raise InputError("time: give either time.steps or time.step, or else time.outputs.")
        with at("time.outputs"):
            if self.listed and self.tolerance is None:
                raise InputError(
                    "they need a tolerance, as the schemes take only equal steps. Add one, such "
                    "as time.tolerance = 1e-6."
                )
        if self.step is not None:
            with at("time.step"):
                _check_count(self.end / self.step)
        if self.exponents is None:
            return
        with at("time.exponents"):
            if self.start not in (None, "exponents"):
                raise InputError('they need time.start = "exponents". Set that, or remove them.')
            starting.check_conditioning(starting.merged(self.exponents))

    @property
    def listed(self) -> tuple[float, ...] | None:
        """The times after t = 0 that `outputs` stands for; None with equal steps."""
        return None if self.outputs is None else output_times(self.outputs, self.end)

    @property
    def count(self) -> int:
        """The number of steps, or of outputs after t = 0, however it was given."""
        if times := self.listed:
            return len(times)
        return round(self.end / self.step) if self.step else int(self.steps or 0)

    @property
    def thetas(self) -> tuple[float, float]:
        """The parameters θ_γ and θ_κ of the formulas for the two fractional derivatives."""
        given = self.theta if isinstance(self.theta, tuple) else (self.theta,)
        return given[0], given[-1]

    def start_for(self, *, suits_exponents: bool) -> str:
        """The name of the scheme's start: the one given, or else the default for the problem."""
        wants_exponents = suits_exponents or self.exponents is not None
        return self.start or ("exponents" if wants_exponents else "averaged")

    def formula(self, role: Role, order: float) -> Formula:
        """The formula for a term's D^(1 - order). The range of θ depends on the order."""
        if order == 0:
            return BDF2
        if role is Role.ELECTRODE:  # It has no derivative, and so needs no θ.
            return Formula(0.0, 0.0, self.family)
        formula = Formula(1 - order, self.thetas[role is Role.LEAK], self.family)
        with at(f"time.theta (for {role.value})"):
            formula.check_range()
        return formula


def _theta(given: object) -> float | tuple[float, ...]:
    if is_number(given) or isinstance(given, str):
        return constant(given)
    items = listed(given)
    if len(items) not in (1, 2):
        raise InputError("give one number, or [theta_gamma, theta_kappa].")
    return tuple(map(constant, items))


def _check_count(count: float) -> None:
    if not 1 - _ROUNDING <= count <= MOST_STEPS:
        raise InputError(f"{count:.6g} steps are out of range. Take from 1 to {MOST_STEPS:,}.")
    if abs(count - round(count)) > _ROUNDING * count:
        raise InputError(
            f"this makes {count:.8g} steps up to time.end. Make that a whole number, "
            f"or set time.steps = {math.ceil(count)}."
        )


def _option(value: object) -> str | float | None:
    """Validate the value of a PETSc option. That of a flag is None."""
    if value is None or isinstance(value, str | int | float):
        return value
    if not is_number(value):
        raise InputError(f"{excerpt(value)} is no PETSc option value. Give a word or a number.")
    number = constant(value)
    return int(number) if number.is_integer() else number


@validated()
class Settings(CaseTable):
    """How the scheme's solution is computed: the keys under [solver].

    Attributes:
        tolerance: Of the fast engines against `direct`, relative to the solution's largest norm.
        petsc: Options of the linear solver.
    """

    section = "solver"

    engine: Annotated[Literal["auto", "direct", "compressed", "reduced"], AnyCase] = "auto"
    tolerance: Annotated[float, Range(1e-13, 0.1, closed=True)] = 1e-8
    petsc: Annotated[
        dict[str, Annotated[str | float | None, Check(_option)]], BeforeValidator(by_name)
    ] = field(default_factory=FrozenDict)
