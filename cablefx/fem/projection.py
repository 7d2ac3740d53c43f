"""The initial value in the finite-element space, with the boundary values of t = 0.

Holding those values while projecting is what the equation does in its first instant, so an
initial value that disagrees with the boundary needs no special care later.
"""

import numpy as np

from cablefx.fem import forms, quadrature
from cablefx.fem.checks.coefficients import Coefficients
from cablefx.fem.data.functions import Data, Profile, constant_value, require_finite
from cablefx.fem.loads.lifting import Lifting
from cablefx.fem.space import Space
from cablefx.linalg.choice import choose_method
from cablefx.linalg.matrix import Matrix, combine
from cablefx.linalg.solver import LinearSolver, Method
from cablefx.support.arrays import Array
from cablefx.support.parallel import anywhere, largest

# U⁰ enters every later step, so it is solved for to rounding.
_ACCURACY = 1e-15
# A mass matrix is as well conditioned on any mesh, once its diagonal is divided out.
_FOR_MASS = Method({"pc_type": "jacobi"})
# On an even grid its incomplete factor is nearly exact, which takes half the time.
_FOR_EVEN_MASS = Method({"pc_type": "bjacobi", "sub_pc_type": "icc"})


def l2_projection(
    space: Space, initial: Data, coefficients: Coefficients, mass: Matrix, lifting: Lifting
) -> Array:
    """Solve (c U, v) = (c u0, v), which keeps the initial charge."""
    load = _mass_load(space, initial, coefficients.capacity)
    return with_charge(space, load, coefficients, mass, lifting)


def with_charge(
    space: Space, load: Array, coefficients: Coefficients, mass: Matrix, lifting: Lifting
) -> Array:
    """Solve (c U, v) = `load`, which holds the charge that each shape function v sees."""
    is_even = space.domain.grid and space.degree == 1 and constant_value(coefficients.capacity)
    return _solve(space, [mass], load, lifting, _FOR_EVEN_MASS if is_even else _FOR_MASS)


def ritz_projection(
    space: Space, initial: Data, coefficients: Coefficients, mass: Matrix, lifting: Lifting
) -> Array:
    """Solve (a grad U, grad v) = (a grad u0, grad v); with (c U, v) added if nothing is fixed."""
    richer = Space(space.domain, space.degree + 2)  # Its error is far below the projection's.
    u0 = richer.function(richer.interpolate(initial))
    load = forms.stiffness_action(space, coefficients.diffusivity, u0)
    matrices = [forms.stiffness_matrix(space, coefficients.diffusivity, like=mass)]
    if not anywhere(space.comm, len(lifting.fixed)):
        load += _mass_load(space, initial, coefficients.capacity)
        matrices.append(mass)
    return _solve(space, matrices, load, lifting, choose_method(space.layout, 1, {}))


BY_NAME = {"l2": l2_projection, "ritz": ritz_projection}


def _mass_load(space: Space, initial: Data, capacity: Profile) -> Array:
    if not initial.terms and not initial.inseparable:
        return np.zeros(space.owned)
    over = quadrature.for_data(space)
    return quadrature.load_vectors(space, over, [lambda sites: capacity(sites) * initial(sites)])[0]


def _solve(
    space: Space, matrices: list[Matrix], load: Array, lifting: Lifting, method: Method
) -> Array:
    """Solve with the sum of the `matrices`, for the unknowns that are not fixed."""
    load = load - sum(matrix @ lifting.at_zero for matrix in matrices)
    load[lifting.fixed] = 0
    size = largest(space.comm, require_finite(space.comm, "model.initial", load))
    if not size:
        return lifting.at_zero
    total = combine([(1.0, matrix) for matrix in matrices], lifting.fixed)
    solver = LinearSolver(total, method, _ACCURACY)
    solution = size * solver.solve(load / size)
    solver.destroy()
    solution[lifting.fixed] = 0
    result: Array = solution + lifting.at_zero
    return result
