"""The time to reach an error on 1,000 unknowns, beside pycaputo in its best form.

pycaputo solves u = u0 + v + w with D^γ v = -M⁻¹Ku and D^κ w = -μ²u (Caputo derivatives) by its
trapezoidal method on graded steps. Both are compared with the exact solution of the same system of
ODEs. The error is the largest over a contender's outputs, of which both have as many.
"""

import math
import os
import subprocess
import sys
import tempfile
from functools import cache, partial
from pathlib import Path

import mpmath
import numpy as np
import tomli_w
from dolfinx import mesh
from mpi4py import MPI
from scipy.fft import dst, idst

import cablefx
from benchmarks.measure import cpu_seconds, in_turns, process_seconds, report, run
from benchmarks.pycaputo_run import GAMMA, INITIAL, KAPPA, MASS, SIZE, H, X, by_pycaputo
from benchmarks.tolerances import TOLERANCES, solving_seconds
from cablefx.model.case import Case

# Of M⁻¹K, for the sine modes. 2 sin²(πx/2) is 1 - cos(πx) without its cancellation.
EIGENVALUES = 12 * np.sin(np.pi * X / 2) ** 2 / (H**2 * (2 + np.cos(np.pi * X)))
# Talbot's rule gains 0.6 digits a node, until rounding stops it near this many.
TALBOT_NODES = 20

# The L2 error to reach, the rounds of timing, and the least lead that is a target.
CONTESTS = ((1e-3, 5, None), (4e-6, 1, 100))
GRADINGS = (3, 3.5, 4, 5)  # t_n = (n/N)^r
# Each grading is tried with this many steps, and the rest is foretold by its second order.
PILOT_STEPS = 32
# pycaputo loses accuracy with a much shorter first step: its error is 1e-4 with one of 5e-12.
SHORTEST_STEP = 1e-10
# The search for the fewest steps ends when the error is above this share of the target.
CLOSE_ENOUGH = 0.9


def transform(s, eigenvalue):
    """The Laplace transform of a sine mode that starts at 1."""
    return 1 / (s + eigenvalue * s ** (1 - GAMMA) + s ** (1 - KAPPA))


def decay(t):
    """What is left of each mode at t > 0, by the fixed Talbot rule."""
    angles = np.arange(1, TALBOT_NODES) * np.pi / TALBOT_NODES
    cotangents = 1 / np.tan(angles)
    radius = 0.4 * TALBOT_NODES / t
    s = radius * np.append(1, angles * (cotangents + 1j))
    slopes = np.append(0.5, 1 + 1j * (angles + (angles * cotangents - 1) * cotangents))
    weights = radius / TALBOT_NODES * np.exp(s * t) * slopes
    return (transform(s, EIGENVALUES[:, None]) @ weights).real


def check_reference():
    differences = [
        decay(t)[mode] - mpmath.invertlaplace(partial(transform, eigenvalue=EIGENVALUES[mode]), t)
        for t in (1e-9, 1e-3, 1)
        for mode in (0, 30, SIZE - 1)
    ]
    report("reference less mpmath's", float(max(map(abs, differences))), at_most=1e-10)


@cache
def line():
    return mesh.create_unit_interval(MPI.COMM_SELF, SIZE + 1)


def problem():
    def initial(x):
        return np.interp(x[0], np.linspace(0, 1, SIZE + 2), np.pad(INITIAL, 1))

    return cablefx.Problem(line(), gamma=GAMMA, kappa=KAPPA, initial=initial)


def by_cablefx(steps, tolerance):
    """Yield t and u at every output."""
    interior = None
    for state in cablefx.evolve(problem(), cablefx.Scheme(1.0, steps, tolerance=tolerance)):
        if interior is None:
            interior = state.u.function_space.tabulate_dof_coordinates()[:, 0].argsort()[1:-1]
        yield state.t, state.u.x.array[interior]


@cache
def error(solver, steps, option):
    """The largest L2 error over the outputs."""
    modes = dst(INITIAL, 1)
    gaps = (u - idst(modes * decay(t), 1) for t, u in solver(steps, option) if t > 0)
    return np.sqrt(np.max([gap @ (MASS @ gap) for gap in gaps]))


def pycaputo_setting(target):
    """About the fewest steps that reach `target`, and their grading."""

    def foretold(steps, grading):
        return math.ceil(steps * math.sqrt(error(by_pycaputo, steps, grading) / target))

    guesses = [(foretold(PILOT_STEPS, grading), grading) for grading in GRADINGS]
    steps, grading = min((n, r) for n, r in guesses if n**-r >= SHORTEST_STEP)
    if error(by_pycaputo, steps, grading) < CLOSE_ENOUGH * target:
        steps = foretold(steps, grading)
    if error(by_pycaputo, steps, grading) > target:
        steps = math.ceil(foretold(steps, grading) / CLOSE_ENOUGH**0.25)
    return steps, grading


def exhaust(solver, steps, option):
    for _ in solver(steps, option):
        pass


def our_process(steps, tolerance):
    """The command, on the same problem. It writes the field at 20 of the outputs."""
    case = {
        "model": {"gamma": GAMMA, "kappa": KAPPA, "initial": "4*x*(1 - x)"},
        "mesh": {"shape": "interval", "cells": SIZE + 1},
        "time": {"end": 1, "steps": steps, "tolerance": tolerance},
    }
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "line.toml").write_text(tomli_w.dumps(case))
        run(case=Path(folder, "line.toml"))


def their_process(steps, grading):
    command = [sys.executable, "-m", "benchmarks.pycaputo_run", str(steps), str(grading)]
    # Without these, half of its time goes on memory that the allocator returns after each step.
    keeping = dict.fromkeys(("MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"), str(10**9))
    subprocess.run(command, check=True, timeout=3000, env=os.environ | keeping)


def contest(target, rounds, lead):
    steps, grading = pycaputo_setting(target)
    enough = (each for each in TOLERANCES if error(by_cablefx, steps, each) <= target)
    tolerance = next(enough, TOLERANCES[-1])
    case = Case(problem(), cablefx.Scheme(1.0, steps, tolerance=tolerance))
    seconds = in_turns(
        {
            "pycaputo": partial(cpu_seconds, partial(exhaust, by_pycaputo, steps, grading)),
            "solving": partial(solving_seconds, case),
            "fields": partial(cpu_seconds, partial(exhaust, by_cablefx, steps, tolerance)),
            "theirs, whole": partial(process_seconds, partial(their_process, steps, grading)),
            "ours, whole": partial(process_seconds, partial(our_process, steps, tolerance)),
        },
        rounds,
    )
    theirs = error(by_pycaputo, steps, grading)
    ours = error(by_cablefx, steps, tolerance)
    print(f"An error of {target:g} at each of {steps} outputs:")
    print(f"  pycaputo (grading {grading:g}): error {theirs:.1e}, {seconds['pycaputo']:.3f} s")
    print(
        f"  cablefx (tolerance {tolerance:g}): error {ours:.1e}, {seconds['solving']:.4f} s, "
        f"or {seconds['fields']:.4f} s with assembly and every field"
    )
    whole = seconds["theirs, whole"], seconds["ours, whole"]
    print("  whole processes: pycaputo {:.2f} s, cablefx {:.2f} s".format(*whole))
    peer = seconds["pycaputo"] if theirs <= target and ours <= target else math.nan
    for name, what in (("solving", "solving"), ("fields", "with every field")):
        report(f"  pycaputo / cablefx, to {target:g}, {what}", peer / seconds[name], at_least=lead)


def main():
    check_reference()
    for target, rounds, lead in CONTESTS:
        contest(target, rounds, lead)
