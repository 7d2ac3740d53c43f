"""Time to a final error of 1e-7 in time, on 1,000 unknowns, beside pycaputo in its best form.

pycaputo solves u = u0 + v + w with D^γ v = -M⁻¹Ku and D^κ w = -μ²u (Caputo derivatives) by its
trapezoidal method. Both are compared with the exact solution of the same system of ODEs.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import mpmath
import numpy as np
import scipy.sparse as sparse
from dolfinx import mesh
from mpi4py import MPI
from pycaputo.controller import make_fixed_controller, make_graded_controller
from pycaputo.derivatives import CaputoDerivative
from pycaputo.events import StepCompleted
from pycaputo.fode.caputo import Trapezoidal
from pycaputo.stepping import evolve
from scipy.fft import dst, idst
from scipy.sparse.linalg import splu

import cablefx
from benchmarks.measure import fastest, report

GAMMA, KAPPA, SIZE, TARGET = 0.5, 0.8, 1000, 1e-7
H = 1 / (SIZE + 1)
X = H * np.arange(1, SIZE + 1)
INITIAL = 4 * X * (1 - X)
MASS = sparse.diags([H / 6, 4 * H / 6, H / 6], [-1, 0, 1], (SIZE, SIZE), format="csc")
STIFFNESS = sparse.diags([-1 / H, 2 / H, -1 / H], [-1, 0, 1], (SIZE, SIZE), format="csc")
MASS_LU = splu(MASS)


def exact():
    """Each sine mode decays by its own Laplace transform."""
    cosines = np.cos(np.pi * X)
    eigenvalues = 6 * (1 - cosines) / (H**2 * (2 + cosines))
    factors = [
        float(
            mpmath.invertlaplace(
                lambda s, e=e: 1 / (s + e * s ** (1 - GAMMA) + s ** (1 - KAPPA)), 1
            )
        )
        for e in eigenvalues.tolist()
    ]
    return idst(dst(INITIAL, 1) * factors, 1)


def source(_, y):
    u = INITIAL + y[:SIZE] + y[SIZE:]
    return np.concatenate([-MASS_LU.solve(STIFFNESS @ u), -u])


@lru_cache(maxsize=1)
def step_lu(a, b):
    return splu((1 + b) * MASS + a * STIFFNESS)


@dataclass(frozen=True)
class SparseTrapezoidal(Trapezoidal):
    def solve(self, t, y0, c, r):
        # Rounded, so that equal steps share a factorisation.
        a, b = (float(f"{weight:.12e}") for weight in (c[0], c[-1]))
        u = step_lu(a, b).solve(MASS @ (INITIAL + r[:SIZE] + r[SIZE:]))
        w = r[SIZE:] - b * u
        return np.concatenate([u - INITIAL - w, w])


def by_pycaputo(steps, grading):
    if grading == 1:
        control = make_fixed_controller(1 / steps, tstart=0.0, tfinal=1.0)
    else:
        control = make_graded_controller(0.0, 1.0, steps, r=grading)
    orders = (CaputoDerivative(GAMMA),) * SIZE + (CaputoDerivative(KAPPA),) * SIZE
    method = SparseTrapezoidal(
        ds=orders, control=control, source=source, y0=(np.zeros(2 * SIZE),), source_jac=None
    )
    for event in evolve(method, dtinit=control.dtinit):
        assert isinstance(event, StepCompleted)
    assert abs(event.t - 1) < 1e-9
    return INITIAL + event.y[:SIZE] + event.y[SIZE:]


def by_cablefx(line, steps):
    def initial(x):
        return np.interp(x[0], np.linspace(0, 1, SIZE + 2), np.pad(INITIAL, 1))

    problem = cablefx.Problem(line, gamma=GAMMA, kappa=KAPPA, initial=initial)
    u = cablefx.solve(problem, cablefx.Scheme(1.0, steps)).u
    return u.x.array[u.function_space.tabulate_dof_coordinates()[:, 0].argsort()][1:-1]


def main():
    truth, line = exact(), mesh.create_unit_interval(MPI.COMM_SELF, SIZE + 1)

    def error(u):
        return math.sqrt((u - truth) @ (MASS @ (u - truth)))

    def needed(solver):
        """The steps that should reach the target, from the order between two short runs."""
        coarse, fine = error(solver(100)), error(solver(200))
        return math.ceil(1.02 * 200 * (fine / TARGET) ** (1 / max(math.log2(coarse / fine), 0.1)))

    ours = needed(lambda steps: by_cablefx(line, steps))
    options = {r: needed(lambda steps, r=r: by_pycaputo(steps, r)) for r in (1, 1.5, 2, 2.5, 3)}
    print("pycaputo's steps by grading exponent (1 is uniform):", options)
    grading = min(options, key=options.get)
    theirs = options[grading]
    runs = (lambda: by_cablefx(line, ours), lambda: by_pycaputo(theirs, grading))
    # They take turns, because a shared machine's speed drifts.
    rounds = [[fastest(runs[0], 3), fastest(runs[1], 3)] for _ in range(5)]
    our_time, their_time = np.median(rounds, axis=0)
    print(f"cablefx: {ours} steps, error {error(runs[0]()):.2e}, {our_time:.4f} s")
    print(f"pycaputo: {theirs} steps, error {error(runs[1]()):.2e}, {their_time:.2f} s")
    report("pycaputo / cablefx", their_time / our_time, at_least=100)
