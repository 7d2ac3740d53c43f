"""The L2 distance to an exact solution."""

import numpy as np

from cablefx.fem import forms, quadrature
from cablefx.fem.data.functions import UNIFORM, Data, require_finite
from cablefx.fem.space import Space
from cablefx.support.arrays import Array
from cablefx.support.parallel import summed
from cablefx.support.scaling import unit_of


def _samples(space: Space) -> quadrature.Samples:
    """Four more degrees integrate the square of an error that is two degrees beyond the space."""
    return quadrature.samples(space, quadrature.exact_degree(space) + 4)


class SampledNorm:
    """Integrates the error anew at each time, which any exact solution allows."""

    def __init__(self, space: Space, exact: Data) -> None:
        self._space = space
        self._exact = exact
        self._samples = list(_samples(space))

    def distance(self, t: float, u: Array) -> float:
        """The error of the vector `u` at time `t`."""
        space = self._space
        with_ghosts = space.with_ghosts(u)
        parts = [
            np.sqrt(weights) * (self._exact(sites, t) - space.evaluate(with_ghosts, sites))
            for sites, weights in self._samples
        ]
        weighted = np.concatenate([part.ravel() for part in parts])
        unit = unit_of(space.comm, weighted)
        return unit * float(space.comm.allreduce(np.square(weighted / unit).sum())) ** 0.5


class SeparatedNorm:
    """Integrates once, for an exact solution u = Σ_j a_j(t) ψ_j(x).

    With I the interpolant, u - U = Σ a_j (ψ_j - Iψ_j) + d, where d = Σ a_j Iψ_j - U is a vector. So

        |u - U|² = a·gram·a + 2 a·cross·d + d·mass·d.

    Each part is as small as the error, so no digits cancel.

    Attributes:
        interpolants: Iψ_j as rows, each scaled to a size of about 1.
        gram: The products of the remainders ψ_j - Iψ_j with each other.
        cross: Their products with the shape functions, as rows.
        mass: The plain mass matrix.
    """

    def __init__(self, space: Space, exact: Data) -> None:
        self._space = space
        self._signals = [signal for signal, _ in exact.terms]
        profiles = [profile for _, profile in exact.terms]
        shape = (len(profiles), space.owned)
        # A profile may be infinite at a node, and still have a norm.
        nodal = np.nan_to_num([space.interpolate(p) for p in profiles], posinf=0, neginf=0)
        self._units = np.array([unit_of(space.comm, values) for values in nodal])
        self.interpolants = nodal.reshape(shape) / self._units[:, None]
        self.mass = forms.mass_matrix(space, UNIFORM)

        with_ghosts = [space.with_ghosts(values) for values in self.interpolants]
        gram = np.zeros((len(profiles), len(profiles)))
        cross = [space.zeros() for _ in profiles]
        for sites, weights in _samples(space) if profiles else ():
            remainders = np.array(
                [
                    profile(sites) / unit - space.evaluate(values, sites)
                    for profile, unit, values in zip(
                        profiles, self._units, with_ghosts, strict=True
                    )
                ]
            )
            weighted = remainders * weights
            gram += np.tensordot(weighted, remainders, ((1, 2), (1, 2)))
            dofs = space.cell_dofs[sites.cells].ravel()
            table = space.shape_functions(sites.reference)
            for vector, remainder in zip(cross, weighted, strict=True):
                np.add.at(vector, dofs, (remainder @ table).ravel())
        self.gram = summed(space.comm, require_finite(space.comm, exact.key, gram))
        self.cross = np.reshape([space.collect(vector) for vector in cross], shape)

    def amplitudes(self, times: Array) -> Array:
        """The factor in time of each known term of the error, as (time, term)."""
        columns = [np.where(times > 0, s.values(times), s.at_zero()) for s in self._signals]
        result: Array = np.reshape(columns, (len(columns), len(times))).T * self._units
        return result

    def distance(self, t: float, u: Array) -> float:
        """The error of the vector `u` at time `t`."""
        comm = self._space.comm
        (amplitudes,) = self.amplitudes(np.array([t]))
        unit = unit_of(comm, np.append(amplitudes, u))
        a = amplitudes / unit
        d = a @ self.interpolants - u / unit
        share = a @ self.gram @ a / comm.size + d @ (2 * a @ self.cross + self.mass @ d)
        return unit * float(abs(comm.allreduce(share))) ** 0.5


type ErrorNorm = SampledNorm | SeparatedNorm


def error_norm(space: Space, exact: Data) -> ErrorNorm:
    """The cheaper norm that `exact` allows."""
    return SampledNorm(space, exact) if exact.inseparable else SeparatedNorm(space, exact)
