"""The mesh, the space and the matrices: all that depends on neither the orders, steps nor loads."""

from dataclasses import dataclass

from cablefx.fem import forms, quadrature
from cablefx.fem.checks.coefficients import Coefficients, measure
from cablefx.fem.data.functions import constant_value
from cablefx.fem.space import Space
from cablefx.fem.terms import Operator
from cablefx.geometry import lattice
from cablefx.geometry.domain import Domain
from cablefx.model.roles import Role
from cablefx.support import memory
from cablefx.support.parallel import Comm

# A nonzero takes 12 bytes, and a cell shares about 40% of its entries with its neighbours.
_BYTES_PER_CELL_ENTRY = 7.0


@dataclass(frozen=True, eq=False)
class Discretisation:
    """Built once, and never changed by a run.

    Attributes:
        operators: The matrix of each term, beginning with M.
        measure: The length, area or volume of the domain, or a neuron's membrane area.
        warnings: About the coefficients.
    """

    space: Space
    operators: tuple[Operator, ...]
    measure: float
    warnings: tuple[str, ...]

    @property
    def comm(self) -> Comm:
        """The ranks that share the mesh."""
        return self.space.comm


def matrix_bytes(domain: Domain, degree: int) -> float:
    """Roughly the memory of one matrix."""
    nodes_per_cell = int(lattice.lagrange(domain.cell, degree).dim)
    return _BYTES_PER_CELL_ENTRY * domain.cell_count * nodes_per_cell**2


def space_on(domain: Domain, degree: int) -> Space:
    """The finite element space, once its matrices are known to fit in memory."""
    what = f"the matrices of degree {degree} on {domain.cell_count:,} cells"
    needed = 3 * matrix_bytes(domain, degree)
    memory.require(domain.comm, needed, what, "Lower mesh.degree or mesh.cells.")
    return Space(domain, degree)


def discretise(space: Space, coefficients: Coefficients) -> Discretisation:
    """Check the coefficients and the cells, and assemble M, K and R."""
    warnings = coefficients.check(space)
    size = measure(space)
    mass = forms.mass_matrix(space, coefficients.capacity)
    stiffness = forms.stiffness_matrix(space, coefficients.diffusivity, like=mass)
    for part, coefficient in coefficients.robin.items():
        over = quadrature.for_data(space, part.entities)
        quadrature.add_mass(space, over, coefficient, stiffness.petsc)

    capacity = constant_value(coefficients.capacity)
    mu_squared = constant_value(coefficients.leak)
    if mu_squared == 0:
        leak = Operator(Role.LEAK, mass, 0.0)
    elif capacity and mu_squared:
        leak = Operator(Role.LEAK, mass, mu_squared / capacity)
    elif coefficients.leak_rate:
        leak = Operator(Role.LEAK, mass, coefficients.leak_rate)
    else:
        leak = Operator(Role.LEAK, forms.mass_matrix(space, coefficients.leak, like=mass), 1.0)
    operators = (Operator(Role.STORAGE, mass, 1.0), Operator(Role.DIFFUSION, stiffness, 1.0), leak)
    return Discretisation(space, operators, size, tuple(warnings))
