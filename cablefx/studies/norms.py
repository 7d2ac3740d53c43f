"""The norms in which a study can measure its errors."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from cablefx.fem.data.functions import UNIFORM
from cablefx.fem.forms import mass_matrix
from cablefx.fem.norms.gradient import GradientNorm
from cablefx.fem.norms.maximum import MaximumNorm
from cablefx.fem.space import Space
from cablefx.linalg.matrix import Matrix
from cablefx.solver.run import Run
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError

type Norm = Literal["l2", "h1", "max"]

NAMES: dict[Norm, str] = {"l2": "L2 norm", "h1": "H1 norm", "max": "maximum norm"}


def order_in_space(norm: Norm, degree: int) -> int:
    """Return the order in space expected of a smooth solution. A gradient costs one order."""
    return degree if norm == "h1" else degree + 1


@dataclass(frozen=True, eq=False)
class Gauge:
    """Measures vectors and errors in one norm on one space. All ranks call it together."""

    space: Space
    norm: Norm

    def size(self, u: Array) -> float:
        """The norm of a vector."""
        if self.norm == "max":
            return self._maximum(u)
        l2 = self._mass.norm(u)
        return l2 if self.norm == "l2" else math.hypot(l2, self._gradient(u))

    def error(self, run: Run, step: int) -> float:
        """The distance to the exact solution, at a step that the run has just taken."""
        assert run.errors is not None
        if self.norm == "l2":
            return float(run.errors[step])
        system = run.discrete.system
        u = run.values(step) - system.rest
        t = float(run.grid.times[step])
        if self.norm == "max":
            error = self._maximum(u, system.exact, t)
        else:
            error = math.hypot(run.errors[step], self._gradient(u, system.exact, t))
        if not math.isfinite(error):
            raise InputError(
                f"model.exact: it is not finite everywhere at t = {t:g}, so the error has no "
                f"{NAMES[self.norm]}. Use --norm l2."
            )
        return error

    @cached_property
    def _mass(self) -> Matrix:
        return mass_matrix(self.space, UNIFORM)

    @cached_property
    def _gradient(self) -> GradientNorm:
        return GradientNorm(self.space)

    @cached_property
    def _maximum(self) -> MaximumNorm:
        return MaximumNorm(self.space)
