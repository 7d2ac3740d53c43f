"""Each step of docs/error-bound.md, and the algebra beneath, against dense NumPy."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from petsc4py import PETSc
from scipy import sparse

from cablefx.fractional.weights import BDF2, Formula
from cablefx.linalg import coupled
from cablefx.linalg.matrix import Matrix
from cablefx.linalg.orthonormal import OrthonormalSet
from cablefx.linalg.solver import LinearSolver, Method
from cablefx.reduction.basis import BasisError, grow_basis
from cablefx.reduction.convolution import Convolution
from cablefx.reduction.estimate import gains
from cablefx.reduction.frequencies import Frequencies
from cablefx.reduction.one_pole import OnePoleSpace

SIZE = 60
COUNT = 41
FORMULAS = (BDF2, Formula(0.4), Formula(0.7, 0.5, "fbn"))
SCALES = np.array([(COUNT - 1) ** formula.alpha for formula in FORMULAS])
NEIGHBOURS = np.eye(SIZE, k=1) + np.eye(SIZE, k=-1)
# M, K and R of linear elements on the unit interval, with a leak that varies.
DENSE = np.array(
    [
        (4 * np.eye(SIZE) + NEIGHBOURS) / (6 * SIZE),
        (2 * np.eye(SIZE) - NEIGHBOURS) * SIZE,
        np.diag(np.linspace(0, 9, SIZE)) / SIZE,
    ]
)


def matrix(dense):
    rows = sparse.csr_array(dense)
    csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    return Matrix(PETSc.Mat().createAIJ(dense.shape, csr=csr), is_symmetric=True)


def solver_for(weights):
    return LinearSolver(matrix(np.tensordot(weights, DENSE, 1)), Method({"pc_type": "lu"}), 1e-14)


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.fixture
def run(random):
    return Convolution(
        matrices=[matrix(dense) for dense in DENSE],
        fixed=np.zeros(0, dtype=int),
        loads=list(random.normal(size=(2, SIZE))),
        sequences=random.normal(size=(COUNT, 2)),
        initial=np.zeros(SIZE),
        symbols=lambda xi: SCALES[:, None] * [formula.symbol(xi) for formula in FORMULAS],
        formulas=FORMULAS,
        starting=np.zeros((3, COUNT, 0)),
        coupling=np.zeros((3, 0, 0)),
        exponents=(),
    )


def stepped(run, vectors):
    """The Galerkin solution on the rows of `vectors`, one step at a time."""
    weights = SCALES[:, None] * [formula.weights(COUNT) for formula in FORMULAS]
    by_lag = np.tensordot(weights.T, vectors @ DENSE @ vectors.T, 1)
    loads = run.sequences @ np.array(run.loads) @ vectors.T
    steps = []
    for n, load in enumerate(loads):
        past = sum(by_lag[n - k] @ step for k, step in enumerate(steps))
        steps.append(np.linalg.solve(by_lag[0], load - past))
    return np.array(steps) @ vectors


def largest_norm(steps):
    return np.sqrt((steps @ DENSE[0] * steps).sum(axis=1).max())


def test_the_shares_add_up_to_e_times_the_mean_over_the_circle(run):
    impulse = np.eye(COUNT)[:, [-1]]
    frequencies = Frequencies(replace(run, sequences=impulse), np.ones(1))
    modulus = np.exp(-(COUNT - 1) / COUNT)
    ends_counted_twice = 1 + 2 / frequencies.circle.size
    for samples in (frequencies.fit, frequencies.check):
        expected = np.e * modulus * ends_counted_twice
        assert samples.shares.sum() == pytest.approx(expected, rel=1e-13, abs=0)


def test_the_gain_bounds_the_inverse_at_every_sample(run):
    frequencies = Frequencies(run, np.ones(len(run.loads)))
    symbols = frequencies.fit.symbols
    mass_root = np.linalg.cholesky(DENSE[0])
    shifted_root = np.linalg.cholesky(np.tensordot(frequencies.shift, DENSE, 1))
    inverses = np.linalg.inv(np.tensordot(symbols, DENSE, 1))
    exact = np.linalg.norm(mass_root.T @ inverses @ shifted_root, 2, axis=(1, 2))
    ratios = exact / gains(symbols, frequencies.shift)
    assert ratios.max() <= 1


def test_the_gain_of_two_symbols_at_a_right_angle():
    # ψ = π/4 gives p = (8, 1) / √2. With s = (4, 1), m = 1/√2, so p_M m = 4.
    gain = gains(np.array([[8j, 1]]), np.array([4.0, 1.0]))
    assert gain == pytest.approx([1 / 2], rel=1e-14, abs=0)


def test_the_pending_directions_give_the_residuals_norm_without_a_solve(run, random):
    shift = np.array([7.0, 1.0, 2.0])
    shifted = np.tensordot(shift, DENSE, 1)
    space = OnePoleSpace(run, np.ones(2), shift, solver_for(shift), 30)
    space.accept(space.accept(np.eye(2), 0.0), 0.0)
    galerkin = space.galerkin
    remainder = space.remainder()
    vectors = space.combine(np.eye(4), is_last_use=True)
    assert_allclose(vectors @ shifted @ vectors.T, np.eye(4), rtol=0, atol=1e-12)
    assert_allclose(galerkin.matrices, vectors @ DENSE @ vectors.T, rtol=0, atol=1e-12)

    symbols = random.uniform(1, 5, 3)
    y = np.linalg.solve(np.tensordot(symbols, galerkin.matrices, 1), galerkin.loads[:, 0])
    residual = run.loads[0] - np.tensordot(symbols, DENSE, 1) @ vectors.T @ y
    expected = np.sqrt(residual @ np.linalg.solve(shifted, residual))
    pending = remainder.loads[:, 0] - np.tensordot(symbols, remainder.matrices, 1) @ y
    assert np.linalg.norm(pending) == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-5])
def test_a_basis_meets_its_estimate(run, tolerance):
    basis = grow_basis(run, solver_for, tolerance, 100)
    exact = stepped(run, np.eye(SIZE))
    error = largest_norm(stepped(run, basis.vectors) - exact) / largest_norm(exact)
    assert len(basis.vectors) < SIZE
    assert 1e-12 < error <= basis.estimate <= tolerance


@pytest.mark.parametrize("unit", [2.0**-600, 2.0**600])
def test_the_size_of_the_loads_changes_nothing(run, unit):
    scaled = replace(run, loads=[unit * load for load in run.loads])
    basis = grow_basis(scaled, solver_for, 1e-4, 100)
    assert np.array_equal(basis.vectors, grow_basis(run, solver_for, 1e-4, 100).vectors)
    assert np.array_equal(scaled.loads, unit * np.array(run.loads))


def test_loads_that_never_act_need_no_vectors(run):
    basis = grow_basis(replace(run, sequences=0 * run.sequences), solver_for, 1e-8, 100)
    assert basis.vectors.shape == (0, SIZE)
    assert basis.estimate == 0


def test_too_little_room_is_refused(run):
    with pytest.raises(BasisError, match="limit of 6 vectors"):
        grow_basis(run, solver_for, 1e-8, 6)


def test_an_orthonormal_set_adds_only_what_it_lacks(random):
    inner = matrix(DENSE[0])
    frame = OrthonormalSet(inner.petsc.comm.tompi4py(), inner, 5)
    first, second = random.normal(size=(2, SIZE))
    for vector, size in [(first, 1), (0 * first, 1), (3 * first, 1), (first + 1e-9 * second, 2)]:
        coordinates = frame.express(vector)
        assert frame.size == size
        assert_allclose(coordinates[:size] @ frame.vectors, vector, rtol=0, atol=1e-13)
    assert_allclose(frame.vectors @ DENSE[0] @ frame.vectors.T, np.eye(2), rtol=0, atol=1e-14)


def test_each_coupled_solver_finds_the_steps_that_made_the_loads(run, random):
    coupling = SCALES[:, None, None] * (np.eye(3) + 0.1 * random.normal(size=(3, 3, 3)))
    w = random.normal(size=(3, SIZE))
    w[:, 5] = 0
    rhs = (coupling @ w @ DENSE).sum(axis=0)
    solutions = [
        coupled.solve_dense(coupling, DENSE, rhs),
        coupled.solve_by_lu(coupling, run.matrices, np.array([5]), rhs + np.eye(SIZE)[5]),
        coupled.solve_by_gmres(coupling, run.matrices, solver_for(SCALES).solve, rhs),
    ]
    assert_allclose(solutions, [w] * 3, rtol=0, atol=1e-10)
