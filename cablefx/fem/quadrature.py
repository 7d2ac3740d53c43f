"""Integrals of given functions over cells or boundaries.

Users' functions are evaluated by NumPy, so a new expression needs no compiler and reaches no C.
"""

from collections.abc import Iterable, Sequence

import basix
import numpy as np
from petsc4py import PETSc

from cablefx.fem.data.functions import Profile, Sites
from cablefx.fem.space import Entities, Space
from cablefx.geometry import lattice
from cablefx.support.arrays import Array

# Chunks of sites, each with its weights as (cell, point).
type Samples = Iterable[tuple[Sites, Array]]


def rule(cell: str, degree: int) -> tuple[Array, Array]:
    """Points and weights on a reference cell."""
    if cell == "point":
        return np.zeros((1, 0)), np.ones(1)
    points, weights = basix.make_quadrature(basix.CellType[cell], degree)
    return np.asarray(points), np.asarray(weights)


def exact_degree(space: Space) -> int:
    """The quadrature degree that integrates the mass matrix exactly."""
    domain = space.domain
    order: int = domain.mesh.ufl_domain().ufl_coordinate_element().degree
    if lattice.is_simplex(domain.cell):
        return 2 * space.degree + domain.dim * (order - 1)
    return 2 * space.degree + domain.dim * order - 1


def data_degree(space: Space) -> int:
    """The degree for users' functions. Two more keep its error below that of the elements."""
    return exact_degree(space) + 2


def for_data(space: Space, entities: Entities | None = None) -> Samples:
    """The samples for users' functions."""
    return samples(space, data_degree(space), entities)


def samples(space: Space, degree: int, entities: Entities | None = None) -> Samples:
    """Sites and weights that integrate over `entities`, or over the cells or the membrane."""
    dim = entities.dim if entities else space.domain.dim
    yield from _on_entities(space, degree, dim, space.groups(entities), is_storing=entities is None)
    if entities is None:
        yield from patch_samples(space)


def around_cells(space: Space) -> Samples:
    """The samples on every facet of every cell, so that an inner facet comes once for each side."""
    dim = space.domain.dim - 1
    cells = np.arange(len(space.domain.labels))
    groups = [(k, cells) for k in range(len(lattice.sub_entities(space.domain.cell, dim)[1]))]
    return _on_entities(space, data_degree(space), dim, groups, is_storing=False)


def _on_entities(
    space: Space, degree: int, dim: int, groups: Iterable[tuple[int, Array]], *, is_storing: bool
) -> Samples:
    domain = space.domain
    kind, corners = lattice.sub_entities(domain.cell, dim)
    points, weights = rule(kind, max(degree, domain.medium.storing_degree))
    for index, cells in groups:
        origin = corners[index, 0]
        tangents = corners[index, axis_ends(kind)] - origin
        for sites, stretch in space.sites(cells, origin + points @ tangents, tangents):
            if is_storing:
                stretch = domain.medium.storing(sites.cells, points, stretch)
            yield sites, stretch * weights


def axis_ends(kind: str) -> list[int]:
    """The corners that lie along each reference axis from corner 0, in Basix's numbering."""
    if kind == "point":
        return []
    return [1, 2, 4 if kind == "hexahedron" else 3][: lattice.vertices(kind).shape[1]]


def patch_samples(space: Space) -> Samples:
    """The membrane that sits at single nodes of a neuron."""
    patches = space.domain.medium.patches
    if patches is None:
        return
    for end in (0, 1):
        here = patches.ends == end
        reference = np.full((1, 1), float(end))
        x, _ = space.map.at(patches.cells[here], reference, np.zeros((0, 1)))
        sites = Sites(x, patches.cells[here], reference, patches.labels[here], space.domain.medium)
        yield sites, patches.areas[here, None]


def load_vectors(space: Space, over: Samples, profiles: Sequence[Profile]) -> list[Array]:
    """The vector ∫ profile v for each profile."""
    vectors = [space.zeros() for _ in profiles]
    for sites, weights in over if profiles else ():
        table = space.shape_functions(sites.reference)
        dofs = space.cell_dofs[sites.cells].ravel()
        for vector, profile in zip(vectors, profiles, strict=True):
            with np.errstate(invalid="ignore", over="ignore"):
                np.add.at(vector, dofs, ((weights * profile(sites)) @ table).ravel())
    return [space.collect(vector) for vector in vectors]


def add_mass(space: Space, over: Samples, profile: Profile, matrix: PETSc.Mat) -> None:
    """Add ∫ profile u v to a matrix.

    UFL's `ds` cannot serve for Robin terms: a group may also lie inside the mesh, on a junction of
    three cells, or on edges and points, and k must be taken at the points where k × value is.
    """
    for sites, weights in over:
        table = space.shape_functions(sites.reference)
        blocks = np.einsum("cq,qi,qj->cij", weights * profile(sites), table, table)
        cell_dofs = space.cell_dofs[sites.cells].astype(PETSc.IntType)
        for dofs, block in zip(cell_dofs, blocks, strict=True):
            matrix.setValuesLocal(dofs, dofs, block, addv=True)
    matrix.assemble()
