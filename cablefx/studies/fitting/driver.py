"""From a case with recordings to a `Fit`. docs/fitting.md has the method."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cablefx.case.changes import changed
from cablefx.fem.cache import reuse
from cablefx.model.case import Case
from cablefx.model.neuron import Neuron
from cablefx.studies.fitting import uncertainty, verdicts
from cablefx.studies.fitting.models import Model, Reassembled, by_its_own_run, on_one_basis
from cablefx.studies.fitting.results import Fit, FittedTrace
from cablefx.studies.fitting.search import Objective, search, spread_points
from cablefx.studies.fitting.targets import Target, Varied, targets_of, varied_of
from cablefx.support.arrays import Array
from cablefx.support.diagnostics import Diagnostics

type Progress = Callable[[str], None]

_CLASSICAL = {"model.gamma": 1.0, "model.kappa": 1.0}
_REFERENCE_TIME = "membrane.reference_time"
# Where each evaluation takes a run, there are fewer starts by default.
STARTS = 5
_STARTS_BY_RUNS = 3
# An ordinary run may differ from the fitted traces by the larger of these shares of the rms and of
# the recording's span before that is worth a note.
_SHARE_OF_RMS = 0.2
_SHARE_OF_SPAN = 1e-4


@dataclass(frozen=True, eq=False)
class _Task:
    """A fitting problem: the case, the recordings to match, and the keys to vary."""

    case: Case
    targets: Sequence[Target]
    varied: Sequence[Varied]
    progress: Progress

    def with_values(self, values: Mapping[str, float]) -> "_Task":
        targets = [replace(target, case=changed(target.case, values)) for target in self.targets]
        return replace(self, case=changed(self.case, values), targets=targets)


def fit_case(case: Case, progress: Progress) -> Fit:
    """Fit, check the answer by an ordinary run, and fit the classical cable if an order varies."""
    began = time.perf_counter()
    diagnostics = Diagnostics()
    varied = varied_of(case)
    task = _frozen(_Task(case, targets_of(case, diagnostics), varied, progress))
    for fact in diagnostics.facts:
        progress(fact)
    orders = [key.key for key in varied if _sets_an_order(case, key)]

    classical = None
    extra_starts = []
    if orders:
        progress("fitting the classical cable, with gamma = kappa = 1")
        others = [key for key in varied if key.key not in orders]
        classical, _ = _fitted(replace(task.with_values(_CLASSICAL), varied=others), [], [])
        best = {key: estimate.value for key, estimate in classical.parameters.items()}
        extra_starts.append([best.get(key.key, min(key.high, 1.0)) for key in varied])
        progress("fitting with the orders free")
    fit, covariance = _fitted(task, orders, extra_starts)
    if classical:
        fit = _compared(fit, classical, orders, covariance)
    notes = list(dict.fromkeys([*fit.notes, *diagnostics.warnings]))
    return replace(fit, notes=notes, seconds=time.perf_counter() - began)


def _frozen(task: _Task) -> _Task:
    """Fix a neuron's default reference time, which would else move with rm and cm as they vary."""
    problem = task.case.problem
    if not isinstance(problem, Neuron) or problem.membrane.reference_time is not None:
        return task
    material = problem.material(reuse.space_of(problem).domain)
    return task.with_values({_REFERENCE_TIME: material.reference_time})


def _sets_an_order(case: Case, key: Varied) -> bool:
    trials = (changed(case, {key.key: bound}).problem.orders for bound in (key.low, key.high))
    return len(set(trials)) > 1


def _fitted(
    task: _Task, orders: Sequence[str], extra_starts: Sequence[Sequence[float]]
) -> tuple[Fit, Array]:
    """Fit, check the answer by an ordinary run, and return it with the varied keys' covariance."""
    slow = [Reassembled(target) for target in task.targets]
    models: list[Model] = []
    for model in slow:
        fast = on_one_basis(model, task.varied)
        if isinstance(fast, str):
            task.progress(f"{model.target.name} takes a run for each evaluation, as {fast}")
        models.append(model if isinstance(fast, str) else fast)
    fit, covariance = _best(task, models, orders, extra_starts)

    values = {key: estimate.value for key, estimate in fit.parameters.items()}
    runs = [by_its_own_run(target, values) for target in task.targets]
    check, is_notable = _distance(fit, [trace for trace, _ in runs])
    if is_notable and any(model not in slow for model in models):
        # Either the run is coarse, or a key does not scale the system everywhere as at its guess.
        _, was_misled = _distance(fit, [model(values) for model in slow])
        if was_misled:
            task.progress("one basis does not serve after all; taking a run for each evaluation")
            fit, covariance = _best(task, slow, orders, extra_starts)
            values = {key: estimate.value for key, estimate in fit.parameters.items()}
            runs = [by_its_own_run(target, values) for target in task.targets]
            check, is_notable = _distance(fit, [trace for trace, _ in runs])
    notes = [*fit.notes, *(warning for _, warnings in runs for warning in warnings)]
    if is_notable:
        notes.append(
            f"An ordinary run of the fitted case differs from the fitted traces by an rms of "
            f"{check:.2g}. Give it time.tolerance, shorter steps or a finer mesh."
        )
    return replace(fit, check=check, notes=notes), covariance


def _distance(fit: Fit, traces: Sequence[Array]) -> tuple[float, bool]:
    """The rms distance of other `traces` from the fitted ones, and whether any is notable."""
    gaps = [trace - ours.fitted for trace, ours in zip(traces, fit.traces, strict=True)]
    allowed = [
        max(
            _SHARE_OF_RMS * _rms(ours.fitted - ours.recorded),
            _SHARE_OF_SPAN * np.ptp(ours.recorded),
        )
        for ours in fit.traces
    ]
    is_notable = any(not _rms(gap) <= most for gap, most in zip(gaps, allowed, strict=True))
    return _rms(np.concatenate(gaps)), is_notable


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _best(
    task: _Task,
    models: Sequence[Model],
    orders: Sequence[str],
    extra_starts: Sequence[Sequence[float]],
) -> tuple[Fit, Array]:
    began = time.perf_counter()
    objective = Objective(models, task.targets, task.varied)
    wanted = task.case.fit
    assert wanted is not None
    given = [[key.guess for key in task.varied], *extra_starts]
    is_reduced = not any(isinstance(model, Reassembled) for model in models)
    starts = wanted.starts or (STARTS if is_reduced else _STARTS_BY_RUNS)
    spread = spread_points(starts - 1, len(task.varied), wanted.seed) if task.varied else []
    minima, failures = search(objective, [*map(objective.point, given), *spread], task.progress)
    point = minima[0].point
    values = objective.values(point)
    covariance = np.zeros((0, 0))
    if task.varied:
        jacobian = objective.jacobian(point)
        covariance = uncertainty.bounded_covariance(
            jacobian, objective.residuals(point), objective.times, at_bound=np.isin(point, (0, 1))
        )
    parameters, notes = verdicts.estimates(objective, minima, covariance, orders)
    notes += [f"A start failed: {failure}" for failure in failures]
    if len({target.unit for target in task.targets}) > 1:
        notes.append("Recordings in different units were weighted so that their spans count alike.")

    traces = [
        FittedTrace(t.name, t.trace, t.unit, t.times, t.values, model(values))
        for t, model in zip(task.targets, models, strict=True)
    ]
    for model in models:
        model.close()
    case = changed(task.case, values)
    problem = case.problem
    fit = Fit(
        parameters=parameters,
        rms=minima[0].rms * objective.size,
        evaluations=objective.evaluations,
        notes=notes,
        seconds=time.perf_counter() - began,
        traces=traces,
        case=case,
        reference_time=problem.membrane.reference_time if isinstance(problem, Neuron) else None,
        is_reduced=is_reduced,
    )
    slopes = objective.slopes(point)
    return fit, covariance * np.outer(slopes, slopes)


def _compared(fit: Fit, classical: Fit, orders: Sequence[str], covariance: Array) -> Fit:
    """Attach the classical cable's fit to `fit`, and conclude whether the data reject it."""
    places = [index for index, key in enumerate(fit.parameters) if key in orders]
    values = np.array([fit.parameters[key].value for key in orders])
    is_supported = fit.rms < classical.rms and bool(
        uncertainty.supports_fractional(values, covariance[np.ix_(places, places)])
    )
    sentence = verdicts.conclusion(
        fit.case.problem.orders,
        fit.reference_time,
        fit.rms,
        classical.rms,
        is_supported=is_supported,
    )
    return replace(
        fit,
        classical=classical,
        supports_fractional=is_supported,
        conclusion=sentence,
        notes=[sentence, *fit.notes],
    )
