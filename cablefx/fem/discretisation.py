"""The mesh, the space and the matrices: all that depends on neither the orders, steps nor loads."""

from collections.abc import Sequence
from dataclasses import dataclass

from cablefx.fem import forms, quadrature
from cablefx.fem.checks.coefficients import Coefficients, check_sign, measure
from cablefx.fem.data.functions import constant_value, restricted
from cablefx.fem.space import Space
from cablefx.fem.tensor import Tensor
from cablefx.fem.terms import Operator
from cablefx.fem.zones import Zone
from cablefx.geometry import lattice
from cablefx.geometry.domain import Domain
from cablefx.linalg.matrix import Matrix
from cablefx.model.roles import Role
from cablefx.support import memory
from cablefx.support.arrays import Array
from cablefx.support.parallel import Comm

# A nonzero takes 12 bytes, and a cell shares about 40% of its entries with its neighbours.
_BYTES_PER_CELL_ENTRY = 7.0


@dataclass(frozen=True, eq=False)
class Discretisation:
    """Built once, and never changed by a run.

    Attributes:
        mass: M, the matrix of (c u, v) on the whole mesh.
        operators: The matrix of each zone's term.
        measure: The length, area or volume of the domain, or a neuron's membrane area.
        warnings: About the coefficients.
    """

    space: Space
    mass: Matrix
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


def discretise(space: Space, coefficients: Coefficients, zones: Sequence[Zone]) -> Discretisation:
    """Check the coefficients and the cells, and assemble M and each zone's matrix."""
    warnings = coefficients.check(space)
    for zone in zones:
        if zone.capacity:
            check_sign(space, f"{zone.key}.capacity", zone.capacity, may_be_zero=True)
    size = measure(space)
    mass = forms.mass_matrix(space, coefficients.capacity)
    operators = tuple(_operator(space, coefficients, mass, zone) for zone in zones)
    return Discretisation(space, mass, operators, size, tuple(warnings))


def _operator(space: Space, coefficients: Coefficients, mass: Matrix, zone: Zone) -> Operator:
    """A zone's matrix, which shares the entries of M wherever it is a multiple of that."""
    if zone.role is Role.DIFFUSION:
        return Operator(zone.role, _diffusion(space, coefficients, mass, zone.labels), 1.0)
    if zone.role is Role.LEAK:
        density, ratio = coefficients.leak, coefficients.leak_rate
    else:
        density, ratio = zone.capacity or coefficients.capacity, None if zone.capacity else 1.0
    value, capacity = constant_value(density), constant_value(coefficients.capacity)
    if value == 0:
        return Operator(zone.role, mass, 0.0)
    if value and capacity:
        ratio = value / capacity
    if ratio and zone.labels is None:
        return Operator(zone.role, mass, ratio)
    return Operator(
        zone.role, forms.mass_matrix(space, restricted(density, zone.labels), mass), 1.0
    )


def _diffusion(
    space: Space, coefficients: Coefficients, mass: Matrix, labels: Array | None
) -> Matrix:
    """K on the cells with some `labels`, with the drift and their part of the boundary."""
    a = coefficients.diffusivity
    own = a.restricted(labels) if isinstance(a, Tensor) else restricted(a, labels)
    stiffness = forms.stiffness_matrix(space, own, like=mass)
    on_boundary = [(part.entities, k) for part, k in coefficients.robin.items()]
    if (drift := coefficients.drift) and coefficients.outlets:
        stiffness = forms.with_drift(
            space, stiffness, [restricted(b, labels) for b in drift.entries]
        )
        on_boundary.append((coefficients.outlets, drift.outward(space)))
    for entities, coefficient in on_boundary:
        over = quadrature.for_data(space, entities)
        quadrature.add_mass(space, over, restricted(coefficient, labels), stiffness.petsc)
    return stiffness
