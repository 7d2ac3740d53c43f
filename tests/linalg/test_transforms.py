"""Fast transforms against a factorisation. As a script, it compares them on any number of ranks."""

import numpy as np
import pytest
from helpers import changed, python, solve, write
from mpi4py import MPI

import cablefx
from cablefx.linalg.choice import method_of
from cablefx.linalg.matrix import Matrix, combine
from cablefx.linalg.solver import LinearSolver
from cablefx.linalg.transforms.waves import Waves
from cablefx.solver.preparation import prepare
from cablefx.support.parallel import from_root, largest

SQUARE = {
    "model": {"gamma": 0.5, "kappa": 0.8, "initial": "x < 0.5"},
    "mesh": {"shape": "rectangle", "cells": [47, 40]},
    "time": {"end": 1, "steps": 20},
}
SIDES = ("left", "right", "bottom", "top", "front", "back")
SEALED = {"rest": {"gradient": 0}}
LARGE = {"mesh": {"cells": [149, 140]}}
VARYING = {"model": {"diffusivity": "1 + 0.9*sin(7*x)*cos(5*y)"}}
EXACT = {
    "sealed": {"boundary": SEALED},
    "layers across x": {"model": {"diffusivity": "exp(3*x)"}},
    "layers across y": {"model": {"diffusivity": "1 + 99*(y > 0.5)"}},
    "robin": {"boundary": {"left": {"robin": {"coefficient": 50}}}},
    "a strip": {"mesh": {"cells": [300, 1]}, "boundary": SEALED},
    "fewer layers than ranks": {"mesh": {"cells": 1}, "boundary": SEALED},
}
CLOSE = {
    "varying": VARYING,
    "barely varying": {"model": {"diffusivity": "1 + 1e-7*x*y"}},
    "triangles": {"mesh": {"cell": "triangle"}},
    "robin all round": {"boundary": {"rest": {"robin": {"coefficient": 2}}}},
    "tetrahedra": {"mesh": {"shape": "box", "cells": [7, 6, 5], "cell": "tetrahedron"}},
}


class Step:
    """A step's matrix, with a rough right-hand side."""

    def __init__(self, sections, weight=10.0):
        path = from_root(MPI.COMM_WORLD, lambda: write(changed(SQUARE, **sections)))
        self.system = prepare(cablefx.load(path)).system
        self.weight = weight
        self.rhs = np.random.default_rng(0).normal(size=self.system.space.owned)
        self.rhs[self.system.fixed] = 0

    def matrix(self):
        mass, stiffness = (term.matrix for term in self.system.terms[:2])
        return combine([(self.weight, mass), (1.0, stiffness)], self.system.fixed)

    def solver(self, name="transforms", matrix=None):
        method = method_of(name, self.system.space.layout, 30)
        return LinearSolver(matrix or self.matrix(), method, 1e-12, pytest.fail)

    def check(self, solver, description):
        exact = self.solver("cholesky", combine([(1.0, solver.matrix)])).solve(self.rhs)
        error = largest(solver.comm, solver.solve(self.rhs) - exact)
        assert error < 1e-10 * largest(solver.comm, exact)
        assert solver.describe() == description


def seeded(seed):
    random = np.random.default_rng(seed)
    dim = 3 if seed % 3 == 2 else 2
    cells = random.choice([2, 3, 8, 13] if dim == 3 else [2, 5, 31, 64, 97, 360], dim).tolist()
    mesh = {"shape": "box" if dim == 3 else "rectangle", "cells": cells}
    mesh["size"] = random.uniform(0.5, 2, dim).tolist()
    sealed = {side: {"gradient": 0} for side in SIDES[: 2 * dim] if random.random() < 0.5}
    return Step({"mesh": mesh, "boundary": sealed}, 10 ** random.uniform(0, 6))


@pytest.mark.parametrize("seed", range(12))
def test_one_application_agrees_with_cholesky(seed):
    step = seeded(seed)
    step.check(step.solver(), "fast transforms")


@pytest.mark.parametrize("kind", EXACT)
def test_anything_may_vary_along_one_axis(kind):
    step = Step(EXACT[kind])
    step.check(step.solver(), "fast transforms")


@pytest.mark.parametrize("kind", CLOSE)
def test_a_close_matrix_is_iterated_on(kind):
    step = Step(CLOSE[kind])
    step.check(step.solver(), "cg with fast transforms")


@pytest.mark.ranks
@pytest.mark.parametrize("ranks", [2, 3])
def test_on_several_ranks(ranks):
    done = python("-m", "mpi4py", __file__, ranks=ranks)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("cells", [2, 7, 8, 211, 1024])
@pytest.mark.parametrize("ends", [(True, True), (True, False), (False, True), (False, False)])
def test_waves_solve_a_difference_equation(cells, ends):
    waves = Waves(cells, *ends)
    links = np.eye(cells + 1, k=1) + np.eye(cells + 1, k=-1)
    matrix = (np.diag(3 * waves.weights) - links)[waves.free, waves.free]
    loads = np.random.default_rng(0).normal(size=(2, waves.count))
    eigenvalues = 3 - 2 * np.cos(np.pi / 2 * waves.numbers / cells)
    solution = waves.synthesise(waves.analyse(loads) / eigenvalues)
    np.testing.assert_allclose(solution @ matrix, loads, rtol=0, atol=1e-12)


@pytest.mark.parametrize("boundary", [{}, SEALED, {"left": {"gradient": 0}}])
def test_a_smooth_diffusivity_takes_no_more_iterations_than_multigrid(boundary):
    step = Step(LARGE | VARYING | {"boundary": boundary})
    transforms, multigrid = step.solver(), step.solver("multigrid")
    step.check(transforms, "cg with fast transforms")
    multigrid.solve(step.rhs)
    assert transforms.iterations <= multigrid.iterations


def test_multigrid_takes_over_quietly_where_they_converge_slowly():
    step = Step(LARGE | {"model": {"diffusivity": "1 + 30*(x > 0.4)*(y > 0.3)"}})
    step.check(step.solver(), "cg with mg")


def test_an_unsymmetric_matrix_never_gets_them():
    step = Step(LARGE)
    solver = step.solver(matrix=Matrix(step.matrix().petsc, is_symmetric=False))
    assert solver.describe() == "gmres with mg"


def test_a_side_that_is_held_in_part_gets_multigrid():
    step = Step(LARGE | {"boundary": SEALED})
    held = np.flatnonzero(step.system.space.x[:, :2] @ [100, 1] < 0.5)
    step.rhs[held] = 0
    step.check(step.solver(matrix=combine([(1.0, step.matrix())], held)), "cg with mg")


def test_a_changed_matrix_is_noticed():
    step = Step({})
    solver = step.solver()
    step.check(solver, "fast transforms")
    diagonal = solver.matrix.diagonal()
    diagonal[np.flatnonzero(step.rhs)[::500]] *= 2
    solver.matrix.set_diagonal(diagonal)
    step.check(solver, "cg with fast transforms")
    step.weight = 1e4
    solver.replace(step.matrix())
    step.check(solver, "fast transforms")


@pytest.mark.parametrize("is_in_place", [True, False])
def test_in_a_long_run_cholesky_takes_over_once_they_are_not_exact(is_in_place):
    step = Step(LARGE)
    method = method_of("transforms", step.system.space.layout, 10**4)
    solver = LinearSolver(step.matrix(), method, 1e-12, pytest.fail)
    step.check(solver, "fast transforms")
    matrix = solver.matrix if is_in_place else step.matrix()
    matrix.set_diagonal(matrix.diagonal() * (1 + 1e-9 * np.abs(step.rhs)))
    if not is_in_place:
        solver.replace(matrix)
    step.check(solver, "cholesky (petsc)")


def test_the_reduced_bound_stays_true_with_rough_solves():
    loaded = cablefx.load(write(changed(SQUARE, **LARGE, **VARYING)))
    mass = prepare(loaded).system.mass
    direct = {"engine": "direct", "petsc": {"pc_type": "cholesky"}}
    reduced = {"engine": "reduced", "solver_tolerance": 1e-5}
    exact, fast = ([s.u.x.array for s in cablefx.evolve(loaded, **o)] for o in (direct, reduced))
    error = max(mass.norm(a - b) for a, b in zip(exact, fast, strict=True))
    summary = cablefx.solve(loaded, **reduced).summary
    assert "cg with fast transforms" in summary.values()
    assert error / max(map(mass.norm, exact)) <= summary["error_estimate"] <= 1e-5


def test_a_rough_solve_knows_its_error():
    step = Step(VARYING)
    solver = step.solver()
    solver.solve_roughly(step.rhs, 1e-2)
    other = np.roll(step.rhs, 7) * (step.rhs != 0)
    rough, bound = solver.solve_roughly(other, 1e-3)
    error = solver.matrix.norm(rough - step.solver("cholesky").solve(other))
    assert 1e-6 * solver.matrix.norm(rough) < error <= bound < 3 * error


@pytest.mark.parametrize(
    ("engine", "model"),
    [("reduced", {}), ("compressed", {}), ("compressed", {"reaction": "u - u^3"})],
)
def test_a_large_run_takes_them_and_agrees_with_cholesky(engine, model):
    case = changed(SQUARE, model=model, probes={"p": [0.3, 0.6]}, **LARGE)
    settings = {"engine": engine, "tolerance": 1e-10}
    found = solve(case, solver=settings)
    exact = solve(case, solver=settings | {"petsc": {"pc_type": "cholesky"}})
    assert "fast transforms" in str(found.summary)
    np.testing.assert_allclose(found.probes["p"], exact.probes["p"], rtol=0, atol=1e-9)


if __name__ == "__main__":
    for number in range(6):
        test_one_application_agrees_with_cholesky(number)
    for name in EXACT:
        test_anything_may_vary_along_one_axis(name)
    test_a_close_matrix_is_iterated_on("varying")
