"""The map from the reference cell to the cells of a mesh, for many cells at once."""

import numpy as np
from dolfinx.mesh import Mesh

from cablefx.support.arrays import Array

_ROUNDING = 1e-14  # Shape functions this near to an integer are that integer.


class CellMap:
    """Positions and stretch factors at reference points. Positions always have three axes.

    Args:
        is_even: Whether each cell is a shifted copy of the first, as on a grid of cubes.
    """

    def __init__(self, mesh: Mesh, *, is_even: bool = False) -> None:
        self._is_even = is_even
        self.x: Array = mesh.geometry.x
        self.cell_nodes: Array = mesh.geometry.dofmaps[0]
        self.axes: int = mesh.geometry.dim
        self._element = mesh.ufl_domain().ufl_coordinate_element().basix_element

    def tabulate(self, reference: Array) -> Array:
        """The shape functions and their derivatives: (value or derivative, point, node)."""
        table: Array = self._element.tabulate(1, np.ascontiguousarray(reference))[..., 0]
        # At a node, positions must be exactly the node's, whichever cell they are seen from.
        return np.where(np.abs(table - table.round()) < _ROUNDING, table.round(), table)

    def nodes(self, cells: Array) -> Array:
        """The coordinates (cell, node, axis) of some cells' nodes."""
        return self.x[self.cell_nodes[cells]]

    def at(self, cells: Array, reference: Array, tangents: Array) -> tuple[Array, Array]:
        """Map reference points, and a frame at each, into some cells.

        Args:
            cells: The indices of the cells.
            reference: (point, reference axis) coordinates.
            tangents: (tangent, reference axis) directions, none to three.

        Returns:
            The positions (3, cell, point), and the length, area or volume (cell, point) that the
            images of the tangents span.
        """
        table = self.tabulate(reference)
        nodes = self.cell_nodes[cells]
        coordinates = np.array([self.x[:, axis][nodes] for axis in range(self.axes)])
        x = np.zeros((3, len(cells), len(reference)))
        x[: self.axes] = coordinates @ table[0].T
        telling = coordinates[:, :1] if self._is_even else coordinates
        edges = [telling @ np.tensordot(tangent, table[1:], 1).T for tangent in tangents]
        return x, np.broadcast_to(_spanned(edges) if edges else 1.0, x.shape[1:])


def _spanned(edges: list[Array]) -> Array:
    """The measure of the parallelepiped on one to three (axis, cell, point) vectors."""
    if len(edges) == 1:
        return np.linalg.norm(edges[0], axis=0)
    first, second, *third = edges
    if len(first) == 2:
        return np.abs(first[0] * second[1] - first[1] * second[0])
    normal = np.cross(first, second, axis=0)
    if third:
        return np.abs((normal * third[0]).sum(axis=0))
    return np.linalg.norm(normal, axis=0)
