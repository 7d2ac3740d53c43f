"""The transfer function from one load to the probes on the imaginary axis, with its errors."""

from dataclasses import dataclass

import numpy as np

from cablefx.assembly.system import System
from cablefx.fem.loads.load import Load
from cablefx.linalg.solver import Options
from cablefx.reduction.many_poles import Convergence, ShiftedSystems
from cablefx.reduction.projection import MASS, STIFFNESS
from cablefx.solver.known import Functionals
from cablefx.solver.laplace.inversion import planned
from cablefx.solver.laplace.transfer import Transfer
from cablefx.support.arrays import Array
from cablefx.support.diagnostics import Diagnostics
from cablefx.support.parallel import summed

# The relative error that the basis aims at, in each value.
_AIM = 1e-8
# Rounding on the basis leaves this share of the response at the load in every value.
_ROUNDING = 1e-14
# A value that may be wrong by more than this share tells nothing, and its phase cannot be followed.
UNKNOWN = 0.05
# A value above rounding lags by 33 radians at most, and by 4% more at each of these steps.
_STEPS_PER_DECADE = 30
# The path starts lower by this factor, at most so often, until no phase can have made a turn.
_LOWER = 100.0
_MOST_LOWERINGS = 6


@dataclass(frozen=True, eq=False)
class FrequencyResponse:
    """The probes' response to a sinusoidal load, at each angular frequency.

    Attributes:
        values, phases, errors: As (frequency, probe). Phases are in radians, and continuous from
            frequency 0. Errors are relative estimates.
        at_load: The magnitude where the load acts.
        highest: The magnitudes at the highest frequency, on this rank's unknowns.
    """

    values: Array
    phases: Array
    errors: Array
    at_load: Array
    highest: Array


def respond(
    system: System, load: Load, omegas: Array, petsc: Options, diagnostics: Diagnostics
) -> FrequencyResponse:
    """The response to load.vector × exp(iωt). All ranks call this together."""
    _, capacity = planned(system, 1)
    transfer = Transfer(system, [load], capacity, petsc, diagnostics)
    for lowering in range(_MOST_LOWERINGS + 1):
        start = omegas.min() / 2 / _LOWER**lowering
        count = 2 + int(_STEPS_PER_DECADE * np.log10(omegas.max() / start))
        steps = np.geomspace(start, omegas.max(), count)[:-1]
        path = np.union1d(steps, omegas)
        found = _along(system, transfer, load, path)
        transfer.start_afresh()
        if _starts_within_a_turn(found, path, min(filter(None, system.orders))):
            break
    asked = np.searchsorted(path, omegas)
    parts = (found.values, found.phases, found.errors, found.at_load)
    values, phases, errors, at_load = (part[asked] for part in parts)
    return FrequencyResponse(values, phases, errors, at_load, found.highest)


def _starts_within_a_turn(found: FrequencyResponse, path: Array, order: float) -> bool:
    """Whether the first phase lag is under a full turn, judged by its slope against log ω."""
    later = np.searchsorted(path, 1.5 * path[0])
    slopes = (found.phases[later] - found.phases[0]) / np.log(path[later] / path[0])
    return bool(((2 * np.abs(slopes) < order) | (found.values[0] == 0)).all())


def _along(system: System, transfer: Transfer, load: Load, path: Array) -> FrequencyResponse:
    comm = system.space.comm
    space = transfer.space
    probes = Functionals(comm, list(system.readings.values()))
    of_terms = system.symbols(1j * path)
    symbols = transfer.symbols(of_terms)
    amplitudes = transfer.amplitudes(of_terms)
    # This cancels the gain that the space expects, so that all frequencies count alike.
    importance = np.sqrt(np.abs(symbols[:, [MASS]] * symbols[:, [STIFFNESS]]))
    samples = ShiftedSystems(symbols, amplitudes, importance / np.abs(amplitudes[:, 0]), path > 0)
    changes = [np.full((len(path), len(system.readings)), np.inf)]

    def read(responses: Array) -> tuple[Array, Array]:
        at_load = responses[:, :, 0] @ summed(comm, space.vectors @ load.vector)
        return responses[:, :, 0] @ probes(space.vectors), np.abs(at_load)[:, None]

    def judge(responses: Array, change: Array) -> Convergence:
        values, at_load = read(responses)
        changes[0] = np.abs(read(change)[0])
        allowed = _AIM * np.abs(values) + _ROUNDING * at_load
        progress = np.linalg.norm(change, axis=1) / np.linalg.norm(responses, axis=1)
        return Convergence((changes[0] / allowed).max(), progress.max())

    responses, worst = space.refine(samples, judge)
    values, at_load = read(responses)
    from_basis = changes[0] if worst else 0.0  # Or else the space holds the solution itself.
    with np.errstate(divide="ignore"):
        errors = (from_basis + _ROUNDING * at_load) / np.abs(values)
    phases = np.unwrap(np.angle(values), axis=0)
    phases[np.logical_or.accumulate(errors > UNKNOWN)] = np.nan
    last = responses[-1, :, 0]
    highest = np.hypot(last.real @ space.vectors, last.imag @ space.vectors)
    return FrequencyResponse(values, phases, errors, at_load[:, 0], highest)
