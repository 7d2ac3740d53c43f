"""Allen-Cahn's equation, its reference, and one run of it by whichever cablefx is on the path.

∂^(1/2) u = a Δu + u - u³, with sealed sides, from 0.1 + 0.5 cos 3πx. On a square of bilinear cells
the solution is that of the line with as many cells.
"""

import json
import sys
import time
from functools import cache

import numpy as np
from mpi4py import MPI
from numpy.polynomial import chebyshev, legendre
from scipy.fft import dct, idct

import cablefx

GAMMA = 0.5
DIFFUSIVITY = 0.0025
END = 10.0
OUTPUTS = 50
# The reference's degree in √t. The benchmark checks it against a higher one.
DEGREE = 80
# Its iteration treats a decay of this rate implicitly, which keeps it stable where u is near ±1.
DAMPING = 1.0


def initial(cells):
    """The L2 projection of the initial value on linear elements."""
    angle = 3 * np.pi / cells
    gain = np.sinc(1.5 / cells) ** 2 * 3 / (2 + np.cos(angle))
    return 0.1 + 0.5 * gain * np.cos(angle * np.arange(cells + 1))


@cache
def reference(cells, degree=DEGREE):
    """The nodal values as a function of t, by Chebyshev collocation in √t, in which u is smooth.

    With t = r², the half integral of g is (2r/√π) ∫ g(r sin θ) sin θ dθ over (0, π/2). Cosines
    diagonalise the diffusion, and the reaction is iterated on.
    """
    nodes = chebyshev.chebpts1(degree + 1)
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, degree))
    points, weights = legendre.leggauss(2 * degree)
    sines = np.sin(np.pi / 4 * (1 + points))
    samples = chebyshev.chebvander(np.outer(1 + nodes, sines) - 1, degree)
    integral = np.sqrt(np.pi * END) / 4 * (1 + nodes[:, None]) * (weights * sines @ samples)
    integral = integral @ to_series

    angles = np.pi * np.arange(cells + 1) / cells
    rates = DIFFUSIVITY * 12 * (cells * np.sin(angles / 2)) ** 2 / (2 + np.cos(angles))
    inverses = np.linalg.inv(np.eye(degree + 1) + np.multiply.outer(rates + DAMPING, integral))
    u = start = np.tile(initial(cells), (degree + 1, 1))
    for _ in range(1000):
        modes = dct(start + integral @ ((1 + DAMPING) * u - u**3), 1)
        u, before = idct(np.einsum("kij,jk->ik", inverses, modes), 1), u
        if np.abs(u - before).max() < 1e-13:
            series = to_series @ u
            return lambda t: chebyshev.chebvander(2 * np.sqrt(t / END) - 1, degree)[0] @ series
    raise RuntimeError("the reference of Allen-Cahn's equation did not converge")


def norm(u):
    left, right = u[:-1], u[1:]
    return np.sqrt(np.mean(left**2 + left * right + right**2) / 3)


def largest_norm(cells):
    return max(norm(reference(cells)(t)) for t in np.linspace(0, END, OUTPUTS + 1))


def solve(cells, dimension, tolerance, exact=None):
    from dolfinx import mesh  # After mpi4py, which loads MPI.

    if dimension == 1:
        grid = mesh.create_unit_interval(MPI.COMM_SELF, cells)
    else:
        grid = mesh.create_unit_square(MPI.COMM_SELF, cells, cells, mesh.CellType.quadrilateral)
    problem = cablefx.Problem(
        grid,
        form="caputo",
        gamma=GAMMA,
        mu=0,
        diffusivity=DIFFUSIVITY,
        reaction="u - u^3",
        initial="0.1 + 0.5*cos(3*pi*x)",
        boundary={"rest": {"gradient": 0}},
        exact=exact,
    )
    return cablefx.solve(problem, cablefx.Scheme(END, OUTPUTS, tolerance=tolerance))


def accuracy(cells, dimension, tolerance):
    """The largest L2 error over the outputs, relative to the largest norm, and the solves."""
    nodes = np.linspace(0, 1, cells + 1)

    def exact(x, t):
        return np.interp(x[0], nodes, reference(cells)(float(t)))

    result = solve(cells, dimension, tolerance, exact)
    error = result.errors.max() / largest_norm(cells)
    return {"error": error, "solves": result.summary["linear_solves"]}


def cost(cells, dimension, tolerance):
    """The solves, and the processor time with assembly but without imports or compiling."""
    solve(20, dimension, 0.1)
    began = time.process_time()
    result = solve(cells, dimension, tolerance)
    return {"seconds": time.process_time() - began, "solves": result.summary["linear_solves"]}


if __name__ == "__main__":
    measure = {"accuracy": accuracy, "cost": cost}[sys.argv[1]]
    print(json.dumps(measure(*map(json.loads, sys.argv[2:]))))
