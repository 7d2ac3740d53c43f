"""Integrals of given functions over cells or boundaries.

Users' functions are evaluated by NumPy, so a new expression needs no compiler and reaches no C.
"""

from collections.abc import Iterable, Sequence

import basix
import numpy as np
from petsc4py import PETSc

from cablefx.fem.data import Profile, Sites
from cablefx.fem.space import Entities, Space
from cablefx.geometry import lattice
from cablefx.support.arrays import Array

type Samples = Iterable[tuple[Sites, Array]]


def rule(cell: str, degree: int) -> tuple[Array, Array]:
    """Points and weights on a reference cell."""
    if cell == "point":
        return np.zeros((1, 0)), np.ones(1)
    points, weights = basix.make_quadrature(basix.CellType[cell], degree)
    return np.asarray(points), np.asarray(weights)


def samples(space: Space, degree: int, entities: Entities | None = None) -> Samples:
    """Sites and weights that integrate over `entities`, or over the cells or the membrane."""
    domain = space.domain
    kind, corners = lattice.sub_entities(domain.cell, entities.dim if entities else domain.dim)
    points, weights = rule(kind, degree)
    for index, cells in space.groups(entities):
        origin = corners[index, 0]
        tangents = (
            corners[index, [1, 2, 4 if kind == "hexahedron" else 3][: points.shape[1]]] - origin
        )
        for sites, stretch in space.sites(cells, origin + points @ tangents, tangents):
            if domain.cable and not entities:
                stretch = domain.cable.membrane(sites.cells, points[:, 0])
            yield sites, stretch * weights
    if not entities:
        yield from patch_samples(space)


def patch_samples(space: Space) -> Samples:
    """The membrane that sits at single nodes of a neuron."""
    if space.domain.cable:
        patches = space.domain.cable.patches
        for end in (0, 1):
            here, reference = patches.ends == end, np.full((1, 1), float(end))
            x, _ = space.map.at(patches.cells[here], reference, np.zeros((0, 1)))
            yield (
                Sites(x, patches.cells[here], reference, patches.labels[here]),
                patches.areas[here, None],
            )


def load_vectors(space: Space, over: Samples, profiles: Sequence[Profile]) -> list[Array]:
    """The vector ∫ profile v for each profile."""
    vectors = [space.zeros() for _ in profiles]
    for sites, weights in over if profiles else ():
        table, dofs = space.shape_functions(sites.reference), space.cell_dofs[sites.cells].ravel()
        for vector, profile in zip(vectors, profiles, strict=True):
            with np.errstate(invalid="ignore", over="ignore"):
                np.add.at(vector, dofs, ((weights * profile(sites)) @ table).ravel())
    return [space.collect(vector) for vector in vectors]


def add_mass(space: Space, over: Samples, profile: Profile, matrix: PETSc.Mat) -> None:
    """Add ∫ profile u v to a matrix, for integrals that UFL has no measure for."""
    for sites, weights in over:
        table = space.shape_functions(sites.reference)
        blocks = np.einsum("cq,qi,qj->cij", weights * profile(sites), table, table)
        for dofs, block in zip(
            space.cell_dofs[sites.cells].astype(PETSc.IntType), blocks, strict=True
        ):
            matrix.setValuesLocal(dofs, dofs, block, addv=True)
    matrix.assemble()
