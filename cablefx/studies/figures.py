"""The runs behind the paper's figures."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from mpi4py import MPI

from cablefx.api.calls import evolve, solve
from cablefx.expressions.parse import parse
from cablefx.model.problem import Problem
from cablefx.plots import paper
from cablefx.studies.paper import Computation
from cablefx.support.arrays import Array

NAMES = (
    "fbn-positivity.png",
    "weak-1d-error-maps.png",
    "weak-1d-error-in-time.png",
    "smooth-2d-fbt.png",
    "smooth-2d-fbn.png",
)


# The runs that the paper shows.
_WEAK = Computation(
    "weak-1d",
    "fbt",
    gamma=0.6,
    kappa=0.5,
    theta_gamma=0,
    theta_kappa=0.49,
    steps=20,
    cells=5000,
    starting_part=False,
)
_SMOOTH_FBT = Computation(
    "smooth-2d",
    "fbt",
    gamma=0.4,
    kappa=0.6,
    theta_gamma=0,
    theta_kappa=0.45,
    steps=200,
    cells=40,
    starting_part=False,
)
_SMOOTH_FBN = replace(_SMOOTH_FBT, family="fbn", kappa=0.3, theta_gamma=-0.8, theta_kappa=1)


def draw_figures(folder: Path) -> Iterator[Path]:
    """Draw each figure, on this rank alone, and yield its file."""
    positivity, maps, in_time, smooth_fbt, smooth_fbn = (folder / name for name in NAMES)
    yield paper.positivity(positivity)
    yield from _draw_weak(maps, in_time)
    yield _draw_smooth(smooth_fbt, _SMOOTH_FBT)
    yield _draw_smooth(smooth_fbn, _SMOOTH_FBN)


def _draw_weak(maps: Path, in_time: Path) -> Iterator[Path]:
    """Draw the errors of the weakly singular example, without and with the starting part."""
    runs = {
        "without the starting part": _WEAK,
        "with the starting part": replace(_WEAK, starting_part=True),
    }
    pointwise = {}
    norms = {}
    for label, run in runs.items():
        problem, scheme = run.build(MPI.COMM_SELF)
        result = solve(problem, scheme)
        x = result.u.function_space.tabulate_dof_coordinates()
        order = x[:, 0].argsort()
        errors = [
            _exact(problem, x, state.t) - state.u.x.array for state in evolve(problem, scheme)
        ]
        pointwise[label] = np.abs(errors)[:, order]
        norms[label] = np.asarray(result.errors)
    title = f"weak-1d: {_formula(_WEAK)}, {_WEAK.cells} cells, {_WEAK.steps} steps"
    yield paper.error_maps(maps, title, x[order, 0], result.times, pointwise)
    yield paper.errors_in_time(in_time, title, result.times, norms)


def _draw_smooth(path: Path, run: Computation) -> Path:
    """Draw the exact and the computed solution on the unit square, at the final time."""
    problem, scheme = run.build(MPI.COMM_SELF)
    u = solve(problem, scheme).u
    x = u.function_space.tabulate_dof_coordinates()
    positions = np.rint(x.T[:2] * run.cells)
    grid = np.lexsort(positions).reshape(run.cells + 1, -1)  # The node at each row and column.
    title = f"smooth-2d at $t = 1$: {_formula(run)}, {run.steps} steps"
    return paper.solutions(path, title, x[grid], _exact(problem, x, 1.0)[grid], u.x.array[grid])


def _formula(run: Computation) -> str:
    orders = rf"$\gamma = {run.gamma}$, $\kappa = {run.kappa}$"
    return rf"{run.family.upper()}, {orders}, $\theta = ({run.theta_gamma}, {run.theta_kappa})$"


def _exact(problem: Problem, x: Array, t: float) -> Array:
    """The exact solution at the points `x`, of shape (points, 3)."""
    node = parse(str(problem.exact), problem.names())
    coordinates = dict(zip("xyz", x.T, strict=True))
    return node.evaluate({"t": np.float64(t), **coordinates})
