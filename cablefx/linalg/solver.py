"""A linear solver, with a guard on every solve."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from petsc4py import PETSc

from cablefx.linalg import multigrid
from cablefx.linalg.matrix import Matrix, require_symmetric
from cablefx.linalg.transforms.preconditioner import Transforms, transforms_for
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError, RunError
from cablefx.support.parallel import largest
from cablefx.support.scaling import unit_of

type Option = str | float | None
type Options = Mapping[str, Option]

_FACTORISATIONS = ("lu", "cholesky", "redundant", "telescope")
_WITHOUT_SYMMETRY: dict[Option, str] = {"cholesky": "lu", "icc": "ilu", "cg": "gmres"}
_MOST_ITERATIONS = 10_000
# Multigrid gains a digit in each iteration. One that needs this many has lost its advantage.
_PATIENCE = 60
# Multigrid solves in the time of so many iterations with transforms.
_PATIENCE_WITH_TRANSFORMS = 16
# A solve this accurate takes enough iterations to find the lowest eigenvalue.
_FIRST_ACCURACY = 1e-10
# A factorisation leaves a residual of a few roundings. This is far above those.
_EXACT = 1e-10
# Percentages by which MUMPS may outgrow its own estimate of its workspace, in the order of trial.
_MUMPS_WORKSPACE = (200, 1000)
_PETSC_OUT_OF_MEMORY = 55
_FACTOR_OUT_OF_MEMORY = PETSc.PC.FailedReason.FACTOR_OUTMEMORY
_prefixes = (f"cablefx{number}_" for number in itertools.count())


@dataclass(frozen=True)
class Method:
    """A way to solve linear systems with PETSc.

    Attributes:
        options: PETSc's.
        lattice: Gives geometric multigrid its levels, or the transforms their axes.
        fallback: Takes over if this one converges badly, or does not suit the matrix.
        transforms: Asks for fast transforms: only if they are "exact", or also if they are "close"
            enough to precondition CG.
    """

    options: Options
    lattice: multigrid.Lattice | None = None
    fallback: "Method | None" = None
    transforms: Literal["exact", "close"] | None = None

    def without_symmetry(self) -> "Method":
        """The same method for a matrix that is not symmetric: LU for Cholesky, GMRES for CG."""
        options = {
            key: _WITHOUT_SYMMETRY.get(value, value)
            for key, value in self.options.items()
            if value != "natural"  # Only CG has that norm.
        }
        if options.get("pc_type") not in _FACTORISATIONS:
            options.setdefault("ksp_type", "gmres")
        return replace(self, options=options)


class LinearSolver:
    """One factorisation or preconditioner, for any number of right-hand sides.

    Args:
        matrix: It belongs to the solver from now on.
        tolerance: Of an iterative solve, relative to the solution.
        warn: Hears of a change of method.

    Attributes:
        solves, iterations: Their totals so far.
    """

    def __init__(
        self,
        matrix: Matrix,
        method: Method,
        tolerance: float,
        warn: Callable[[Iterable[str]], None] = lambda _: None,
    ) -> None:
        self.matrix = matrix.normalised()
        self.comm = matrix.petsc.comm.tompi4py()
        self.solves = 0
        self.iterations = 0
        self._tolerance = tolerance
        self._warn = warn
        self._lowest_eigenvalue = np.inf
        self._transforms: Transforms | None = None
        self._start(method)

    def _start(self, method: Method) -> None:
        if method.transforms:
            assert method.lattice
            assert method.fallback
            must_be_exact = method.transforms == "exact"
            self._transforms = transforms_for(
                self.matrix, method.lattice, must_be_exact=must_be_exact
            )
            self._fitted_state = self.matrix.petsc.stateGet()
            if not self._transforms:
                method = method.fallback
        self._use(method)

    def _stop(self) -> None:
        self._ksp.destroy()
        if self._transforms:
            self._transforms.free()
            self._transforms = None

    def _use(self, method: Method) -> None:
        if not self.matrix.is_symmetric:
            method = method.without_symmetry()
        self._method = method
        self._ksp = self._set_up(method.options)
        for percentage in _MUMPS_WORKSPACE:
            if not self._lacks_workspace():
                break
            self._ksp.destroy()
            self._ksp = self._set_up({**method.options, "mat_mumps_icntl_14": percentage})
        if self._lacks_workspace():
            raise RunError(
                "the factorisation ran out of memory or workspace. Use more machines, or set "
                'pc_type = "gamg" in solver.petsc.'
            )
        self.is_iterative: bool = self._ksp.getType() != "preonly"
        self._is_trusted = self.is_iterative
        self._description = self._describe()

    def _lacks_workspace(self) -> bool:
        is_short = self._ksp.getPC().getFailedReason() == _FACTOR_OUT_OF_MEMORY
        return bool(largest(self.comm, np.array(float(is_short))))

    def _set_up(self, options: Options) -> PETSc.KSP:
        method = self._method
        ksp = PETSc.KSP().create(self.matrix.petsc.comm)
        ksp.setOperators(self.matrix.petsc)
        ksp.setOptionsPrefix(prefix := next(_prefixes))
        is_exact = options.get("pc_type") in _FACTORISATIONS
        most = _PATIENCE if method.fallback else _MOST_ITERATIONS
        if self._transforms:
            is_exact, most = self._transforms.is_exact, _PATIENCE_WITH_TRANSFORMS
            ksp.getPC().setType("python")
            ksp.getPC().setPythonContext(self._transforms)
            if not is_exact:
                ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        elif method.lattice:
            multigrid.install(ksp.getPC(), self.matrix, method.lattice)
        ksp.setType("preonly" if is_exact else "cg")
        ksp.setTolerances(rtol=self._tolerance, atol=np.finfo(float).tiny, max_it=most)
        database = PETSc.Options(prefix)
        try:
            for key, value in options.items():
                database[key] = value
            ksp.setFromOptions()
            ksp.setComputeSingularValues(bool(method.lattice))
            ksp.setUp()
        except PETSc.Error as error:
            if error.ierr == _PETSC_OUT_OF_MEMORY:
                raise MemoryError from None
            reason = str(error).splitlines()[-1].partition("] ")[2]
            raise InputError(
                f"solver.petsc: PETSc cannot set up {dict(options)}: {reason}. "
                "Choose other options."
            ) from None
        finally:
            for key in options:
                del database[key]
        return ksp

    def replace(self, matrix: Matrix) -> None:
        """Solve with another matrix of the same sparsity from now on, keeping any ordering."""
        if self.matrix.is_symmetric:
            require_symmetric([matrix], self.describe())
        matrix.petsc.copy(self.matrix.petsc, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        self.matrix.petsc.scale(matrix.unit / self.matrix.unit)
        if self._method.lattice:  # Its coarse matrices or its transforms are ours to make.
            self._stop()
            self._start(self._method)

    def describe(self) -> str:
        """Name the linear solver and its preconditioner as PETSc does."""
        return self._description

    def _describe(self) -> str:
        pc = self._ksp.getPC()
        package = pc.getFactorSolverType() if pc.getType() in ("lu", "cholesky") else None
        method = f"{pc.getType()} ({package})" if package else str(pc.getType())
        if self._transforms:
            method = "fast transforms"
        return f"{self._ksp.getType()} with {method}" if self.is_iterative else method

    def solve(self, b: Array, guess: Array | None = None) -> Array:
        """Solve for a right-hand side that is zero at the fixed unknowns."""
        self._notice_changes()
        x, _ = self._solve(b, guess)
        return x

    def solve_roughly(self, b: Array, tolerance: float) -> tuple[Array, float]:
        """Solve to a looser `tolerance` if the error can then be told, and else as accurately as
        the solver was made to, whatever its options said.

        Returns:
            The solution, and the norm sqrt(e·A e) of its error e; 0 after an accurate solve.
        """
        self._notice_changes()
        if not np.isfinite(self._lowest_eigenvalue):
            tolerance = min(tolerance, _FIRST_ACCURACY)
        loosest = tolerance if self._measures_error() else 0
        usual = self._ksp.rtol
        self._ksp.setTolerances(rtol=max(loosest, self._tolerance))
        x, load_unit = self._solve(b, None)
        self._ksp.setTolerances(rtol=usual)
        if not self._measures_error() or not self._ksp.getIterationNumber():
            return x, 0.0
        # With P the preconditioner, CG reports sqrt(r·P r), and e·A e ≤ r·P r / λ_min(P A).
        _, lowest = self._ksp.computeExtremeSingularValues()
        self._lowest_eigenvalue = min(self._lowest_eigenvalue, lowest)
        scale = load_unit / np.sqrt(self.matrix.unit * self._lowest_eigenvalue)
        return x, float(scale * self._ksp.getResidualNorm())

    def _notice_changes(self) -> None:
        """Once the matrix is changed in place, transforms fitted to it are at best close."""
        if self.is_iterative or not self._transforms:
            return
        if self.matrix.petsc.stateGet() == self._fitted_state:
            return
        if self._method.transforms == "exact":
            self._fall_back()
        else:
            self._transforms.is_exact = False
            self._ksp.destroy()
            self._use(self._method)

    def _measures_error(self) -> bool:
        is_natural = self._ksp.getNormType() == PETSc.KSP.NormType.NATURAL
        return bool(self._method.lattice) and self._ksp.getType() == "cg" and is_natural

    def _solve(self, b: Array, guess: Array | None) -> tuple[Array, float]:
        """Solve A x = b. Return x, and the factor by which `b` was divided for PETSc."""
        use_guess = self.is_iterative and guess is not None
        load_unit = unit_of(self.comm, b) if self.is_iterative else 1.0  # Its norms square b.
        unit = load_unit / self.matrix.unit
        x = np.asarray(guess) / unit if use_guess else np.empty(len(b))
        self._ksp.setInitialGuessNonzero(use_guess)
        with self.matrix.vectors(b if load_unit == 1 else b / load_unit, x) as (rhs, solution):
            self._ksp.solve(rhs, solution)
        reason = self._ksp.getConvergedReason()
        self.iterations += self._ksp.getIterationNumber()
        if reason < 0 and self._method.fallback and np.isfinite(largest(self.comm, b)):
            self._fall_back()
            return self._solve(b, guess)
        self.solves += 1
        if reason < 0:
            names = {v: k for k, v in vars(PETSc.KSP.ConvergedReason).items() if isinstance(v, int)}
            raise RunError(
                f"the linear solve by {self.describe()} failed ({names.get(reason, reason)}). "
                "Check the data for huge values, or choose another solver in solver.petsc."
            )
        if unit != 1:
            x *= unit
        if not self._is_trusted:
            self._check(b, x)
        return x, load_unit

    def _fall_back(self) -> None:
        failed = self._method
        assert failed.fallback
        self._stop()
        self._lowest_eigenvalue = np.inf
        self._start(failed.fallback)
        if failed.transforms:  # They were only worth a try.
            return
        self._warn(
            [
                "geometric multigrid converged badly, as it can on stretched cells or with "
                f"coefficients that jump, so {self.describe()} took over"
            ]
        )

    def _check(self, b: Array, x: Array) -> None:
        """Refuse an `x` that misses A x = b: PETSc takes any preconditioner alone for exact."""
        size = largest(self.comm, self.matrix.diagonal() * x) + largest(self.comm, b)
        self._is_trusted = size > 0
        if largest(self.comm, b - self.matrix @ x) > _EXACT * size:
            raise RunError(
                f"the linear solve by {self.describe()} alone is not exact. "
                'Set ksp_type = "cg" in solver.petsc.'
            )

    def destroy(self) -> None:
        """Free the matrix and its factorisation or preconditioner, on all ranks together."""
        self._stop()
        self.matrix.petsc.destroy()
