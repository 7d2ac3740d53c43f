"""How far rounding in the matrices can move the solution.

Each row of K is rounded by about ε K_ii, which acts as a leak of either sign. Where nothing else
holds the solution as firmly, as in a tiny sealed cable, that leak decides the answer.
"""

import numpy as np

from cablefx.assembly.system import System
from cablefx.linalg.choice import choose_method
from cablefx.linalg.solver import LinearSolver
from cablefx.model.roles import Role
from cablefx.solver.pencil import by_matrix
from cablefx.support.errors import InputError, RunError
from cablefx.support.parallel import largest

_EPSILON = float(np.finfo(float).eps)
# The estimate lets all rounding errors add up, so true ones are often ten times smaller.
_NOTICEABLE = 1e-5
_HOPELESS = 0.5
_ROUGHLY = 1e-2  # Only the order of magnitude is wanted.
_CURE = "check the units of the mesh, the coefficients and time.end, or use fewer cells"


def rounding_notes(system: System, end: float) -> list[str]:
    """Warn where rounding shows in the solution, and refuse where nothing else would."""
    share = rounding_share(system, end)
    if share >= _HOPELESS:
        raise InputError(
            "model: rounding would decide the solution, because diffusion across one cell "
            f"outweighs storage and leak by 16 digits. {_CURE.capitalize()}."
        )
    if share < _NOTICEABLE:
        return []
    return [
        f"rounding can change the solution by up to {share:.0e} of its size, because diffusion "
        f"across one cell so far outweighs storage and leak; {_CURE}"
    ]


def rounding_share(system: System, end: float) -> float:
    """The largest response to the load ε diag(B), where B is the operator at frequency 1/T."""
    space = system.space
    diagonals = system.diagonals(1 / end)
    noise = _EPSILON * np.abs(diagonals[Role.DIFFUSION])
    noise[system.fixed] = 0
    # Storage and leak alone give a bound that needs no solve, and it is small for most problems.
    bound = largest(space.comm, noise / (diagonals[Role.STORAGE] + diagonals[Role.LEAK]))
    if bound < _NOTICEABLE:
        return bound
    pencil = by_matrix(system.terms)
    matrix = pencil.combined(pencil.mix @ system.symbols(np.array([1 / end]))[0], system.fixed)
    solver = LinearSolver(matrix, choose_method(space.layout, 1, {}), _ROUGHLY)
    try:
        share = largest(space.comm, solver.solve(noise))
    except RunError:  # Rounding has made the matrix singular.
        share = np.inf
    solver.destroy()
    return share
