"""The first steps, which the starting weights couple: Σ_i Σ_j coupling[i, n, j] A_i w^j = rhs^n.

Throughout, `coupling` is (i, step, step), and `rhs` and the result are (step, unknown).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from cablefx.linalg.matrix import Matrix
from cablefx.linalg.solver import LinearSolver, Method, Options
from cablefx.support.arrays import Array
from cablefx.support.errors import RunError
from cablefx.support.scaling import unit_of

# The coupled system is neither symmetric nor well conditioned.
_PIVOTED_LU: Options = {
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_cntl_1": 0.5,  # A pivot must be at least half of the largest candidate.
    "mat_mumps_icntl_10": -2,  # Two steps of iterative refinement.
    "mat_mumps_icntl_14": 200,  # Per cent of extra workspace, for the fill that pivoting adds.
}
# Rounding. It counts only if PETSc's options turn the factorisation into an iteration.
_LU_TOLERANCE = 1e-14
# The starting weights magnify the error of these steps, so GMRES aims near rounding...
_GMRES_AIM = 1e-13
# ...and a residual that stalls is accepted up to a hundredth of the default solver.tolerance.
_GMRES_ACCEPTED = 1e-10
# A restart discards what GMRES has learnt, so it comes late; after four cycles it has stalled.
_GMRES_RESTART = 100
_GMRES_ITERATIONS = 4 * _GMRES_RESTART
# So small that only the relative tolerance counts.
_NO_ABSOLUTE_TOLERANCE = 1e-300


def solve_dense(coupling: Array, matrices: Array, rhs: Array) -> Array:
    """Solve the coupled first steps for small dense `matrices`, given as (i, row, column)."""
    system = np.einsum("inj,iab->najb", coupling, matrices).reshape(rhs.size, rhs.size)
    return np.linalg.solve(system, rhs.ravel()).reshape(rhs.shape)


def solve_by_lu(coupling: Array, matrices: Sequence[Matrix], fixed: Array, rhs: Array) -> Array:
    """Solve the coupled first steps by one LU factorisation, with 0 at the `fixed` unknowns."""
    steps = len(rhs)
    fixed_rows = (steps * fixed[:, None] + np.arange(steps)).ravel()
    whole = _assemble(coupling, matrices, fixed_rows)
    interleaved = rhs.T.flatten()
    interleaved[fixed_rows] = 0
    solver = LinearSolver(whole, Method(_PIVOTED_LU), _LU_TOLERANCE)
    w = solver.solve(interleaved).reshape(-1, steps).T
    solver.destroy()
    return w


def _assemble(coupling: Array, matrices: Sequence[Matrix], fixed_rows: Array) -> Matrix:
    """Assemble Σ_i A_i ⊗ coupling[i]. Each unknown's steps are adjacent, so stay on its rank."""
    from scipy import sparse

    steps = coupling.shape[1]
    comm = matrices[0].petsc.comm
    owned, total = matrices[0].petsc.getSizes()[0]

    def product(matrix: Matrix, weights: Array) -> sparse.bsr_array:
        row_starts, columns, values = matrix.petsc.getValuesCSR()
        own_rows = sparse.csr_array((values, columns, row_starts), (owned, total))
        return sparse.kron(matrix.unit * own_rows, weights, "bsr")

    rows = sparse.csr_array(sum(product(*pair) for pair in zip(matrices, coupling, strict=True)))
    sizes = (steps * owned, steps * total)
    csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    whole = PETSc.Mat().createAIJ((sizes, sizes), csr=csr, comm=comm)
    diagonal = unit_of(comm.tompi4py(), rows.data)  # As large as the other rows' entries.
    first_row = whole.getOwnershipRange()[0]
    whole.zeroRowsColumns((fixed_rows + first_row).astype(PETSc.IntType), diagonal)
    return Matrix(whole, is_symmetric=False)


@dataclass(frozen=True, eq=False)
class _Preconditioned:
    """The coupled first steps' operator, then a solve of each step, as a matrix for PETSc."""

    coupling: Array
    matrices: Sequence[Matrix]
    solve_step: Callable[[Array], Array]

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        w = x.array_r.reshape(self.coupling.shape[1], -1)
        terms = []
        for matrix, derivatives in zip(self.matrices, self.coupling @ w, strict=True):
            terms.append([matrix @ derivative for derivative in derivatives])
        y.array[:] = np.ravel([self.solve_step(row) for row in np.sum(terms, axis=0)])


def solve_by_gmres(
    coupling: Array, matrices: Sequence[Matrix], step: Callable[[Array], Array], rhs: Array
) -> Array:
    """Solve the coupled first steps by GMRES, preconditioned by an ordinary `step`'s solve."""
    comm = matrices[0].petsc.comm
    sizes = (rhs.size, PETSc.DETERMINE)
    context = _Preconditioned(coupling, matrices, step)
    operator = PETSc.Mat().createPython((sizes, sizes), context, comm=comm).setUp()
    solution, load = operator.createVecs()
    load.array[:] = np.ravel([step(row) for row in rhs])
    unit = unit_of(comm.tompi4py(), load.array_r)  # GMRES squares the load.
    load.scale(1 / unit)

    ksp = PETSc.KSP().create(comm)
    ksp.setOperators(operator)
    ksp.setType("gmres")
    ksp.setGMRESRestart(_GMRES_RESTART)
    ksp.getPC().setType("none")
    ksp.setTolerances(rtol=_GMRES_AIM, atol=_NO_ABSOLUTE_TOLERANCE, max_it=_GMRES_ITERATIONS)
    ksp.solve(load, solution)
    is_solved = ksp.getResidualNorm() <= _GMRES_ACCEPTED * load.norm()
    ksp.destroy()
    if not is_solved:
        raise RunError(
            "the linear solve for the coupled first steps failed. "
            'List fewer in time.exponents, or use start = "averaged".'
        )
    return unit * np.array(solution.array_r).reshape(rhs.shape)
