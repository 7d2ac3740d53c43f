"""The response of a linearised cell on the imaginary axis, by one direct solve a frequency."""

from functools import cache

import numpy as np

from cablefx.fem.loads.load import Load
from cablefx.solver.known import Functionals
from cablefx.studies.active.linearised import Linearised, arc, factor_of, followed
from cablefx.studies.response import ROUNDING, UNKNOWN, FrequencyResponse, steps_between
from cablefx.support.arrays import Array
from cablefx.support.parallel import summed


@np.errstate(divide="ignore", invalid="ignore")
def respond_at_rest(rest: Linearised, load: Load, omegas: Array) -> FrequencyResponse:
    """The response to load.vector × exp(iωt). All ranks call this together."""
    comm = rest.system.space.comm
    probes = Functionals(comm, list(rest.system.readings.values()))
    vector = rest.matrices.gather(load.vector)

    def field(s: complex) -> Array:
        amplitude = factor_of(load.through, rest.symbols(s))
        return rest.matrices.scatter(rest.at(s).solve(amplitude * vector))

    @cache
    def read(s: complex) -> Array:
        """The values at the probes, and last that at the load."""
        u = field(s)[None]
        return np.append(probes(u), summed(comm, u @ load.vector))

    def phases_along(path: Array) -> dict[complex, Array]:
        points, values = zip(*followed(read, path, _is_near), strict=True)
        return dict(zip(points, np.unwrap(np.angle(values), axis=0), strict=True))

    path = 1j * np.union1d(steps_between(omegas.min(), omegas.max()), omegas)
    along = phases_along(path)
    values = np.array([read(1j * omega) for omega in omegas])
    phases = np.array([along[1j * omega] for omega in omegas])
    # Whole turns count from the real axis, where the response is positive. The way there is
    # safest at the frequency that reaches furthest.
    anchor = max(path, key=lambda s: np.count_nonzero(_errors(read(s)) <= UNKNOWN))
    missing = phases_along(arc(anchor.imag))[anchor] - along[anchor]
    phases += 2 * np.pi * np.rint(missing / (2 * np.pi))
    errors = _errors(values)
    ends = path[[0, -1]]
    return FrequencyResponse(
        values[:, :-1],
        np.where(errors > UNKNOWN, np.nan, phases)[:, :-1],
        errors[:, :-1],
        np.abs(values[:, -1]),
        np.abs([field(s) for s in ends]),
        np.array([rest.admittance(rest.symbols(s), s) for s in ends]),
    )


def _errors(values: Array) -> Array:
    return ROUNDING * np.abs(values[..., -1:]) / np.abs(values)


def _is_near(before: Array, after: Array) -> bool:
    is_known = np.maximum(_errors(before), _errors(after)) <= UNKNOWN
    return not (np.abs(np.angle(after / before))[is_known] > 1).any()
