"""The weak form of the Cable equation. For every test function v that is 0 where u is given,

    d/dt (c u, v) + D^(1-γ) [(a grad u - b u, grad v) + <(k + b·n) u, v>]
        + D^(1-κ) (μ² u, v) = (f + F(u), v) + D^(1-γ) [<g, v> + <k r, v>] + <j, v> + Σ I(t) v(x_I)

Here (., .) integrates over the mesh, and <., .> over the parts of the boundary that have a gradient
g, a current j, or the Robin condition a ∂u/∂n + k (u - r) = 0. The drift b leaves where the
gradient is given, or k. The I are point currents. On a
neuron the first integral runs over the membrane, or for grad u over the cytoplasm.

The three terms on the left have the matrices M, K and R, and orders by region split each into one
for each zone. This file has their UFL forms,
`loads/kinds.py` the right-hand side, and the package `mechanisms` all that depends on u.
"""

from collections.abc import Callable, Sequence

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix
from petsc4py import PETSc

from cablefx.fem import quadrature
from cablefx.fem.cache.jit import compile_form
from cablefx.fem.data.functions import ByRegion, Profile, Sites, constant_value
from cablefx.fem.space import Space
from cablefx.fem.tensor import Tensor
from cablefx.geometry import lattice
from cablefx.linalg.matrix import Matrix
from cablefx.support.arrays import Array


def mass_matrix(space: Space, coefficient: Profile, like: Matrix | None = None) -> Matrix:
    """The matrix of (c u, v), over the membrane in a neuron. `like` is on the same space."""

    def membrane(sites: Sites, drawn: Array) -> Array:
        return space.domain.medium.storing(sites.cells, sites.reference, drawn) / drawn

    u = ufl.TrialFunction(space.dolfinx)
    v = ufl.TestFunction(space.dolfinx)
    c, dx = _coefficient(space, coefficient, membrane)
    matrix = _assembled(compile_form(space.dolfinx, c * ufl.inner(u, v) * dx), like)
    quadrature.add_mass(space, quadrature.patch_samples(space), coefficient, matrix)
    return Matrix(matrix, is_symmetric=True)


def stiffness_matrix(space: Space, coefficient: Profile | Tensor, like: Matrix) -> Matrix:
    """The matrix of (a grad u, grad v), through the cross-section in a neuron."""
    matrix = _assembled(_stiffness(space, coefficient, ufl.TrialFunction(space.dolfinx)), like)
    matrix.assemble()
    return Matrix(matrix, is_symmetric=True)


def with_drift(space: Space, stiffness: Matrix, drift: Sequence[Profile]) -> Matrix:
    """Add -(b u, grad v) to a stiffness matrix, which is then no longer symmetric."""
    u = ufl.TrialFunction(space.dolfinx)
    v = ufl.TestFunction(space.dolfinx)
    entries, measures = zip(*(_coefficient(space, b, _plain) for b in drift), strict=True)
    dx = max(measures, key=_degree_of)
    form = compile_form(space.dolfinx, -ufl.inner(ufl.as_vector(entries) * u, ufl.grad(v)) * dx)
    assemble_matrix(stiffness.petsc, form)
    stiffness.petsc.assemble()
    return Matrix(stiffness.petsc, is_symmetric=False)


def _plain(sites: Sites, drawn: Array) -> Array:
    return np.ones_like(drawn)


def _degree_of(dx: ufl.Measure) -> int:
    return dx.metadata()["quadrature_degree"]


def _assembled(form: fem.Form, like: Matrix | None) -> PETSc.Mat:
    """Copying the pattern of nonzeros is far quicker than finding it again."""
    return assemble_matrix(form) if like is None else assemble_matrix(like.petsc.duplicate(), form)


def stiffness_action(space: Space, coefficient: Profile | Tensor, u: fem.Function) -> Array:
    """The vector (a grad u, grad v) for a given u."""
    return space.collect(fem.assemble_vector(_stiffness(space, coefficient, u)).array)


def _stiffness(space: Space, coefficient: Profile | Tensor, u: ufl.core.expr.Expr) -> fem.Form:
    def cross_section(sites: Sites, drawn: Array) -> Array:
        return space.domain.medium.conducting(sites.cells, sites.reference, drawn, space.degree)

    v = ufl.TestFunction(space.dolfinx)
    if isinstance(coefficient, Tensor):
        a, dx = _tensor(space, coefficient, cross_section)
        return compile_form(space.dolfinx, ufl.inner(a * ufl.grad(u), ufl.grad(v)) * dx)
    a, dx = _coefficient(space, coefficient, cross_section)
    return compile_form(space.dolfinx, a * ufl.inner(ufl.grad(u), ufl.grad(v)) * dx)


def _tensor(
    space: Space, tensor: Tensor, medium_factor: Callable[[Sites, Array], Array]
) -> tuple[ufl.core.expr.Expr, ufl.Measure]:
    """The UFL matrix, symmetric to the last digit, and the finest measure of its entries."""
    entries = {}
    measures = []
    for i, j, profile in tensor.upper():
        entries[i, j], dx = _coefficient(space, profile, medium_factor)
        measures.append(dx)
    axes = range(len(tensor.entries))
    matrix = ufl.as_matrix([[entries[min(i, j), max(i, j)] for j in axes] for i in axes])
    return matrix, max(measures, key=_degree_of)


def _coefficient(
    space: Space, profile: Profile, medium_factor: Callable[[Sites, Array], Array]
) -> tuple[ufl.core.expr.Expr, ufl.Measure]:
    """The cheapest UFL coefficient that holds `profile` × the medium's factor, and its measure."""
    domain = space.domain
    degree = quadrature.exact_degree(space)
    value = constant_value(profile)
    if domain.medium.is_plain and value is not None:
        return fem.Constant(domain.mesh, value), ufl.dx(degree=degree)

    parts = [part for _, part in profile.parts] if isinstance(profile, ByRegion) else [profile]
    if domain.medium.is_plain and all(constant_value(part) is not None for part in parts):
        element = basix.ufl.element("DG", domain.cell, 0)
        points = lattice.vertices(domain.cell).mean(axis=0, keepdims=True)
    else:
        degree = quadrature.data_degree(space)
        element = basix.ufl.quadrature_element(domain.cell, degree=degree)
        points, _ = quadrature.rule(domain.cell, degree)
    function = fem.Function(fem.functionspace(domain.mesh, element))
    dofs = function.function_space.dofmap.list
    for sites, drawn in space.sites(np.arange(len(domain.labels)), points, np.eye(domain.dim)):
        function.x.array[dofs[sites.cells]] = profile(sites) * medium_factor(sites, drawn)
    return function, ufl.dx(degree=degree)
