"""pycaputo's side of `against_pycaputo.py`. As a process it takes the steps and their grading."""

import math
import sys
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.sparse as sparse
from pycaputo.controller import make_graded_controller
from pycaputo.derivatives import CaputoDerivative
from pycaputo.events import StepCompleted
from pycaputo.fode.caputo import Trapezoidal
from pycaputo.stepping import evolve
from scipy.sparse.linalg import splu

GAMMA = 0.5
KAPPA = 0.8
SIZE = 1000
H = 1 / (SIZE + 1)
X = H * np.arange(1, SIZE + 1)
INITIAL = 4 * X * (1 - X)
MASS = sparse.diags([H / 6, 4 * H / 6, H / 6], [-1, 0, 1], (SIZE, SIZE), format="csc")
STIFFNESS = sparse.diags([-1 / H, 2 / H, -1 / H], [-1, 0, 1], (SIZE, SIZE), format="csc")
MASS_LU = splu(MASS)


def source(_, y):
    u = INITIAL + y[:SIZE] + y[SIZE:]
    return np.concatenate([-MASS_LU.solve(STIFFNESS @ u), -u])


@lru_cache(maxsize=1)
def step_lu(a, b):
    return splu((1 + b) * MASS + a * STIFFNESS)


@dataclass(frozen=True)
class SparseTrapezoidal(Trapezoidal):
    """The implicit step by one sparse solve, in place of the default's dense root finder."""

    def solve(self, t, y0, c, r):
        # Rounded, so that equal steps share a factorisation.
        a = float(f"{c[0]:.12e}")
        b = float(f"{c[-1]:.12e}")
        u = step_lu(a, b).solve(MASS @ (INITIAL + r[:SIZE] + r[SIZE:]))
        w = r[SIZE:] - b * u
        return np.concatenate([u - INITIAL - w, w])


def by_pycaputo(steps, grading):
    """Yield t and u at every step."""
    control = make_graded_controller(0.0, 1.0, steps, r=grading)
    orders = (CaputoDerivative(GAMMA),) * SIZE + (CaputoDerivative(KAPPA),) * SIZE
    method = SparseTrapezoidal(
        ds=orders, control=control, source=source, y0=(np.zeros(2 * SIZE),), source_jac=None
    )
    for event in evolve(method, dtinit=control.dtinit):
        assert isinstance(event, StepCompleted)
        yield event.t, INITIAL + event.y[:SIZE] + event.y[SIZE:]
    assert math.isclose(event.t, 1)


if __name__ == "__main__":
    for _ in by_pycaputo(int(sys.argv[1]), float(sys.argv[2])):
        pass
