"""A profile given as UFL, or as a DOLFINx function or constant."""

import numpy as np
import ufl
from dolfinx import fem

from cablefx.fem.cache.jit import compiling
from cablefx.fem.data.functions import Sites
from cablefx.geometry.domain import Domain
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError


class UflProfile:
    """A function of space in UFL. All ranks compile it together, for each set of points."""

    def __init__(self, key: str, domain: Domain, expression: ufl.core.expr.Expr) -> None:
        self._mesh = domain.mesh
        if set(ufl.domain.extract_domains(expression)) - {self._mesh.ufl_domain()}:
            raise InputError(
                f"{key}: this UFL expression is on another mesh. Give one on this one."
            )
        # The factor ties a bare number or constant to the mesh.
        self._expression = expression * fem.Constant(self._mesh, 1.0)
        self._compiled: dict[bytes, fem.Expression] = {}

    def __call__(self, sites: Sites) -> Array:
        """Evaluate the UFL expression at `sites`."""
        points = sites.reference.tobytes()
        if points not in self._compiled:
            source = (self._expression, sites.reference)
            with compiling(self._mesh.comm, source) as (comm, options):
                self._compiled[points] = fem.Expression(
                    self._expression, sites.reference, comm=comm, jit_options=options
                )
        values = self._compiled[points].eval(self._mesh, sites.cells.astype(np.int32))
        return np.reshape(values, sites.x.shape[1:])
