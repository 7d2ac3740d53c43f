"""A reaction that jumps in space, integrated cell by cell. A node cannot hold both sides."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from cablefx.expressions.operations import STAIRCASES
from cablefx.expressions.tree import Node
from cablefx.fem import quadrature
from cablefx.fem.data.functions import Sites
from cablefx.fem.space import Space
from cablefx.linalg.matrix import Matrix
from cablefx.mechanisms.reaction.edges import Continued
from cablefx.mechanisms.reaction.poles import Nodal
from cablefx.support.arrays import Array
from cablefx.support.parallel import anywhere, largest

# A function jumps if it changes by this share of its size within a cell halved so many times.
_JUMP = 1e-5
_HALVINGS = 30


def has_jump_in_space(node: Node) -> bool:
    """Whether an expression has a switch that depends on the place, and not on u."""
    return any(
        part.op in (*STAIRCASES, "mod") and "u" not in part.variables and part.variables - {"t"}
        for part in node.walk()
    )


def jumps_in_space(space: Space, function: Callable[[Array], Array]) -> bool:
    """Whether a function of points jumps between a cell's centre and its nodes. All ranks ask."""
    nodes = np.concatenate([sites.x for sites, _ in space.nodes()], axis=1)
    centres = np.broadcast_to(nodes.mean(axis=2, keepdims=True), nodes.shape)
    ends = np.array([centres, nodes]).reshape(2, 3, -1)
    values = np.nan_to_num([function(x) for x in ends], posinf=0, neginf=0)
    least = _JUMP * largest(space.comm, values)
    for _ in range(_HALVINGS):
        differs = abs(values[1] - values[0]) > least
        ends, values = ends[..., differs], values[:, differs]
        if not differs.any():
            break
        middle = ends.mean(axis=0)
        between = function(middle)
        nearer = abs(values - between).argmin(axis=0)
        ends[nearer, :, np.arange(len(nearer))] = middle.T
        values[nearer, np.arange(len(nearer))] = between
    return anywhere(space.comm, values.size)


class CellIntegrals:
    """∫ F(u) v and its Jacobian, by the quadrature that data get. All ranks call together.

    Args:
        at_sites: Gives F and its slope at some sites, as functions of u there in one flat array.
        inside: A field within the domain of F.
    """

    def __init__(
        self, space: Space, at_sites: Callable[[Sites], tuple[Nodal, Nodal]], inside: Array
    ) -> None:
        self._space = space
        self._chunks: list[tuple[Array, Array, Array, Continued]] = []
        inside = space.with_ghosts(inside)
        for sites, weights in quadrature.for_data(space):
            dofs = space.cell_dofs[sites.cells]
            table = space.shape_functions(sites.reference)
            # Between the nodes, a field of higher degree may leave the domain.
            at_a_node = np.repeat(inside[dofs[:, 0]], len(table))
            self._chunks.append((dofs, table, weights, Continued(*at_sites(sites), at_a_node)))

    @np.errstate(all="ignore")
    def current(self, u: Array, t: float) -> Array:
        """∫ F v for each shape function v."""
        u = self._space.with_ghosts(u)
        total = self._space.zeros()
        for dofs, table, weights, reaction in self._chunks:
            values = reaction.value((u[dofs] @ table.T).ravel(), t).reshape(len(dofs), len(table))
            total += np.bincount(dofs.ravel(), ((weights * values) @ table).ravel(), len(total))
        return self._space.collect(total)

    @np.errstate(all="ignore")
    def jacobian(self, u: Array, t: float, fixed: Array, most: float, like: Matrix) -> Matrix:
        """The matrix of (min(∂F/∂u, `most`) u, v), without the `fixed` unknowns."""
        is_free = np.ones(len(u))
        is_free[fixed] = 0
        u, is_free = self._space.with_ghosts(u), self._space.with_ghosts(is_free)
        matrix = like.petsc.duplicate()
        for dofs, table, weights, reaction in self._chunks:
            slopes = reaction.slope((u[dofs] @ table.T).ravel(), t).reshape(len(dofs), len(table))
            slopes = np.nan_to_num(slopes, posinf=0, neginf=0).clip(max=most)
            blocks = np.einsum("cq,qi,qj->cij", weights * slopes, table, table, optimize=True)
            blocks = blocks * is_free[dofs][:, :, None] * is_free[dofs][:, None]
            if len(indices := dofs.astype(PETSc.IntType)):
                matrix.setValuesLocalRCV(indices, indices, blocks.reshape(len(dofs), -1), addv=True)
        matrix.assemble()
        return Matrix(matrix, is_symmetric=True)
