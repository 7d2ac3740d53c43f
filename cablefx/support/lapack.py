"""The few routines of BLAS and LAPACK that every run needs and NumPy lacks.

They are SciPy's. But importing `scipy.linalg` takes a seventh of a small run, nearly all of it for
modules that we never call, so its compiled wrappers are loaded alone where that is possible.
"""

import importlib
import sys
from contextlib import suppress
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from types import ModuleType

import numpy as np

from cablefx.support.arrays import Array


def _wrappers(library: str) -> ModuleType:
    """Load SciPy's wrappers of "blas" or "lapack", alone or else through `scipy.linalg`."""
    scipy = find_spec("scipy")
    if scipy and scipy.origin and "scipy.linalg" not in sys.modules:
        folder = Path(scipy.origin).with_name("linalg")
        spec = PathFinder.find_spec(f"scipy.linalg._f{library}", [str(folder)])
        if spec and spec.loader:
            with suppress(ImportError):
                module = module_from_spec(spec)
                spec.loader.exec_module(module)
                sys.modules.pop(spec.name, None)  # So that SciPy imports it as usual, if at all.
                return module
    return importlib.import_module(f"scipy.linalg.{library}")


_lapack = _wrappers("lapack")
_blas = _wrappers("blas")
dgemm = _blas.dgemm
dgemv = _blas.dgemv
dnrm2 = _blas.dnrm2
dtbtrs = _lapack.dtbtrs


def add_product(target: Array, left: Array, right: Array) -> None:
    """Do target += left @ right with no temporary. `target` must be contiguous."""
    dgemm(1.0, right.T, left.T, 1.0, target.T, overwrite_c=True)


def pivot_order(matrix: Array) -> Array:
    """Return the indices of a matrix's columns in the order that a pivoted QR chooses them."""
    *_, workspace, _ = _lapack.dgeqp3(matrix, lwork=-1)
    _, pivots, *_ = _lapack.dgeqp3(matrix, lwork=int(workspace[0]))
    order: Array = pivots - 1
    return order


def solve_upper(triangle: Array, right: Array) -> Array:
    """Solve a linear system whose matrix is upper triangular."""
    solution: Array
    solution, status = _lapack.dtrtrs(triangle.T, right, lower=1, trans=1)
    if status:
        raise np.linalg.LinAlgError("the triangular matrix is singular")
    return solution
