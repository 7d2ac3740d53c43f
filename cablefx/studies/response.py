"""The transfer function from one load to the probes on the imaginary axis, with its errors."""

from dataclasses import dataclass, field

import numpy as np

from cablefx.assembly.system import System
from cablefx.fem.loads.load import Load
from cablefx.linalg.solver import Options
from cablefx.model.roles import Role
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
ROUNDING = 1e-14
# A value that may be wrong by more than this share tells nothing, and its phase cannot be followed.
UNKNOWN = 0.05
# A value above rounding lags by 33 radians at most, and by 4% more at each of these steps.
_STEPS_PER_DECADE = 30
# Diffusion this much stronger cuts those 33 radians to about one, so that no phase hides a turn.
_STRONGER = 1e3


@dataclass(frozen=True, eq=False)
class FrequencyResponse:
    """The probes' response to a sinusoidal load, at each angular frequency.

    Attributes:
        values, phases, errors: As (frequency, probe). Phases are in radians, and count whole
            turns. Errors are relative estimates.
        at_load: The magnitude where the load acts.
        at_ends: The magnitudes on this rank's unknowns, at the lowest and the highest frequency.
        admittances: Those of the mechanisms, on the same unknowns at the same two frequencies.
    """

    values: Array
    phases: Array
    errors: Array
    at_load: Array
    at_ends: Array
    admittances: Array = field(default_factory=lambda: np.zeros(2))


def respond(
    system: System, load: Load, omegas: Array, petsc: Options, diagnostics: Diagnostics
) -> FrequencyResponse:
    """The response to load.vector × exp(iωt). All ranks call this together."""
    _, capacity = planned(system, 1)
    transfer = Transfer(system, [load], capacity, petsc, diagnostics)
    path = np.union1d(steps_between(omegas.min(), omegas.max()), omegas)
    found = _along(system, transfer, load, system.symbols(1j * path))
    asked = np.searchsorted(path, omegas)
    is_known = found.errors <= UNKNOWN
    # A phase can be followed within a stretch of known values, but not from one to the next.
    stretches = np.cumsum(~is_known, axis=0)
    phases = np.full_like(found.phases, np.nan)
    is_open = is_known.copy()
    while is_open[asked].any():
        row, column = np.argwhere(is_open[asked])[0]
        own = is_open[:, column] & (stretches[:, column] == stretches[asked[row], column])
        anchor = 0 if own[0] else int(np.where(own, found.errors[:, column], np.inf).argmin())
        missing = _whole_phases(system, transfer, load, path[anchor]) - found.phases[anchor]
        reached = is_open & (stretches == stretches[anchor]) & is_known[anchor]
        phases[reached] = (found.phases + 2 * np.pi * np.rint(missing / (2 * np.pi)))[reached]
        is_open &= ~reached
    return FrequencyResponse(
        found.values[asked], phases[asked], found.errors[asked], found.at_load[asked], found.at_ends
    )


def steps_between(low: float, high: float) -> Array:
    """Frequencies from `low` to `high`, so close that a phase can be followed along them."""
    return np.geomspace(low, high, 2 + int(_STEPS_PER_DECADE * np.log10(high / low)))


def _whole_phases(system: System, transfer: Transfer, load: Load, omega: float) -> Array:
    """Each probe's phase with its whole turns, followed as a strong diffusion falls to its own.

    Frequency 0 would not do as the start: where κ > γ, waves grow ever shorter towards it.
    """
    is_diffusion = [term.role is Role.DIFFUSION for term in system.terms]
    factors = np.where(is_diffusion, steps_between(1, _STRONGER)[::-1, None], 1)
    of_terms = factors * system.symbols(np.array([1j * omega]))
    phases: Array = _along(system, transfer, load, of_terms).phases[-1]
    return phases


def _along(system: System, transfer: Transfer, load: Load, of_terms: Array) -> FrequencyResponse:
    """The response along a path of the terms' factors, with phases continuous from its start."""
    comm = system.space.comm
    space = transfer.space
    probes = Functionals(comm, list(system.readings.values()))
    symbols = transfer.symbols(of_terms)
    amplitudes = transfer.amplitudes(of_terms)
    # This cancels the gain that the space expects, so that all frequencies count alike.
    importance = np.sqrt(np.abs(symbols[:, [MASS]] * symbols[:, [STIFFNESS]]))
    every = np.ones(len(of_terms), dtype=bool)
    samples = ShiftedSystems(symbols, amplitudes, importance / np.abs(amplitudes[:, 0]), every)
    changes = [np.full((len(of_terms), len(system.readings)), np.inf)]

    def read(responses: Array) -> tuple[Array, Array]:
        at_load = responses[:, :, 0] @ summed(comm, space.vectors @ load.vector)
        return responses[:, :, 0] @ probes(space.vectors), np.abs(at_load)[:, None]

    def judge(responses: Array, change: Array) -> Convergence:
        values, at_load = read(responses)
        changes[0] = np.abs(read(change)[0])
        allowed = _AIM * np.abs(values) + ROUNDING * at_load
        progress = np.linalg.norm(change, axis=1) / np.linalg.norm(responses, axis=1)
        return Convergence((changes[0] / allowed).max(), progress.max())

    responses, worst = space.refine(samples, judge)
    values, at_load = read(responses)
    from_basis = changes[0] if worst else 0.0  # Or else the space holds the solution itself.
    with np.errstate(divide="ignore"):
        errors = (from_basis + ROUNDING * at_load) / np.abs(values)
    phases = np.unwrap(np.angle(values), axis=0)
    ends = responses[[0, -1], :, 0]
    at_ends = np.hypot(ends.real @ space.vectors, ends.imag @ space.vectors)
    transfer.start_afresh()
    return FrequencyResponse(values, phases, errors, at_load[:, 0], at_ends)
