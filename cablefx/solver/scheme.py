"""What users choose about time stepping."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from cablefx.fractional import starting
from cablefx.fractional.weights import BDF2, FAMILIES, Formula
from cablefx.support.errors import InputError, at, choice

STARTS = ("averaged", "exponents", "none")
ENGINES = ("auto", "direct", "compressed", "reduced")
MOST_STEPS = 10**9


@dataclass(frozen=True)
class Scheme:
    """Equal steps from t = 0 to `end`, by the FBT-θ or FBN-θ formulas.

    The arguments mean what the keys under [time] in a case file mean. Give `steps` or `step`.
    """

    end: float
    steps: int | None = None
    _: KW_ONLY
    step: float | None = None
    family: str = "fbt"
    theta: float | Sequence[float] = 0.0
    start: str | None = None
    exponents: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.end, Real) and 1e-100 < self.end < 1e100):
            raise InputError(
                f"time.end: {self.end!r} is out of range. Give a number in (1e-100, 1e100)."
            )
        if (self.steps is None) == (self.step is None):
            raise InputError("time: give either time.steps or time.step.")
        step_count(self)
        with at("time.family"):
            object.__setattr__(self, "family", choice(self.family, FAMILIES))
        if self.start is not None:
            with at("time.start"):
                object.__setattr__(self, "start", choice(self.start, STARTS))
        if np.shape(self.theta) not in ((), (1,), (2,)):
            raise InputError("time.theta: give one number, or [theta_gamma, theta_kappa].")
        if self.exponents is not None:
            with at("time.exponents"):
                if self.start not in (None, "exponents"):
                    raise InputError(
                        'they need time.start = "exponents". Set that, or remove them.'
                    )
                if not all(0 < sigma < math.inf for sigma in self.exponents):
                    raise InputError("an exponent is out of range. Give positive numbers.")
                starting.check_conditioning(starting.merged(self.exponents))


def step_count(scheme: Scheme) -> int:
    """The number of steps."""
    key, count = "time.steps", scheme.steps or 0.0
    if scheme.step is not None:
        key, count = "time.step", scheme.end / scheme.step if scheme.step > 0 else 0
    if not 1 - 1e-9 <= count <= MOST_STEPS:
        raise InputError(
            f"{key}: {count:.6g} steps are out of range. Take from 1 to {MOST_STEPS:,}."
        )
    if abs(count - round(count)) > 1e-9 * count:
        raise InputError(
            f"{key}: this makes {count:.8g} steps up to time.end. Make that a whole number, "
            f"or set time.steps = {math.ceil(count)}."
        )
    return round(count)


def formulas(scheme: Scheme, gamma: float, kappa: float) -> tuple[Formula, Formula, Formula]:
    """The formulas for d/dt, D^(1-γ) and D^(1-κ), with their θ checked."""
    thetas = np.broadcast_to(scheme.theta, 2).tolist()
    diffusion, leak = (
        Formula(1 - order, float(theta), scheme.family)
        for order, theta in zip((gamma, kappa), thetas, strict=True)
    )
    for name, formula in (("gamma", diffusion), ("kappa", leak)):
        with at(f"time.theta (for {name})"):
            formula.check_range()
    return BDF2, diffusion, leak


@dataclass(frozen=True)
class Settings:
    """The keys under [solver] in a case file."""

    engine: str = "auto"
    tolerance: float = 1e-8
    petsc: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        with at("solver.engine"):
            object.__setattr__(self, "engine", choice(self.engine, ENGINES))
        if not 1e-13 <= self.tolerance <= 0.1:
            raise InputError(
                f"solver.tolerance: {self.tolerance:g} is out of range. Give a number in [1e-13, "
                "0.1]."
            )
