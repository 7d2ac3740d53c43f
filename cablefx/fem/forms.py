"""The two bilinear forms: (c u, v) gives M and R, and (a grad u, grad v) gives K."""

from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix

from cablefx.fem import quadrature
from cablefx.fem.data import ByRegion, Profile, constant_value
from cablefx.fem.jit import compile_form
from cablefx.fem.matrix import Matrix
from cablefx.fem.space import Space
from cablefx.geometry import lattice
from cablefx.support.arrays import Array


def mass_matrix(space: Space, coefficient: Profile) -> Matrix:
    """The matrix of (c u, v), over the membrane in a neuron."""
    u, v = ufl.TrialFunction(space.dolfinx), ufl.TestFunction(space.dolfinx)
    c, dx = _coefficient(space, coefficient, axial=False)
    matrix = assemble_matrix(compile_form(space.dolfinx, c * ufl.inner(u, v) * dx))
    quadrature.add_mass(space, quadrature.patch_samples(space), coefficient, matrix)
    return Matrix(matrix)


def stiffness_matrix(space: Space, coefficient: Profile) -> Matrix:
    """The matrix of (a grad u, grad v), through the cross-section in a neuron."""
    matrix = assemble_matrix(_stiffness(space, coefficient, ufl.TrialFunction(space.dolfinx)))
    matrix.assemble()
    return Matrix(matrix)


def stiffness_action(space: Space, coefficient: Profile, u: fem.Function) -> Array:
    """The vector (a grad u, grad v) for a given u."""
    return space.collect(fem.assemble_vector(_stiffness(space, coefficient, u)).array)


def _stiffness(space: Space, coefficient: Profile, u: Any) -> Any:
    v = ufl.TestFunction(space.dolfinx)
    a, dx = _coefficient(space, coefficient, axial=True)
    return compile_form(space.dolfinx, a * ufl.inner(ufl.grad(u), ufl.grad(v)) * dx)


def exact_degree(space: Space) -> int:
    """The quadrature degree that integrates the mass matrix exactly."""
    domain = space.domain
    order: int = domain.mesh.ufl_domain().ufl_coordinate_element().degree
    jacobian = (
        domain.dim * (order - 1) if lattice.is_simplex(domain.cell) else domain.dim * order - 1
    )
    return 2 * space.degree + jacobian


def _coefficient(space: Space, profile: Profile, *, axial: bool) -> tuple[Any, ufl.Measure]:
    """The cheapest UFL coefficient that holds `profile`, and its measure."""
    domain, degree = space.domain, exact_degree(space)
    mesh, cable, value = domain.mesh, domain.cable, constant_value(profile)
    if value is not None and not cable:
        return fem.Constant(mesh, value), ufl.dx(degree=degree)
    parts = profile.parts if isinstance(profile, ByRegion) else [(None, profile)]
    if not cable and all(constant_value(part) is not None for _, part in parts):
        element = basix.ufl.element("DG", domain.cell, 0)
        points = lattice.vertices(domain.cell).mean(axis=0, keepdims=True)
    else:
        degree += 2
        element = basix.ufl.quadrature_element(domain.cell, degree=degree)
        points = quadrature.rule(domain.cell, degree)[0]
    function = fem.Function(fem.functionspace(mesh, element))
    for sites, drawn in space.sites(np.arange(len(domain.labels)), points, np.eye(domain.dim)):
        values = sites.full(profile(sites))
        if cable and axial:
            values = values * cable.conduit(sites.cells, points[:, 0], space.degree) * drawn
        elif cable:
            values = values * cable.membrane(sites.cells, points[:, 0]) / drawn
        function.x.array[function.function_space.dofmap.list[sites.cells]] = values
    return function, ufl.dx(degree=degree)
