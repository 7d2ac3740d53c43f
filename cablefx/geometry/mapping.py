"""The map from the reference cell to the cells of a mesh, for many cells at once."""

import numpy as np
from dolfinx.mesh import Mesh

from cablefx.support.arrays import Array


class CellMap:
    """Positions and stretch factors at reference points. Positions always have three axes."""

    def __init__(self, mesh: Mesh) -> None:
        self.x: Array = mesh.geometry.x
        self.cell_nodes: Array = mesh.geometry.dofmaps[0]
        self.axes: int = mesh.geometry.dim
        self._element = mesh.ufl_domain().ufl_coordinate_element().basix_element

    def tabulate(self, reference: Array) -> Array:
        """The shape functions and their derivatives: (value or derivative, point, node)."""
        table: Array = self._element.tabulate(1, np.ascontiguousarray(reference))[..., 0]
        # At a node, positions must be exactly the node's, whichever cell they are seen from.
        return np.where(np.abs(table - table.round()) < 1e-14, table.round(), table)

    def nodes(self, cells: Array) -> Array:
        """The coordinates (cell, node, axis) of some cells' nodes."""
        return self.x[self.cell_nodes[cells]]

    def at(self, cells: Array, reference: Array, tangents: Array) -> tuple[Array, Array]:
        """Positions (axis, cell, point), and the volume that the images of `tangents` span."""
        table, nodes = self.tabulate(reference), self.cell_nodes[cells]
        coordinates = np.array([self.x[:, axis][nodes] for axis in range(self.axes)])
        x = np.zeros((3, len(cells), len(reference)))
        x[: self.axes] = coordinates @ table[0].T
        edges = [coordinates @ np.tensordot(tangent, table[1:], 1).T for tangent in tangents]
        if len(edges) == 3:
            return x, np.abs((np.cross(edges[0], edges[1], axis=0) * edges[2]).sum(axis=0))
        if len(edges) == 2 and self.axes == 2:
            return x, np.abs(edges[0][0] * edges[1][1] - edges[0][1] * edges[1][0])
        if len(edges) == 2:
            edges = [np.cross(edges[0], edges[1], axis=0)]
        return x, np.linalg.norm(edges[0], axis=0) if edges else np.ones(x.shape[1:])
