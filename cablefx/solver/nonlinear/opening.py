"""The first steps of a start that couples them, with a reaction."""

import math
from collections.abc import Callable

import numpy as np

from cablefx.linalg.matrix import Matrix
from cablefx.mechanisms.reaction.reaction import Reaction
from cablefx.solver.nonlinear.newton import ROUNDING, SHORTER_STEPS, StepTooLongError
from cablefx.support.arrays import Array
from cablefx.support.errors import RunError
from cablefx.support.parallel import largest

_MOST_ITERATIONS = 50

# Given a further matrix with its coupling, and the right-hand sides, it returns the steps.
type CoupledSolve = Callable[[Matrix, Array, Array], Array]


def open_with_reaction(
    reaction: Reaction,
    weights: Array,
    times: Array,
    known: Array,
    rhs: Array,
    fixed: Array,
    solve: CoupledSolve,
    accuracy: float,
) -> Array:
    """Solve (the coupled steps) w = rhs + weights @ M F(known + w), with a row for each step.

    Each iteration moves the slope at the steps' mean into the matrix.
    """
    comm = reaction.mass.petsc.comm.tompi4py()
    w = np.zeros_like(rhs)
    previous = math.inf
    for iteration in range(_MOST_ITERATIONS):
        u = known + w
        # A rising slope may be endless at U⁰, as that of sqrt(u) at 0, and would lead astray.
        most = math.inf if iteration else 0
        slopes = reaction.jacobian(u.mean(axis=0), float(times.mean()), fixed, most)
        remainders = [
            reaction.current(row, t) - slopes @ change
            for row, change, t in zip(u, w, times.tolist(), strict=True)
        ]
        loads = rhs + weights @ remainders
        loads[:, fixed] = 0
        if not np.isfinite(largest(comm, loads)):
            raise StepTooLongError(
                f"model.reaction is not finite. Correct its formula. {SHORTER_STEPS}"
            )
        try:
            better = solve(slopes, -weights, loads)
        except RunError:
            break
        slopes.petsc.destroy()
        size = largest(comm, better - w)
        w = better
        scale = largest(comm, known + w) + largest(comm, w)
        if size <= accuracy * scale or previous / 2 <= size <= ROUNDING[1] * scale:
            return w
        previous = size
    raise StepTooLongError(
        "the first steps, which the start couples, did not converge with model.reaction. Take "
        'shorter steps, or set time.start = "averaged".'
    )
