"""What a fit is to match and what it may vary. All bad input is refused here, before any run."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from cablefx.case.changes import changed, section_of
from cablefx.case.keys import canonical, value_of
from cablefx.fem.cache import reuse
from cablefx.geometry.domain import Location
from cablefx.model.case import Case
from cablefx.model.fitting import Recording
from cablefx.model.neuron import Neuron
from cablefx.solver.preparation import assembled
from cablefx.studies.fitting import samples
from cablefx.studies.fitting.amplifier import LowPass, as_filtered
from cablefx.studies.fitting.electrodes import quiet_until, stimuli_at
from cablefx.support.arrays import Array
from cablefx.support.diagnostics import Diagnostics
from cablefx.support.errors import InputError, at, excerpt, suggestion
from cablefx.support.parallel import from_root, on_root
from cablefx.support.textfile import require_file
from cablefx.tables.series import Series
from cablefx.traces.kinds import traces_of
from cablefx.traces.trace import as_recorded

# These say how the answer is computed or stored, and not what it is.
_NUMERICAL = ("time", "solver", "output", "checkpoint", "mesh.max_length")
# In mV. A trace that never comes so near to rest has another baseline, or was clamped.
_NEAR_REST = 15.0


@dataclass(frozen=True, eq=False)
class Target:
    """One recording, as the fit is to match it.

    Attributes:
        name: For reports. No two targets share one.
        case: The case with the recording's `set` applied.
        trace: The name of a probe, an integral or a clamp's current.
        times: Strictly ascending, inside the window and the run, without the gaps.
        values: One for each time.
        unit: The unit of the values: such as "mV" or "nA", or empty on a mesh without units.
        low_pass: The amplifier's filter, if it had one.
        bridge: The MΩ left unbalanced.
        baseline: What is fitted along with the model: "none", "constant" or "linear".
        before: The times and values from before any stimulus or command, in the window or not.
        injected: The current that enters at the probe's place, through the filter, at `times`.
        shunt: Where the shunt is, in a model that has the flaws of a rival's cell.
    """

    name: str
    case: Case
    trace: str
    times: Array
    values: Array
    unit: str
    low_pass: LowPass | None = None
    bridge: float = 0.0
    baseline: str = "none"
    before: tuple[Array, Array] = (np.zeros(0), np.zeros(0))
    injected: Array = field(default_factory=lambda: np.zeros(0))
    shunt: Location | None = None

    @property
    def measure(self) -> tuple[str, str]:
        """Equal for targets whose values compare. An integral or a state has its own size."""
        problem = self.case.problem
        is_apart = self.trace in problem.integrals or self.trace in problem.observed()
        return self.unit, self.trace if is_apart else ""


@dataclass(frozen=True)
class Varied:
    """A key that the fit varies, in its full spelling, with its first guess and its bounds."""

    key: str
    guess: float
    low: float
    high: float


def targets_of(case: Case, diagnostics: Diagnostics) -> list[Target]:
    """Read the recordings on rank 0 for all ranks, and note in `diagnostics` how they were read."""
    if not case.recordings:
        raise InputError(
            "recording: there is none to fit. Add a [[recording]] with its file and probe; "
            "`cablefx init fit` writes an example."
        )
    targets = []
    for index, name in enumerate(_names(case.recordings)):
        with at(f"recording[{index}]"):
            targets.append(_target(case, index, name, diagnostics))
    count = sum(len(target.times) for target in targets)
    if count <= 2 * len(case.fit.vary):
        raise InputError(
            f"recording: {count} samples are too few for {len(case.fit.vary)} varied keys. Give "
            "more than two for each."
        )
    return targets


def _names(recordings: tuple[Recording, ...]) -> list[str]:
    """Each file's name, with the column or the index where that is needed to tell them apart."""
    files = [Path(recording.file or "").name for recording in recordings]
    names = [
        file if recording.column is None or files.count(file) == 1 else f"{file}:{recording.column}"
        for file, recording in zip(files, recordings, strict=True)
    ]
    return [
        name if name and names.count(name) == 1 else f"recording[{index}] {name}".strip()
        for index, name in enumerate(names)
    ]


def _target(base: Case, index: int, name: str, diagnostics: Diagnostics) -> Target:
    recording = base.recordings[index]
    with at("set"):
        case = _with_settings(base, recording)
        for file in set(case.problem.files().values()) - set(base.problem.files().values()):
            on_root(case.comm, partial(require_file, Path(file)))
    trace = _trace(case, recording.probe)
    described = traces_of(case.problem)[trace]
    quantity, has_unit = as_recorded(described)
    cell = case.problem if has_unit and isinstance(case.problem, Neuron) else None

    def read() -> tuple[Series, Array, Array, str, list[str]]:
        series = samples.series_of(recording, quantity, is_neuron=cell is not None)
        if cell:
            samples.check_time_unit(series, case.scheme.end)
        times, values = samples.windowed(series, recording.window, case.scheme.end)
        notes = list(series.notes)
        if cell:
            samples.check_value_unit(series, values, cell.membrane.somatic_rest)
        if cell and described.quantity == "voltage" and not cell.clamps:
            notes += _baseline_notes(series.values, cell.membrane.somatic_rest)
        if not cell and trace in case.problem.observed():
            samples.check_heading(series, described.unit)
        if not cell and any(unit and unit.factor != 1 for unit in series.units):
            if case.problem.units.are_physical:
                raise InputError(
                    f"units are not converted for {described.key}. Give the times in ms, and the "
                    f"values in {described.unit or 'plain numbers'}."
                )
            notes.append("its units are converted only for a neuron; its numbers count as they are")
        if not np.ptp(values):
            notes.append(f"all its values are {values[0]:g}. Check `column` and `window`")
        source = [Path(recording.file or "").name, series.column]
        return (
            series,
            times,
            values,
            ", ".join(filter(None, [*source, samples.described(series, times)])),
            notes,
        )

    series, times, values, fact, notes = from_root(case.comm, read)
    cutoff = recording.filter
    if cutoff and not cell:
        raise InputError("filter is for neurons' voltages and currents. Remove it.")
    if cutoff is None and cell and (cutoff := series.filter_hz):
        fact += (
            f"; the file's filter of {cutoff:g} Hz is applied to the model (filter = 0 for none)"
        )
    diagnostics.facts.append(f"recording[{index}] of {trace}: {fact}")
    diagnostics.warn(f"{name}: {note}" for note in notes)

    end = case.scheme.end
    low_pass = LowPass(cutoff) if cutoff else None
    system = assembled(case, reuse.space_of(case.problem)).system
    stimuli = stimuli_at(system, trace, 1.0)
    if recording.bridge and not stimuli:
        raise InputError(
            f"bridge: no stimulus enters where {trace} is measured. Give the two the same place, "
            "or remove it."
        )
    injected = sum((as_filtered(part, low_pass, times, end) for part in stimuli), 0 * times)
    is_at_rest = case.problem.initial is None
    is_quiet = series.times < (quiet_until(system, series.times, end) if is_at_rest else 0)
    is_quiet &= np.isfinite(series.values)
    return Target(
        name,
        case,
        trace,
        times,
        values,
        described.unit,
        low_pass=low_pass,
        bridge=recording.bridge or 0.0,
        baseline=recording.baseline or "none",
        before=(series.times[is_quiet], series.values[is_quiet]),
        injected=injected,
    )


def _baseline_notes(values: Array, rest: float) -> list[str]:
    if np.abs(values - rest).min() <= _NEAR_REST:
        return []
    return [f"it starts at {values[0]:.4g} mV, far from membrane.rest = {rest:g}. Set or vary that"]


def _with_settings(case: Case, recording: Recording) -> Case:
    for key in recording.set:
        if section_of(key) in ("fit", "recording"):
            raise InputError(f"{key} cannot differ between recordings. Remove it.")
    return changed(case, recording.set)


def _trace(case: Case, probe: str | None) -> str:
    names = list(traces_of(case.problem))
    if not names:
        raise InputError("probe: the case has none. Add the electrode's place under [probes].")
    if probe is None and len(names) > 1:
        raise InputError(f"probe: say which trace was recorded. {suggestion('', names)}")
    if probe is not None and probe not in names:
        raise InputError(f"probe: the case has no {excerpt(probe)}. {suggestion(probe, names)}")
    return names[0] if probe is None else probe


def varied_of(case: Case) -> list[Varied]:
    """The keys under fit.vary, in their order there."""
    if not case.fit.vary:
        raise InputError(
            'fit.vary: nothing is varied. Add [fit] with vary = { "model.gamma" = [0.3, 1] }, say.'
        )
    varied: dict[str, Varied] = {}
    for given, (low, high) in case.fit.vary.items():
        with at("fit.vary"):
            key = canonical(case, given)
            _refuse_senseless(key)
            entry = Varied(key, value_of(case, key), low, high)
            with at(key):
                if varied.setdefault(key, entry) is not entry:
                    raise InputError("it is given twice. Remove one.")
                _check_bounds(case, entry)
        for index, recording in enumerate(case.recordings):
            with at(f"recording[{index}]: set"):
                _check_left_free(case, entry, recording)
    return list(varied.values())


def held_reference_time(case: Case) -> dict[str, float]:
    """The key that fixes a neuron's default reference time, which would move with rm and cm."""
    problem = case.problem
    if not isinstance(problem, Neuron) or problem.membrane.reference_time is not None:
        return {}
    material = problem.material(reuse.space_of(problem).domain)
    return {"membrane.reference_time": material.reference_time}


def orders_among(case: Case, varied: Sequence[Varied]) -> list[Varied]:
    """The varied keys that change γ or κ."""

    def orders_at(key: Varied, bound: float) -> object:
        return changed(case, {key.key: bound}).problem.orders

    return [key for key in varied if orders_at(key, key.low) != orders_at(key, key.high)]


def _refuse_senseless(key: str) -> None:
    if key in _NUMERICAL or section_of(key) in _NUMERICAL:
        raise InputError(f"{key}: it belongs to the method, and not to the model. Remove it.")
    if section_of(key) == "recording":
        raise InputError(f"{key}: a recording's own keys cannot be varied. Give it as a number.")
    if key == "membrane.reference_time":
        raise InputError(f"{key}: it only rescales ra and rm, so no trace tells it. Vary those.")


def _check_bounds(case: Case, varied: Varied) -> None:
    if not varied.low <= varied.guess <= varied.high:
        raise InputError(
            f"the first guess, the case's own value {varied.guess:g}, is outside the bounds "
            f"[{varied.low:g}, {varied.high:g}]. Change that value, or widen the bounds."
        )
    for bound in (varied.low, varied.high):
        with at(f"the bound {bound:g} is not allowed"):
            scheme = changed(case, {varied.key: bound}).scheme
        if any(
            getattr(scheme, key) != getattr(case.scheme, key) for key in ("end", "count", "listed")
        ):
            raise InputError("the steps under [time] depend on it. Give them as numbers.")


def _check_left_free(case: Case, varied: Varied, recording: Recording) -> None:
    """Refuse a `set` that replaces a varied key, or the table that holds it."""
    for bound in (varied.low, varied.high) if recording.set else ():
        after = _with_settings(changed(case, {varied.key: bound}), recording)
        try:
            is_free = value_of(after, varied.key) == bound
        except InputError:
            is_free = False
        if not is_free:
            raise InputError(
                f"it replaces {varied.key}, which fit.vary varies. Remove one; or to fit a value "
                "for this recording alone, set the key to a parameter and vary that."
            )
