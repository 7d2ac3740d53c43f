"""Impedance against frequency, from the first stimulus's place to each probe."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from cablefx.assembly.assemble import assemble
from cablefx.assembly.system import System
from cablefx.expressions.tree import ONE
from cablefx.fem.cache import reuse
from cablefx.fem.data.functions import Signal
from cablefx.fem.loads.load import Load
from cablefx.linalg.solver import Options
from cablefx.model.case import Case
from cablefx.model.conditions import Stimulus
from cablefx.model.equation import Equation
from cablefx.model.roles import Role
from cablefx.output.running import naming_the_file
from cablefx.solver.checks.rounding import rounding_share
from cablefx.solver.known import Functionals
from cablefx.studies.response import UNKNOWN, FrequencyResponse, respond
from cablefx.support.arrays import Array
from cablefx.support.diagnostics import Diagnostics
from cablefx.support.errors import InputError
from cablefx.support.parallel import largest, summed
from cablefx.support.threads import one_thread

MOST_FREQUENCIES = 2000
# Far beyond any use, and their squares are still far from overflow.
LOWEST = 1e-12
HIGHEST = 1e12
# Each value is this accurate on its mesh, or else a warning names it.
_ACCURACY = 1e-6
# The estimate of rounding in the matrices is often this much too high.
_ROUNDING_SLACK = 10
# An error of the mesh above this share earns a warning.
_COARSE = 0.01
# At a point where u is held, the other shape functions are 0, but for this much rounding.
_HELD = 1e-9
# A neuron's time is in ms, and its frequencies are in Hz.
_SECONDS_PER_MS = 1e-3


@dataclass(frozen=True, eq=False)
class Impedance:
    """Each probe's amplitude over that of a sinusoidal current, by frequency; NaN where unknown.

    Attributes:
        frequencies: In Hz on a neuron, and else in cycles per unit of time.
        magnitude: By probe; in MΩ on a neuron.
        phase: By probe, in degrees. A lag is negative.
        notes: Warnings.
        rest: By probe, the resting value about which the problem was linearised; in mV on a
            neuron. It is empty for a passive problem.
    """

    frequencies: Array
    magnitude: dict[str, Array]
    phase: dict[str, Array]
    notes: list[str]
    rest: dict[str, float] = field(default_factory=dict)


def impedance(problem: Case | Equation, frequencies: ArrayLike | None = None) -> Impedance:
    """The impedance from the first stimulus's place to each probe. All ranks call this together.

    Args:
        problem: A loaded case, a `Problem` or a `Neuron`. Clamps and boundary values are held.
        frequencies: By default 41, from 0.1 to 1,000 Hz on a neuron, and else from 0.01 to 100.
    """
    if not isinstance(problem, Case | Equation):
        raise InputError("give a case from cablefx.load, a Problem or a Neuron.")
    case = problem if isinstance(problem, Case) else None
    equation = problem.problem if isinstance(problem, Case) else problem
    if frequencies is None:
        lowest = 0.1 if equation.units.are_physical else 0.01
        frequencies = np.geomspace(lowest, 1e4 * lowest, 41)
    checked = _checked(frequencies)
    with one_thread(), naming_the_file(case) if case else nullcontext():
        if case:
            return _impedance(equation, checked, case.scheme.end, case.settings.petsc)
        return _impedance(equation, checked, 1.0, {})


def has_memory(problem: Equation) -> bool:
    """Whether the first stimulus goes through the leak's derivative."""
    return problem.is_caputo or problem.stimuli[0].memory == "membrane"


def _checked(given: ArrayLike) -> Array:
    try:
        is_real = not np.iscomplexobj(given)
        numbers = np.array(given if is_real else [], dtype=float, ndmin=1)
    except (TypeError, ValueError):
        numbers = np.zeros(0)
    is_in_range = ((numbers >= LOWEST) & (numbers <= HIGHEST)).all()
    if numbers.ndim != 1 or not 0 < len(numbers) <= MOST_FREQUENCIES or not is_in_range:
        raise InputError(
            f"frequencies: give a list of 1 to {MOST_FREQUENCIES:,} numbers, each from "
            f"{LOWEST:g} to {HIGHEST:g}."
        )
    return numbers


def _impedance(problem: Equation, frequencies: Array, end: float, petsc: Options) -> Impedance:
    if not problem.stimuli:
        raise InputError("stimulus: the current enters at the first one. Add a [[stimulus]].")
    if not problem.voltage_probes():
        raise InputError("probes: there is nowhere to measure. Add one under [probes].")
    diagnostics = Diagnostics()
    system, load = _system_and_load(problem, end, diagnostics)
    omegas = 2 * np.pi * frequencies * (_SECONDS_PER_MS if problem.units.are_physical else 1)
    if (share := rounding_share(system, 1 / omegas.min())) > _ROUNDING_SLACK * _ACCURACY:
        note = (
            f"rounding can change the impedance at the lowest frequency by up to "
            f"{min(share, 1):.0e} of its size, because diffusion across one cell so far outweighs "
            "storage and leak; raise that frequency, or use fewer cells"
        )
        diagnostics.warn([note])
    if system.mechanisms:
        found, rest = _about_rest(problem, system, load, omegas, diagnostics)
    else:
        found, rest = respond(system, load, omegas, petsc, diagnostics), {}
    magnitudes = np.where(found.errors > UNKNOWN, np.nan, np.abs(found.values))
    phases = np.degrees(found.phases)
    unit = " Hz" if problem.units.are_physical else ""
    for column, (name, probe) in enumerate(system.readings.items()):
        free_weights = probe.weights[~np.isin(probe.rows, system.fixed)]
        if largest(system.space.comm, free_weights) < _HELD:
            magnitudes[:, column] = 0
            phases[:, column] = np.nan
            diagnostics.warn(
                [f"probes.{name}: u is held here, so the impedance is 0, with no phase"]
            )
            continue
        notes = [*_accuracy_notes(found.errors[:, column], frequencies, unit)]
        for side, row in enumerate((int(omegas.argmin()), int(omegas.argmax()))):
            if _mesh_error(system, found, omegas[row], (row, column), side) > _COARSE:
                cure = "lower mesh.max_length" if unit else "refine it"
                notes.append(
                    f"the mesh is too coarse for the frequency {frequencies[row]:g}{unit}, where "
                    f"the impedance may be wrong by more than {_COARSE:.0%}; {cure}, or raise "
                    "mesh.degree"
                )
        overlap = summed(system.space.comm, np.abs(load.vector[probe.rows] * probe.weights).sum())
        if system.space.domain.dim > 1 and overlap > _HELD:
            notes.append(
                "it is within a cell of the stimulus, where the impedance depends on the mesh: "
                "that of a point is infinite in 2D and 3D"
            )
        diagnostics.warn(f"probes.{name}: {note}" for note in notes)
    return Impedance(
        frequencies,
        dict(zip(system.readings, magnitudes.T, strict=True)),
        dict(zip(system.readings, phases.T, strict=True)),
        list(diagnostics.warnings),
        rest,
    )


def _about_rest(
    problem: Equation, system: System, load: Load, omegas: Array, diagnostics: Diagnostics
) -> tuple[FrequencyResponse, dict[str, float]]:
    """The response of a system with mechanisms, and each probe's resting voltage."""
    # SciPy's sparse solvers are slow to import.
    from cablefx.studies.active.response import respond_at_rest
    from cablefx.studies.active.rest import resting
    from cablefx.studies.active.stability import require_stable

    comm = system.space.comm
    rest = resting(system, diagnostics, is_neuron=problem.units.are_physical)
    weighted, weight = summed(comm, np.array([load.vector @ rest.u, load.vector.sum()]))
    require_stable(rest, weighted / weight)
    (voltages,) = Functionals(comm, list(system.readings.values()))(rest.u[None]).tolist()
    return respond_at_rest(rest, load, omegas), dict(zip(system.readings, voltages, strict=True))


def _system_and_load(
    problem: Equation, end: float, diagnostics: Diagnostics
) -> tuple[System, Load]:
    """The problem's matrices, and a unit current at its first stimulus."""
    # Their places stay, since a neuron's mesh has nodes there.
    silent = tuple(Stimulus(at=stimulus.at, current=0.0) for stimulus in problem.stimuli)
    space = reuse.space_of(problem)
    parts = assemble(replace(problem, stimuli=silent), space, end, diagnostics)
    probes = {name: parts.system.readings[name] for name in problem.voltage_probes()}
    system = replace(parts.system, readings=probes)
    others = (name for name in problem.probes if name not in probes)
    diagnostics.warn(f"probes.{name} is left out, since it is no voltage" for name in others)
    inputs = parts.inputs
    vector = inputs.point_vector("stimulus[0].at", problem.stimuli[0].at)
    vector[system.fixed] = 0
    if largest(space.comm, vector) < _HELD:
        raise InputError(
            "stimulus[0].at: u is held here, so a current changes nothing. Move it, or remove "
            "the clamp or the boundary's value."
        )
    point = inputs.point("stimulus[0].at", problem.stimuli[0].at)
    through = inputs.memory_at("stimulus[0].at", point, problem.stimuli[0].memory)
    return system, Load(Signal.of("stimulus[0]", ONE), vector, through)


def _accuracy_notes(errors: Array, frequencies: Array, unit: str) -> Iterator[str]:
    if not (errors > _ACCURACY).any():
        return
    note = (
        f"{_where(errors > _ACCURACY, frequencies, unit, 'the frequency ')}, the impedance is "
        f"too small beside that at the stimulus to be found to {_ACCURACY:g} of itself"
    )
    if (errors > UNKNOWN).any():
        yield f"{note}; {_where(errors > UNKNOWN, frequencies, unit)} it is given as nan"
    else:
        yield f"{note}; its error is up to {errors.max():.0e}"


def _where(is_bad: Array, frequencies: Array, unit: str, noun: str = "") -> str:
    """Name the bad frequencies, which lie above the good ones, or where κ > γ also below."""
    bad = frequencies[is_bad]
    if is_bad.all():
        return f"from {noun}{bad.min():.4g}{unit}"
    is_low = bad < frequencies[~is_bad].min()
    parts = [f"up to {noun}{bad[is_low].max():.4g}{unit}"] if is_low.any() else []
    parts += [] if is_low.all() else [f"from {noun}{bad[~is_low].min():.4g}{unit}"]
    return " and ".join(parts)


def _mesh_error(
    system: System, found: FrequencyResponse, omega: float, entry: tuple[int, int], side: int
) -> float:
    """Estimate the mesh's relative error in an entry at the lowest (`side` 0) or highest frequency.

    A wave exp(-k x) on cells of size h and degree p errs by about (k² h²/12)^p / 2 for each factor
    of e by which it decays. The diagonals give k² h², wherever the wave is as strong as there.
    """
    at_load = found.at_load[entry[0]]
    diagonals = system.diagonals(1j * omega)
    membrane = diagonals[Role.STORAGE] + diagonals[Role.LEAK] + found.admittances[side]
    space = system.space
    size = min(abs(found.values[entry]), at_load) or at_load
    is_reached = found.at_ends[side] >= size / 2
    squares = 3 * space.domain.dim * np.abs((membrane / diagonals[Role.DIFFUSION])[is_reached])
    decay = 1 + np.log(at_load / size)
    return float(decay * (largest(space.comm, squares) / 12) ** space.degree / 2)
