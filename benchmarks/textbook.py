"""The reference case in plain DOLFINx: the floor of one solve, and the loop that people write."""

import time
from functools import partial

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from mpi4py import MPI
from petsc4py import PETSc

from cablefx.fractional.weights import BDF2, Formula

GAMMA, KAPPA = 0.5, 0.8
FACTORISATIONS = (("petsc", "nd"), ("petsc", "metisnd"), ("mumps", None))


class Textbook:
    def __init__(self, cells=400):
        square = mesh.create_unit_square(MPI.COMM_SELF, cells, cells, mesh.CellType.quadrilateral)
        space = fem.functionspace(square, ("Lagrange", 1))
        u, v, x = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.SpatialCoordinate(square)
        square.topology.create_connectivity(1, 2)
        self.fixed = fem.locate_dofs_topological(
            space, 1, mesh.exterior_facet_indices(square.topology)
        )
        zero = [fem.dirichletbc(0.0, self.fixed, space)]
        forms = (u * v * ufl.dx, ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx)
        self.mass, self.stiffness = (petsc.assemble_matrix(fem.form(form), zero) for form in forms)
        self.mass.assemble()
        self.stiffness.assemble()
        self.t = fem.Constant(square, 0.0)
        bump = ufl.exp(-30 * ((x[0] - 0.7) ** 2 + (x[1] - 0.4) ** 2))
        self.load = fem.form(ufl.sin(2 * ufl.pi * self.t) * bump * v * ufl.dx)
        initial = fem.Function(space)
        initial.interpolate(lambda x: (x[0] < 0.5) * (x[1] < 0.75) * 1.0)
        initial.x.array[self.fixed] = 0
        self.initial = initial.x.petsc_vec.copy()

    def factorise(self, mass_weight, stiffness_weight, package="petsc", ordering="nd"):
        matrix = mass_weight * self.mass + stiffness_weight * self.stiffness
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        ksp = PETSc.KSP().create(MPI.COMM_SELF)
        ksp.setOperators(matrix)
        ksp.setType("preonly")
        ksp.pc.setType("cholesky")
        ksp.pc.setFactorSolverType(package)
        if ordering:
            ksp.pc.setFactorOrdering(ordering)
        ksp.setUp()
        return ksp

    def bare_solvers(self):
        """For each factorisation, a function that does one back-substitution."""
        x = self.initial.duplicate()
        solvers = [self.factorise(1e4, 1e2, *choice) for choice in FACTORISATIONS]
        return [partial(ksp.solve, self.initial, x) for ksp in solvers]

    def loop(self, steps):
        """Seconds to factorise once, then assemble a load and sum the whole past at each step."""
        began, tau = time.perf_counter(), 1 / steps
        diffusion, leak = (
            tau ** (o - 1) * Formula(1 - o).weights(steps + 1) for o in (GAMMA, KAPPA)
        )
        storage = BDF2.weights(steps + 1) / tau + leak
        ksp, past = self.factorise(storage[0], diffusion[0]), []
        for n in range(1, steps + 1):
            self.t.value = n * tau
            rhs = petsc.assemble_vector(self.load)
            rhs.array[self.fixed] = 0
            rhs.axpy(-leak[: n + 1].sum(), self.mass @ self.initial)
            rhs.axpy(-diffusion[: n + 1].sum(), self.stiffness @ self.initial)
            # Storing M v and K v would double the memory, so each operator sums the past itself.
            for matrix, weights in ((self.mass, storage), (self.stiffness, diffusion)):
                total = 0 * rhs
                for k, vector in enumerate(past, 1):
                    total.axpy(weights[n - k], vector)
                rhs.axpy(-1, matrix @ total)
            past.append(rhs.duplicate())
            ksp.solve(rhs, past[-1])
        assert np.isfinite(past[-1].norm())
        return time.perf_counter() - began
