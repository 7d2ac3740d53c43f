"""The largest magnitude of an error, sampled at the nodes and between them."""

from collections.abc import Callable

import numpy as np

from cablefx.fem import quadrature
from cablefx.fem.data.functions import Data, Sites
from cablefx.fem.norms.gradient import inner_rule, values_or_nan
from cablefx.fem.space import Space
from cablefx.geometry import lattice
from cablefx.support.arrays import Array
from cablefx.support.parallel import anywhere, largest


class MaximumNorm:
    """Samples the nodes, the points halfway between them, and Gauss points inside each cell."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._lattice = lattice.lagrange(space.domain.cell, 2 * space.degree).points
        self._inner, _ = inner_rule(space)

    @np.errstate(all="ignore")
    def __call__(self, u: Array, exact: Data | None = None, t: float = 0.0) -> float:
        """The norm of the vector `u`, less `exact` at time `t`. All ranks call this together.

        It is infinite if `exact` is so at a sample. Points where that is 0/0 are left out, and so
        is the whole lattice if it is a function that fails there.
        """
        space = self._space
        with_ghosts = space.with_ghosts(u)

        def errors(sites: Sites) -> Array:
            return np.abs(space.evaluate(with_ghosts, sites) - values_or_nan(exact, sites, t))

        on_patches = [errors(sites).ravel() for sites, _ in quadrature.patch_samples(space)]
        inside = np.concatenate([self._peaks(self._inner, errors), *on_patches])
        on_lattice = self._peaks(self._lattice, errors)
        if anywhere(space.comm, np.isnan(on_lattice).any()):
            return largest(space.comm, inside)
        return largest(space.comm, np.concatenate([inside, on_lattice]))

    def _peaks(self, reference: Array, errors: Callable[[Sites], Array]) -> Array:
        """The largest error in each cell, but for the stubs that only draw a spherical soma."""
        domain = self._space.domain
        cells = np.arange(len(domain.labels))
        chunks = self._space.sites(cells, reference, np.zeros((0, domain.dim)))
        peaks = np.concatenate([np.fmax.reduce(errors(sites), axis=1) for sites, _ in chunks])
        result: Array = peaks[domain.medium.can_bound(cells)]
        return result
