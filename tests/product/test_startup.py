"""A small run loads only what it needs."""

import numpy as np
import pytest
import scipy.linalg
from helpers import ROOT, python

from cablefx.support import lapack

UNNEEDED = (
    "gmsh",
    "matplotlib",
    "meshio",
    "scipy",
    "sympy",
    "cablefx.geometry.files",
    "cablefx.geometry.repair",
    "cablefx.neuron.asc",
    "cablefx.plots",
    "cablefx.solver.laplace.inversion",
    "cablefx.solver.subdivision",
    "cablefx.studies",
    "cablefx.tables.files",
)


def test_a_small_neuron_loads_no_more_than_it_needs():
    script = """import sys
from cablefx.run import main
assert main(["run", sys.argv[1], "--quiet"]) == 0
print(*sys.modules)
import scipy.linalg
assert scipy.linalg.det(scipy.linalg.inv([[1, 2], [0, 4]])) == 0.25"""
    done = python("-c", script, ROOT / "demos" / "branched-cell.toml")
    assert done.returncode == 0, done.stderr
    assert [name for name in done.stdout.split() if name.startswith(UNNEEDED)] == []


def test_the_lapack_routines_agree_with_scipys_public_ones():
    matrix = np.random.default_rng(0).normal(size=(9, 6))
    triangle, pivots = scipy.linalg.qr(matrix, mode="r", pivoting=True)
    assert lapack.pivot_order(matrix).tolist() == pivots.tolist()
    assert triangle[:6] @ lapack.solve_upper(triangle[:6], matrix[0]) == pytest.approx(matrix[0])
    with pytest.raises(np.linalg.LinAlgError):
        lapack.solve_upper(np.zeros((2, 2)), np.ones(2))
