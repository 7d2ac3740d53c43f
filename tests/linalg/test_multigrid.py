"""Geometric multigrid against a factorisation."""

import numpy as np
import pytest
from helpers import changed, solve, write

import cablefx
from cablefx.linalg import solver as solvers
from cablefx.linalg.choice import method_of
from cablefx.linalg.matrix import combine
from cablefx.linalg.solver import LinearSolver, Method
from cablefx.solver.preparation import prepare

SQUARE = {
    "model": {"gamma": 0.5, "kappa": 0.8, "initial": "x < 0.5", "source": "sin(6*t)*x*y"},
    "mesh": {"shape": "rectangle", "cells": 60},
    "time": {"end": 1, "steps": 70},
    "probes": {"p": [0.3, 0.6]},
}
BOX = {"mesh": {"shape": "box", "cells": [14, 13, 11]}, "probes": {"p": [0.3, 0.6, 0.5]}}
MULTIGRID = {"petsc": {"pc_type": "mg"}}
KINDS = {
    "odd counts": {"mesh": {"cells": [67, 53]}},
    "triangles": {"mesh": {"cell": "triangle"}},
    "degree 2": {"mesh": {"cells": 31, "degree": 2}},
    "degree 3 on triangles": {"mesh": {"cells": 20, "degree": 3, "cell": "triangle"}},
    "degree 4": {"mesh": {"cells": 14, "degree": 4}},
    "stretched": {"mesh": {"size": [100, 1]}},
    "a strip": {"mesh": {"cells": [3000, 1], "size": [3000, 1]}},
    "sealed": {"boundary": {"rest": {"gradient": 0}}},
    "robin": {"boundary": {"left": {"robin": {"coefficient": 50}}}},
    "varying": {"model": {"diffusivity": "exp(4*x*y)", "capacity": "1 + y", "mu": "3*x"}},
    "hexahedra": BOX,
    "tetrahedra": changed(BOX, mesh={"cell": "tetrahedron"}),
}


def problem(**sections):
    """A step's matrix, with a rough right-hand side and a way to make solvers."""
    system = prepare(cablefx.load(write(changed(SQUARE, **sections)))).system
    terms = [(10.0, system.terms[0].matrix), (1.0, system.terms[1].matrix)]
    rhs = np.random.default_rng(0).normal(size=system.space.owned)
    rhs[system.fixed] = 0

    def solver(name, heard=None):
        method = method_of(name, system.space.layout, 30)
        warn = pytest.fail if heard is None else heard.extend
        return LinearSolver(combine(terms, system.fixed), method, 1e-10, warn)

    return rhs, solver


@pytest.mark.parametrize("kind", KINDS)
def test_multigrid_solves_in_few_iterations(kind):
    sections = KINDS[kind]
    if kind == "a strip":
        sections = sections | {"boundary": {"rest": {"gradient": 0}}}
    rhs, solver = problem(**sections)
    multigrid = solver("multigrid")
    exact = solver("cholesky").solve(rhs)
    assert np.abs(multigrid.solve(rhs) - exact).max() < 1e-8 * np.abs(exact).max()
    assert multigrid.describe() == "cg with mg"
    assert multigrid.iterations <= (45 if "degree" in kind else 25)


def test_a_rough_solve_knows_its_error():
    rhs, solver = problem(**KINDS["varying"])
    multigrid = solver("multigrid")
    multigrid.solve_roughly(rhs, 1e-2)
    other = np.roll(rhs, 7) * (rhs != 0)
    rough, bound = multigrid.solve_roughly(other, 1e-3)
    error = multigrid.matrix.norm(rough - solver("cholesky").solve(other))
    assert 1e-6 * multigrid.matrix.norm(rough) < error <= bound < 2 * error


def test_multigrid_gives_way_and_says_so():
    rhs, solver = problem(model={"diffusivity": "10^(6*sin(97*x)*sin(89*y))"})
    heard = []
    multigrid = solver("multigrid", heard)
    exact = solver("cholesky").solve(rhs)
    assert np.abs(multigrid.solve(rhs) - exact).max() < 1e-6 * np.abs(exact).max()
    assert multigrid.describe() == "cholesky (mumps)"
    assert "multigrid converged badly" in heard[0]


def test_mumps_gets_more_workspace_when_it_runs_out(monkeypatch):
    rhs, solver = problem()
    exact = solver("cholesky")
    cramped = method_of("mumps", prepare(cablefx.load("case.toml")).system.space.layout, 30).options
    cramped = Method({**cramped, "mat_mumps_icntl_14": -90})
    retried = LinearSolver(combine([(1.0, exact.matrix)]), cramped, 1e-10)
    np.testing.assert_allclose(retried.solve(rhs), exact.solve(rhs), rtol=0, atol=1e-10)
    monkeypatch.setattr(solvers, "_MUMPS_WORKSPACE", ())
    with pytest.raises(cablefx.RunError, match="out of memory or workspace"):
        LinearSolver(combine([(1.0, exact.matrix)]), cramped, 1e-10)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("kind", ["odd counts", "varying"])
def test_the_bound_stays_true_with_rough_solves(kind, tolerance):
    case = changed(SQUARE, **KINDS[kind])
    loaded = cablefx.load(write(case))
    mass = prepare(loaded).system.mass
    exact = [s.u.x.array for s in cablefx.evolve(loaded, engine="direct")]
    options = {"engine": "reduced", "solver_tolerance": tolerance, **MULTIGRID}
    fast = [s.u.x.array for s in cablefx.evolve(loaded, **options)]
    error = max(mass.norm(a - b) for a, b in zip(exact, fast, strict=True))
    estimate = cablefx.solve(loaded, **options).summary["error_estimate"]
    assert error / max(map(mass.norm, exact)) <= estimate <= tolerance


def test_a_compressed_run_by_multigrid_meets_its_tolerance():
    exact = solve(SQUARE, solver={"engine": "direct"}).probes["p"]
    fast = solve(SQUARE, solver={"engine": "compressed", **MULTIGRID}).probes["p"]
    np.testing.assert_allclose(fast, exact, rtol=0, atol=1e-8)
