"""The initial value in the finite-element space, with the boundary values of t = 0.

Holding those values while projecting is what the equation does in its first instant, so an
initial value that disagrees with the boundary needs no special care later.
"""

import numpy as np

from cablefx.fem import forms, quadrature
from cablefx.fem.data import Data, Profile, require_finite
from cablefx.fem.linear import LinearSolver, chosen_options
from cablefx.fem.matrix import Matrix, combine
from cablefx.fem.space import Space
from cablefx.support.arrays import Array
from cablefx.support.parallel import anywhere, largest


def l2_projection(
    space: Space,
    initial: Data,
    coefficients: list[Profile],
    mass: Matrix,
    fixed: Array,
    boundary: Array,
) -> Array:
    """Solve (c U, v) = (c u0, v), which keeps the initial charge."""
    load = _mass_load(space, initial, coefficients[0])
    return _solve(space, [mass], load, fixed, boundary, {"pc_type": "jacobi"})


def ritz_projection(
    space: Space,
    initial: Data,
    coefficients: list[Profile],
    mass: Matrix,
    fixed: Array,
    boundary: Array,
) -> Array:
    """Solve (a grad U, grad v) = (a grad u0, grad v); with (c U, v) added if nothing is fixed."""
    capacity, diffusivity, _ = coefficients
    richer = Space(space.domain, space.degree + 2)
    load = forms.stiffness_action(space, diffusivity, richer.function(richer.interpolate(initial)))
    matrices = [forms.stiffness_matrix(space, diffusivity)]
    if not anywhere(space.comm, len(fixed)):
        load, matrices = load + _mass_load(space, initial, capacity), [*matrices, mass]
    return _solve(space, matrices, load, fixed, boundary, chosen_options(space, 1, {}))


def _mass_load(space: Space, initial: Data, capacity: Profile) -> Array:
    if not initial.terms and not initial.inseparable:
        return np.zeros(space.owned)
    over = quadrature.samples(space, forms.exact_degree(space) + 2)
    return quadrature.load_vectors(space, over, [lambda sites: capacity(sites) * initial(sites)])[0]


def _solve(
    space: Space,
    matrices: list[Matrix],
    load: Array,
    fixed: Array,
    boundary: Array,
    options: dict[str, str],
) -> Array:
    load = load - sum(matrix @ boundary for matrix in matrices)
    load[fixed] = 0
    size = largest(space.comm, require_finite(space.comm, "model.initial", load))
    if not size:
        return boundary
    solver = LinearSolver(combine([(1.0, matrix) for matrix in matrices], fixed), options, 1e-15)
    solution = size * solver.solve(load / size)
    solver.destroy()
    solution[fixed] = 0
    result: Array = solution + boundary
    return result
