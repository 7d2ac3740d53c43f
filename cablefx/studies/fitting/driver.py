"""From a case with recordings to a `Fit`. docs/fitting.md has the method."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from cablefx.case.changes import changed
from cablefx.model.case import Case
from cablefx.model.neuron import Neuron
from cablefx.studies.fitting import quiet, rivals, verdicts
from cablefx.studies.fitting.conclusion import concluded
from cablefx.studies.fitting.models import Reassembled, by_its_own_run
from cablefx.studies.fitting.results import Fit, FittedTrace
from cablefx.studies.fitting.targets import (
    Varied,
    held_reference_time,
    orders_among,
    targets_of,
    varied_of,
)
from cablefx.studies.fitting.task import Progress, Solved, Task
from cablefx.support.arrays import Array, root_mean_square
from cablefx.support.diagnostics import Diagnostics

_CLASSICAL = {"model.gamma": 1.0, "model.kappa": 1.0}
# Where each evaluation takes a run, there are fewer starts by default.
STARTS = 5
_STARTS_BY_RUNS = 3
# An ordinary run may differ from the fitted traces by the larger of these shares of the rms and of
# the recording's span before that is worth a note.
_SHARE_OF_RMS = 0.2
_SHARE_OF_SPAN = 1e-4


def fit_case(case: Case, progress: Progress) -> Fit:
    """Fit, and check the answer by an ordinary run. If an order varies, fit its rivals too."""
    began = time.perf_counter()
    diagnostics = Diagnostics()
    varied = varied_of(case)
    task = Task(case, targets_of(case, diagnostics), varied, progress)
    task = task.with_values(held_reference_time(case))
    for fact in diagnostics.facts:
        progress(fact)
    if orders := orders_among(case, varied):
        fit = _against_classical_cables(task, orders)
    else:
        task, _, fit = _fitted(task, [], [])
        task.close()
    notes = list(dict.fromkeys([*fit.notes, *diagnostics.warnings]))
    return replace(fit, notes=notes, seconds=time.perf_counter() - began)


def _against_classical_cables(task: Task, orders: Sequence[Varied]) -> Fit:
    keys = [key.key for key in orders]
    task.progress("fitting the classical cable, with gamma = kappa = 1")
    others = [key for key in task.varied if key not in orders]
    plain, classical, classical_fit = _fitted(
        replace(task.with_values(_CLASSICAL), varied=others), [], []
    )
    task.progress("fitting with the orders free")
    start = {key.key: min(key.high, 1.0) for key in orders} | classical.values
    task, fractional, fit = _fitted(task, keys, [start])
    beats_classical = rivals.beats(fractional, classical, keys)
    contest = None
    # Where each evaluation takes a run, rivals are fitted only if the verdict hangs on them.
    if task.is_reduced or beats_classical:
        task.progress("fitting the rivals: classical cables with the flaws of real recordings")
        contest = rivals.contest(task, plain, [fractional.values, classical.values], keys)
    plain.close()
    task.close()
    fit = replace(fit, classical=classical_fit)
    return concluded(fit, orders, contest, beats_classical=beats_classical)


def _fitted(
    task: Task, orders: Sequence[str], extra_starts: Sequence[Mapping[str, float]]
) -> tuple[Task, Solved, Fit]:
    """Fit, and check the answer by an ordinary run. The task is the one that served in the end."""
    began = time.perf_counter()
    starts = task.case.fit.starts or (STARTS if task.is_reduced else _STARTS_BY_RUNS)
    solved = task.solve([{}, *extra_starts], starts - 1)
    runs = [by_its_own_run(target, solved.values) for target in task.targets]
    check, is_notable = _distance(task, solved, [trace for trace, _ in runs])
    if is_notable and not all(isinstance(model, Reassembled) for model in task.models):
        # Either the run is coarse, or a key does not scale the system everywhere as at its guess.
        slow = replace(task, may_reduce=False)
        if _distance(task, solved, [model(solved.values) for model in slow.models])[1]:
            task.progress("one basis does not serve after all; taking a run for each evaluation")
            task.close()
            return _fitted(slow, orders, extra_starts)
    fit = _described(task, solved, orders)
    notes = [*fit.notes, *(warning for _, warnings in runs for warning in warnings)]
    if is_notable:
        notes.append(
            f"An ordinary run of the fitted case differs from the fitted traces by an rms of "
            f"{check:.2g}. Give it time.tolerance, shorter steps or a finer mesh."
        )
    return task, solved, replace(fit, check=check, notes=notes, seconds=time.perf_counter() - began)


def _distance(task: Task, solved: Solved, traces: Sequence[Array]) -> tuple[float, bool]:
    """The rms distance of other `traces` from the models' own, and whether any is notable."""
    gaps = [trace - model(solved.values) for trace, model in zip(traces, task.models, strict=True)]
    fitted = solved.objective.traces(solved.minima[0].point)
    allowed = [
        max(
            _SHARE_OF_RMS * root_mean_square(ours - target.values),
            _SHARE_OF_SPAN * np.ptp(target.values),
        )
        for ours, target in zip(fitted, task.targets, strict=True)
    ]
    is_notable = any(
        not root_mean_square(gap) <= most for gap, most in zip(gaps, allowed, strict=True)
    )
    return root_mean_square(np.concatenate(gaps)), is_notable


def _described(task: Task, solved: Solved, orders: Sequence[str]) -> Fit:
    objective = solved.objective
    point = solved.minima[0].point
    fitted = objective.traces(point)
    baselines = objective.offset_sizes(point)
    traces = [
        FittedTrace(t.name, t.trace, t.unit, t.times, t.values, ours, baseline, quiet.noise_of(t))
        for t, ours, baseline in zip(task.targets, fitted, baselines, strict=True)
    ]
    parameters, notes = verdicts.estimates(
        objective, solved.minima, orders, may_refit=task.is_reduced
    )
    notes += [f"A start failed: {failure}" for failure in solved.failures]
    if len({target.measure for target in task.targets}) > 1:
        notes.append("Recordings in different units were weighted so that their spans count alike.")
    misfits = quiet.misfit_notes(task.targets, fitted)
    off_rest = [note for t in task.targets for note in quiet.baseline_notes(t, solved.values)]
    case = changed(task.case, solved.values)
    problem = case.problem
    return Fit(
        parameters=parameters,
        rms=solved.rms,
        evaluations=objective.evaluations,
        notes=[*misfits, *off_rest, *notes],
        seconds=0.0,
        traces=traces,
        case=case,
        reference_time=problem.membrane.reference_time if isinstance(problem, Neuron) else None,
        is_reduced=task.is_reduced,
        fits_within_noise=quiet.is_within_noise(task.targets, fitted),
    )
