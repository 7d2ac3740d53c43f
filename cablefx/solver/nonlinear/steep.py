"""Newton's method along the graph of F, for a step that ends beside a root of u or a pole.

There the slope of F is nearly endless, and a correction of u means nothing. So each node corrects
s = u - c F instead, in which both u and F have bounded slopes. That Jacobian is not symmetric.
"""

from collections.abc import Callable

import numpy as np

from cablefx.linalg.matrix import Matrix, combine
from cablefx.linalg.solver import LinearSolver, Method
from cablefx.mechanisms.reaction.poles import halved
from cablefx.mechanisms.reaction.reaction import Reaction
from cablefx.support.arrays import Array
from cablefx.support.errors import RunError
from cablefx.support.parallel import largest

_MOST_ITERATIONS = 100
_SHORT_OF_A_POLE = 1 - 1e-9


@np.errstate(all="ignore")
def solve_along_graph(
    reaction: Reaction,
    factor: float,
    linear: Matrix,
    residual: Callable[[Array, Array], Array],
    u: Array,
    t: float,
    fixed: Array,
    is_done: Callable[[float, float], bool],
) -> Array | None:
    """The root that is reached from `u` without passing a pole, or None.

    Args:
        linear: The step's matrix, against which `factor` × M F stands.
        residual: From u and F at the nodes.
        is_done: From the sizes of the last correction and of the one before.
    """
    comm = reaction.comm
    natural = factor * reaction.mass.diagonal() / linear.diagonal()
    natural[fixed] = 0
    values = reaction.value(u, t)
    previous = np.inf
    for _ in range(_MOST_ITERATIONS):
        slopes = np.nan_to_num(
            reaction.derivative(u, t), posinf=0, neginf=-1 / np.finfo(float).tiny ** 0.5
        )
        slopes[fixed] = 0
        c = np.where(slopes < 0, natural, 0)
        of_u = 1 / (1 - c * slopes)
        parts = [_by_columns(linear, of_u), _by_columns(reaction.mass, -factor * slopes * of_u)]
        jacobian = combine([(1.0, part) for part in parts], fixed)
        for part in parts:
            part.petsc.destroy()
        options = {"pc_type": "lu"} | (
            {"pc_factor_mat_solver_type": "mumps"} if comm.size > 1 else {}
        )
        solver = LinearSolver(jacobian, Method(options), np.finfo(float).eps)
        try:
            move = solver.solve(residual(u, values))
        except RunError:
            return None
        finally:
            solver.destroy()
        move[fixed] = 0
        if not np.isfinite(size := largest(comm, move)):
            return None
        u, values = _moved(reaction, u, u - c * values + move, move, c, t)
        if is_done(size, previous):
            return u
        previous = size
    return None


def _moved(
    reaction: Reaction, u: Array, s: Array, move: Array, c: Array, t: float
) -> tuple[Array, Array]:
    """The u within the `move` at which u - c F = s, and F there."""

    def is_short(v: Array) -> Array:
        result: Array = (v - c * reaction.value(v, t) - s) * move < 0
        return result

    far = u + move
    if reaction.poles:
        way = reaction.poles(u, far, t) - u
        far = np.where(np.isnan(way), far, u + way * np.where(c > 0, _SHORT_OF_A_POLE, 0.5))
    is_within = (c > 0) & ~is_short(far)
    u = np.where(is_within, halved(is_short, u, far), far)
    # Where F is steep, s tells its value better than u does.
    return u, np.where(is_within, (u - s) / c, reaction.value(u, t))


def _by_columns(matrix: Matrix, factors: Array) -> Matrix:
    scaled = matrix.petsc.duplicate(copy=True)
    with matrix.vectors(factors, factors) as (vector, _):
        scaled.diagonalScale(R=vector)
    return Matrix(scaled, unit=matrix.unit, is_symmetric=False)
