"""Features of the data that are thinner than a cell, and that assembly therefore gets wrong.

A jump inside a cell is ordinary: the values on both sides fill cells nearby, and the error falls
with the cell's size. A feature is thin if its value fills no cell nearby.
"""

import numpy as np
from dolfinx import la
from petsc4py import PETSc

from cablefx.expressions.intervals import Bounds, enclose
from cablefx.expressions.tree import ON_A_NEURON, ONE, Node, apply
from cablefx.fem import quadrature
from cablefx.fem.checks import boxes, thin_cable
from cablefx.fem.data.callables import PythonProfile
from cablefx.fem.data.functions import ByRegion, Data, ExpressionProfile, Profile
from cablefx.fem.space import Entities, Space
from cablefx.geometry import lattice
from cablefx.support.arrays import Array
from cablefx.support.parallel import summed

# The share of the data's integral that thin features must spoil before the user is told.
_NOTICEABLE = 0.01
# A Python function has no bounds, so the whole mesh is sampled on about this many boxes.
_SAMPLED_BOXES = 20_000
_SAMPLED_ONE_BY_ONE = 500  # If each point needs a call of its own.
_CELLS_PER_CHUNK = 30_000
# Data that do not separate are looked at at these shares of the run, which avoid round times.
_MOMENTS = (0.037, 0.137, 0.331, 0.531, 0.757, 0.983)


def data_notes(space: Space, data: Data, end: float, entities: Entities | None = None) -> list[str]:
    """A warning if some part of `data` is too thin for the cells, or for the `entities`."""
    notes = [note for _, p in data.terms for note in profile_notes(space, data.key, p, entities)]
    moving = []
    for share in _MOMENTS if data.inseparable else ():
        moving += profile_notes(space, data.key, data.inseparable, entities, t=share * end)
    # A broad front is thin for a moment as it enters or leaves, so once is not enough.
    return (notes + moving[1:])[:1]


def profile_notes(
    space: Space,
    key: str,
    profile: object,
    entities: Entities | None = None,
    *,
    t: float = 0.0,
    resists: bool = False,
) -> list[str]:
    """Warnings of a profile's thin features. If it `resists` a flow, its reciprocal counts too."""
    if isinstance(profile, ByRegion):
        parts: list[tuple[Array | None, object]] = list(profile.parts)
    else:
        parts = [(None, profile)]
    for labels, part in parts:
        for reciprocal in (False, True)[: 1 + resists]:
            if entities and entities.dim == 0:
                continue
            with np.errstate(all="ignore"):
                if isinstance(part, ExpressionProfile) and part.node.variables & ON_A_NEURON.keys():
                    written = ExpressionProfile(apply("/", ONE, part.node)) if reciprocal else part
                    share, place = thin_cable.spoiled(space, written, t, labels)
                elif function := _integrand(space, part, t, reciprocal=reciprocal):
                    share, place = _spoiled(
                        space, function, entities, labels, reciprocal=reciprocal
                    )
                else:
                    continue
            if share > _NOTICEABLE:
                point = ", ".join(f"{x:.4g}" for x in place[: space.map.axes])
                return [
                    f"{key} has a feature near ({point}) that is too thin or narrow for the mesh "
                    "to resolve, so the solution may be far off; refine the mesh there"
                ]
    return []


def _integrand(
    space: Space, profile: Profile | object, t: float, *, reciprocal: bool
) -> boxes.Integrand | None:
    """A way to search an expression or a Python function. Constants and UFL get none."""
    if isinstance(profile, ExpressionProfile) and profile.node.variables - {"t"}:
        return _of_expression(apply("/", ONE, profile.node) if reciprocal else profile.node, t)
    if not isinstance(profile, PythonProfile):
        return None

    is_quick = profile.takes_arrays(
        space.map.nodes(np.arange(min(len(space.domain.labels), 2))).reshape(-1, 3).T, t
    )
    wanted = _SAMPLED_BOXES if is_quick else _SAMPLED_ONE_BY_ONE

    def values(x: Array) -> Array:
        found = profile.at_points(x, t)
        return 1 / found if reciprocal else found

    def bounds(corners: Array) -> Bounds:
        kind = {2: "interval", 3: "triangle"}.get(corners.shape[2], space.domain.cell)
        if corners.shape[2] == 4 and kind == "hexahedron":
            kind = "quadrilateral"
        if not corners.size:  # This rank may have nothing to search.
            return np.zeros(0), np.zeros(0)
        points = corners
        while points.shape[1] * space.comm.size < wanted:
            points = boxes.halved(kind, points)
        found = values(points.mean(axis=2)).reshape(corners.shape[1], -1)
        return found.min(axis=1), found.max(axis=1)

    return boxes.Integrand(values, bounds)


def _of_expression(node: Node, t: float) -> boxes.Integrand:
    now = np.array(t)

    def values(x: Array) -> Array:
        found = node.evaluate({"t": now, **dict(zip("xyz", x, strict=True))})
        return np.broadcast_to(found, x.shape[1:])

    def bounds(corners: Array) -> Bounds:
        box = {"t": (now, now)}
        for name in node.variables - {"t"}:
            columns = np.ascontiguousarray(corners["xyz".index(name)].T)
            box[name] = columns.min(axis=0), columns.max(axis=0)
        return enclose(node, box)

    return boxes.Integrand(values, bounds)


class _Cells:
    """The cells or boundary entities to look at, by their corners."""

    def __init__(self, space: Space, entities: Entities | None, labels: Array | None) -> None:
        domain = space.domain
        dim = entities.dim if entities else domain.dim
        self.kind, reference = lattice.sub_entities(domain.cell, dim)
        local = lattice.node_indices(lattice.vertices(domain.cell), reference)
        self.space = space
        self.hosts = np.arange(len(domain.labels))
        self.columns = np.broadcast_to(local[0], (len(self.hosts), local.shape[1]))
        if entities:
            self.hosts, index = domain.hosts(dim, entities.indices)
            self.columns = local[index]
        elif labels is not None:
            self.hosts = np.flatnonzero(np.isin(domain.labels, labels))
            self.columns = self.columns[self.hosts]

    def corners(self, chosen: Array | slice) -> Array:
        """The coordinates (axis, cell, corner) of the `chosen` cells."""
        nodes = self.space.map.cell_nodes[self.hosts[chosen, None], self.columns[chosen]]
        return np.array([axis[nodes] for axis in self.space.map.x.T])

    def volumes(self, corners: Array) -> Array:
        """The cells' sizes up to a common factor, from the edges at the first corner."""
        edges = [corners[:, :, end] - corners[:, :, 0] for end in quadrature.axis_ends(self.kind)]
        dim = len(edges)
        spanned = edges[0] if dim == 1 else np.cross(edges[0], edges[1], axis=0)
        if dim == 3:
            return np.abs((spanned * edges[2]).sum(axis=0))
        return np.sqrt((spanned * spanned).sum(axis=0))

    def highest_nearby(self, values: Array) -> Array:
        """For each cell, the greatest of `values` among it and the cells that touch it."""
        dofs = self.space.cell_dofs[self.hosts[:, None], self.columns]
        at_nodes = la.vector(self.space.dolfinx.dofmap.index_map)
        at_nodes.array[:] = -np.inf
        np.maximum.at(at_nodes.array, dofs, values[:, None])
        at_nodes.petsc_vec.ghostUpdate(PETSc.InsertMode.MAX, PETSc.ScatterMode.REVERSE)
        at_nodes.scatter_forward()
        result: Array = at_nodes.array[dofs].max(axis=1)
        return result


def _spoiled(
    space: Space,
    function: boxes.Integrand,
    entities: Entities | None,
    labels: Array | None,
    *,
    reciprocal: bool,
) -> tuple[float, Array]:
    """The share of ∫|f| that assembly misses in thin features, and where it misses most."""
    comm = space.comm
    cells = _Cells(space, entities, labels)
    count = len(cells.hosts)
    means, widths, volumes = np.zeros((3, count))
    for first in range(0, count, _CELLS_PER_CHUNK):
        chunk = slice(first, first + _CELLS_PER_CHUNK)
        corners = cells.corners(chunk)
        means[chunk] = boxes.sample(function, cells.kind, corners, degree=1).means
        widths[chunk] = boxes.spread(function, corners)
        volumes[chunk] = cells.volumes(corners)
    suspect = np.flatnonzero(widths > np.abs(means) / 2)
    totals = np.array([np.abs(means) @ volumes, widths[suspect] @ volumes[suspect]])
    magnitude, doubt = summed(comm, totals)
    if doubt <= _NOTICEABLE * magnitude:
        return 0.0, np.zeros(3)

    corners = cells.corners(suspect)
    found = boxes.survey(function, cells.kind, corners, volumes[suspect], magnitude / comm.size)
    means[suspect] = found.means
    top = cells.highest_nearby(cells.highest_nearby(means))[suspect]
    bottom = -cells.highest_nearby(cells.highest_nearby(-means))[suspect]
    # Thin: the cells nearby get less than halfway from their other extreme to the value found.
    is_thin = np.maximum(found.greatest - top, bottom - found.least) > top - bottom

    degree = quadrature.data_degree(space)
    if reciprocal:  # Assembly averages the conductivity, where a layer adds to the resistance.
        inverse = boxes.Integrand(lambda x: 1 / function.values(x), function.bounds)
        assembled = 1 / boxes.sample(inverse, cells.kind, corners, degree).means
    else:
        assembled = boxes.sample(function, cells.kind, corners, degree).means
    errors = is_thin * np.nan_to_num(found.means - assembled) * volumes[suspect]
    error, magnitude = summed(comm, np.array([np.abs(errors).sum(), np.abs(means) @ volumes]))
    worst = (0.0, [0.0] * 3)
    if len(errors):
        index = np.abs(errors).argmax()
        worst = (abs(errors[index]), corners[:, index].mean(axis=1).tolist())
    return float(error / magnitude if magnitude else 0), np.array(max(comm.allgather(worst))[1])
