"""The outward normals of a mesh's own facets."""

import basix
import numpy as np

from cablefx.fem.data.functions import Sites
from cablefx.fem.space import Space
from cablefx.geometry import lattice
from cablefx.support.arrays import Array


def jacobians_at(space: Space, sites: Sites) -> Array:
    """∂x/∂ξ as (cell, point, axis, reference axis)."""
    nodes = space.map.nodes(sites.cells)[..., : space.map.axes]
    return np.asarray(np.einsum("cna,rpn->cpar", nodes, space.map.tabulate(sites.reference)[1:]))


def normals_at(space: Space, sites: Sites) -> Array:
    """The outward unit normals, as (axis, cell, point), at sites inside one reference facet.

    J (JᵀJ)⁻¹ maps the reference normal: outward also in a mirrored cell, and tangent to a surface
    or a curve in space.
    """
    domain = space.domain
    outward = np.asarray(basix.cell.facet_outward_normals(basix.CellType[domain.cell]))
    _, corners = lattice.sub_entities(domain.cell, domain.dim - 1)
    heights = ((sites.reference.mean(axis=0) - corners[:, 0]) * outward).sum(axis=1)
    normals = outward[np.abs(heights).argmin()] @ np.linalg.pinv(jacobians_at(space, sites))
    return np.moveaxis(normals / np.linalg.norm(normals, axis=-1, keepdims=True), -1, 0)
