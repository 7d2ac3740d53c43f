"""Both rules of growth on any number of matrices, against dense NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from petsc4py import PETSc
from scipy import sparse

from cablefx.linalg.matrix import Matrix
from cablefx.linalg.solver import LinearSolver, Method
from cablefx.reduction.convolution import Convolution
from cablefx.reduction.many_poles import Convergence, ManyPoleSpace, ShiftedSystems
from cablefx.reduction.one_pole import OnePoleSpace

SIZE = 80
X = np.linspace(0, 1, SIZE)
SLOPES = np.diff(np.eye(SIZE), axis=0)
# M and K, and then semidefinite ones: a leak on one half, a stiffness on the other, a point leak.
DENSE = np.array(
    [
        np.eye(SIZE) / SIZE,
        SLOPES.T @ SLOPES * SIZE,
        np.diag(X < 0.5) * 9 / SIZE,
        SLOPES.T * (X[1:] > 0.5) @ SLOPES * SIZE,
        np.diag(X == 0) * 2.0,
    ]
)
ORDERS = np.array([1, 0.5, 0.2, 0.7, 0])
LOADS = np.array([X == 1, np.cos(3 * X) / SIZE])
NONE_FIXED = np.zeros(0, dtype=int)

pytestmark = pytest.mark.parametrize("count", [2, 3, 5])


def matrix(dense):
    rows = sparse.csr_array(dense)
    csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    return Matrix(PETSc.Mat().createAIJ(dense.shape, csr=csr), is_symmetric=True)


def solver_for(weights):
    total = np.tensordot(weights, DENSE[: len(weights)], 1)
    return LinearSolver(matrix(total), Method({"pc_type": "lu"}), 1e-14)


def assert_projects(space, vectors, count):
    assert_allclose(space.galerkin.matrices, vectors @ DENSE[:count] @ vectors.T, atol=1e-9)
    assert_allclose(space.galerkin.loads, vectors @ LOADS.T, atol=1e-12)


def test_many_poles_solve_every_shifted_system(count):
    symbols = (1j * np.geomspace(0.1, 1e4, 30))[:, None] ** ORDERS[:count]
    amplitudes = np.tile(np.eye(2), (30, 1, 1))
    systems = ShiftedSystems(symbols, amplitudes, np.ones((30, 2)), np.ones(30, dtype=bool))
    space = ManyPoleSpace([matrix(a) for a in DENSE[:count]], LOADS, NONE_FIXED, solver_for, SIZE)

    def judge(responses, change):
        share = np.abs(change).max() / np.abs(responses).max()
        return Convergence(share / 1e-7, share)

    responses, worst = space.refine(systems, judge)
    exact = np.linalg.solve(np.tensordot(symbols, DENSE[:count], 1), LOADS.T[None])
    assert worst <= 1
    assert space.size < SIZE
    assert_allclose(space.vectors.T @ responses, exact, rtol=0, atol=1e-7 * np.abs(exact).max())
    space.drop_trial_vectors()
    assert space.size < responses.shape[1]
    assert_projects(space, space.vectors, count)


def test_one_pole_projects_every_matrix(count):
    run = Convolution([matrix(a) for a in DENSE[:count]], NONE_FIXED, list(LOADS), *[None] * 7)
    shift = np.array([7.0, 1.0, 2.0, 0.5, 3.0])[:count]
    space = OnePoleSpace(run, np.ones(2), shift, solver_for(shift), SIZE)
    space.accept(space.accept(space.accept(np.eye(2), 0.0), 0.0), 0.0)
    assert space.size == 6
    assert_projects(space, space.combine(np.eye(6), is_last_use=True), count)
