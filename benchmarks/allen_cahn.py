"""Allen-Cahn's equation at an equal largest error, beside uniform steps and beside pycaputo.

Errors are against the collocation in allen_cahn_run.py, which shares nothing with a contender.
"""

import json
import math
import os
import subprocess
import sys
from dataclasses import dataclass
from functools import cache

import numpy as np
from pycaputo.controller import make_graded_controller
from pycaputo.derivatives import CaputoDerivative
from pycaputo.fode.caputo import L1, Trapezoidal
from pycaputo.stepping import evolve
from scipy.linalg.lapack import dgtsv, dpttrf, dpttrs

from benchmarks import allen_cahn_run as case
from benchmarks.measure import checkout_of, cpu_seconds, report

UNIFORM_RELEASE = "9e42d55"
SQUARE_CELLS = 200
# That release is timed on the square at these tolerances, since 1e-6 would take it minutes.
LOOSE_TOLERANCES = (1e-2, 3e-5)
# cablefx gets the first of these multiples of an error as its tolerance with which it reaches it.
MARGINS = (10, 3, 1, 0.3, 0.1)

LINE_CELLS = 999
# The error to reach, and the least lead over pycaputo that is a target.
CONTESTS = ((1e-6, 3), (1e-8, 20))
# Its explicit methods are unstable here, and its other implicit ones are of lower order.
METHODS = (Trapezoidal, L1)
GRADINGS = (1.5, 2, 2.25, 2.5, 2.75, 3, 4)  # t_n = T (n/N)^r
PILOT_STEPS = 100
# A step costs in proportion to those before it, and this many take about a minute.
MOST_STEPS = 3500
# Newton's method converges quadratically, so after a change this small only rounding is left.
LAST_CHANGE = 1e-6

ENDS_HALVED = np.r_[0.5, np.ones(LINE_CELLS - 1), 0.5]
# Tridiagonal matrices, as the diagonal and the entries beside it.
MASS = (2 / 3 * ENDS_HALVED / LINE_CELLS, np.full(LINE_CELLS, 1 / 6 / LINE_CELLS))
CONDUCTANCE = case.DIFFUSIVITY * LINE_CELLS
STIFFNESS = (2 * CONDUCTANCE * ENDS_HALVED, np.full(LINE_CELLS, -CONDUCTANCE))
MASS_FACTORS = dpttrf(*MASS)[:2]


def product(matrix, u):
    result = matrix[0] * u
    result[1:] += matrix[1] * u[:-1]
    result[:-1] += matrix[1] * u[1:]
    return result


def source(_, u):
    return u - u * u * u - dpttrs(*MASS_FACTORS, product(STIFFNESS, u))[0]


class TridiagonalNewton:
    """Solves pycaputo's step u = c source(u) + r, in place of its dense root finder."""

    def solve(self, t, y0, c, r):
        u, c = y0, np.ravel(c)[0]
        for _ in range(50):
            residual = product(MASS, u - r - c * (u - u * u * u)) + c * product(STIFFNESS, u)
            slope = 1 - c * (1 - 3 * u * u)
            below, above = (MASS[1] * part + c * STIFFNESS[1] for part in (slope[:-1], slope[1:]))
            change = dgtsv(below, MASS[0] * slope + c * STIFFNESS[0], above, residual)[3]
            u = u - change
            if np.abs(change).max() < LAST_CHANGE:
                return u
        raise RuntimeError(f"Newton's method failed in pycaputo's step to t = {t}")


@cache
def by_pycaputo(method, grading, steps):
    """The largest error and the processor time. Steps before cablefx's first output are excused."""
    control = make_graded_controller(0.0, case.END, steps, r=grading)
    solver = dataclass(frozen=True)(type("Sparse", (TridiagonalNewton, method), {}))(
        ds=(CaputoDerivative(case.GAMMA),) * (LINE_CELLS + 1),
        control=control,
        source=source,
        y0=(case.initial(LINE_CELLS),),
        source_jac=None,
    )
    events = []
    seconds = cpu_seconds(lambda: events.extend(evolve(solver, dtinit=control.dtinit)))
    assert math.isclose(events[-1].t, case.END)
    exact = case.reference(LINE_CELLS)
    counted = (event for event in events if event.t >= case.END / case.OUTPUTS)
    error = max(case.norm(event.y - exact(event.t)) for event in counted)
    return error / case.largest_norm(LINE_CELLS), seconds


def pycaputo_seconds(target):
    """The time that its best method and grading take to reach `target`, or a lower bound on it."""
    settings = [(method, grading) for method in METHODS for grading in GRADINGS]
    method, grading = min(settings, key=lambda each: by_pycaputo(*each, PILOT_STEPS)[0])

    def foretold(steps, error):
        """The steps that reach an error, at the second order, which no method exceeds."""
        return steps * math.sqrt(by_pycaputo(method, grading, steps)[0] / error)

    steps = min(math.ceil(foretold(PILOT_STEPS, target)), MOST_STEPS)
    error, seconds = by_pycaputo(method, grading, steps)
    # Rounding in its weights can stop it short of the target. That is not held against it.
    ratio = min(foretold(each, target) for each in (PILOT_STEPS, steps)) / steps
    # Its cost is between linear and quadratic in the steps, and it gets the lesser.
    needed = seconds * min(ratio, ratio**2)
    print(
        f"  pycaputo ({method.__name__}, grading {grading:g}): {steps} steps, error {error:.2e}, "
        f"{seconds:.2f} s; extrapolated in its favour, {ratio * steps:.0f} steps and {needed:.2f} s"
    )
    return needed


def cablefx_seconds(cells, dimension, target):
    """The time to reach `target`, or NaN. The tolerance is sought on the line, which is quicker."""
    tolerances = [margin * target for margin in MARGINS]
    enough = (each for each in tolerances if case.accuracy(cells, 1, each)["error"] <= target)
    tolerance = next(enough, tolerances[-1])
    error = case.accuracy(cells, dimension, tolerance)["error"]
    cost = case.cost(cells, dimension, tolerance)
    print(
        f"  cablefx (tolerance {tolerance:.2g}): error {error:.2e}, {cost['solves']} solves, "
        f"{cost['seconds']:.2f} s"
    )
    return cost["seconds"] if error <= target else math.nan


def beside_uniform_steps():
    with checkout_of(UNIFORM_RELEASE) as folder:

        def released(measure, *arguments):
            command = [sys.executable, case.__file__, measure, *map(str, arguments)]
            env = os.environ | {"PYTHONPATH": str(folder)}
            return json.loads(subprocess.check_output(command, env=env, timeout=3000))

        line = released("accuracy", SQUARE_CELLS, 1, 1e-6)
        short, long = (released("cost", SQUARE_CELLS, 2, each) for each in LOOSE_TOLERANCES)
    # This leaves out its set-up, and that shorter steps have a longer history for each solve.
    seconds = line["solves"] * (long["seconds"] - short["seconds"])
    seconds /= long["solves"] - short["solves"]
    print(f"{SQUARE_CELLS} by {SQUARE_CELLS} cells:")
    print(
        f"  {UNIFORM_RELEASE} (tolerance 1e-06): error {line['error']:.2e} and {line['solves']} "
        f"solves on the line; extrapolated in its favour to {seconds:.0f} s, from "
        f"{short['solves']} solves in {short['seconds']:.1f} s and "
        f"{long['solves']} in {long['seconds']:.1f} s on the square"
    )
    ours = cablefx_seconds(SQUARE_CELLS, 2, min(line["error"], 1e-6))
    report(f"  {UNIFORM_RELEASE} / now, Allen-Cahn", seconds / ours, at_least=15)


def beside_pycaputo():
    for target, lead in CONTESTS:
        print(f"An error of {target:g} on {LINE_CELLS + 1} unknowns:")
        ratio = pycaputo_seconds(target) / cablefx_seconds(LINE_CELLS, 1, target)
        report(f"  pycaputo / cablefx, Allen-Cahn to {target:g}", ratio, at_least=lead)


def check_reference():
    usual, finer = case.reference(LINE_CELLS), case.reference(LINE_CELLS, 3 * case.DEGREE // 2)
    gaps = [case.norm(usual(t) - finer(t)) for t in np.linspace(0, case.END, case.OUTPUTS + 1)]
    report("reference less a finer one", max(gaps), at_most=1e-10)


def main():
    check_reference()
    beside_pycaputo()
    beside_uniform_steps()
