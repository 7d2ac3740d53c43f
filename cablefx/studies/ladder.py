"""Runs that halve the step or the cells from one to the next, and the distances between them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np

from cablefx.fem.cache import reuse
from cablefx.fem.discretisation import space_on
from cablefx.fem.space import Space
from cablefx.geometry.refine import Refinement, refine
from cablefx.model.case import Case
from cablefx.solver.preparation import DiscreteCase, prepare
from cablefx.solver.run import Run
from cablefx.solver.runs import start
from cablefx.studies.norms import Gauge, Norm, order_in_space
from cablefx.studies.reference import Accurate, reference_for
from cablefx.support.arrays import Array

type Direction = Literal["time", "space"]

# A local order below log2(1/0.85) = 0.23 cannot be told from none at all.
_SLOWEST_RATIO = 0.85
TINY = float(np.finfo(float).tiny)


@dataclass(frozen=True, eq=False)
class Ladder:
    """The finished runs of a convergence study, from coarse to fine.

    Attributes:
        gaps: The distance between runs k and k + 1, at the steps of run k that count.
        errors: Each run's largest true error at those steps; empty if that is not known.
        size: The largest norm of the finest solution.
        counts_all_steps: Whether those are all the steps, or only the last.
        accurate: The transform that gave `errors`, or the finest run if it has a tolerance.
        no_reference: Why the transform was wanted and did not serve.
    """

    runs: list[Run]
    gaps: list[Array]
    errors: list[float]
    size: float
    counts_all_steps: bool
    expected_order: int
    accurate: Accurate | None
    no_reference: str | None

    def estimates(self) -> list[float]:
        """Each run's error, from summing the gaps after it as a geometric series.

        The series is summed step by step, because the first steps converge more slowly.
        """
        largest = [max(float(gap.max()), TINY) for gap in self.gaps]
        ratio = 2.0**-self.expected_order
        error_per_gap = 1 / (1 - ratio)
        errors = []
        for k, (gap, finer) in enumerate(pairwise(self.gaps)):
            stride = max((len(finer) - 1) // max(len(gap) - 1, 1), 1)
            local_ratios = (finer[::stride] / gap.clip(finer.max() * TINY + TINY)).clip(
                max=_SLOWEST_RATIO
            )
            errors.append(float((gap / (1 - local_ratios)).max()))
            error_per_gap = errors[-1] / largest[k]
            ratio = min(largest[k + 1] / largest[k], 1)
        next_to_last = error_per_gap * largest[-1]
        # A last gap that is small by chance must not promise more than the scheme's order.
        best_ratio = 2.0 ** -(self.expected_order + 1)
        return [*errors, next_to_last, next_to_last * max(ratio, best_ratio)]


@dataclass(frozen=True, eq=False)
class _Rung:
    """One run's space and steps, and how its mesh came from the one before, if it did."""

    space: Space
    steps: int
    refinement: Refinement | None = None


def _rungs(case: Case, direction: Direction, levels: int) -> list[_Rung]:
    """Build every level's space and steps, to refuse one that cannot fit before any solve."""
    rungs = [_Rung(reuse.space_of(case.problem), case.scheme.count)]
    while len(rungs) < levels:
        last = rungs[-1]
        if direction == "time":
            rungs.append(_Rung(last.space, 2 * last.steps))
            continue
        refinement = refine(last.space.domain)
        rungs.append(_Rung(space_on(refinement.domain, last.space.degree), last.steps, refinement))
    return rungs


def climb(
    case: Case,
    direction: Direction,
    levels: int,
    norm: Norm,
    announce: Callable[[DiscreteCase], None],
    *,
    wants_reference: bool = False,
) -> Ladder:
    """Run the case `levels` times, side by side, so that no run's fields need be stored.

    Args:
        wants_reference: Whether to measure errors in time against the transform, if it applies.
    """
    problem = replace(case.problem, probes={})
    rungs = _rungs(case, direction, levels)
    by_space = {rung.space: Gauge(rung.space, norm) for rung in rungs}
    gauges = [by_space[rung.space] for rung in rungs]
    runs = []
    accurate = None
    for rung, gauge in zip(rungs, gauges, strict=True):
        scheme = case.scheme
        if direction == "time":
            scheme = replace(scheme, steps=rung.steps, step=None)
        discrete = prepare(replace(case, problem=problem, scheme=scheme), rung.space)
        announce(discrete)
        run = start(discrete)
        if scheme.tolerance:  # Only the final time counts, and the run may be replaced on the way.
            accurate = Accurate(run, gauge)
            accurate.at(rung.steps)
            run = accurate.run
        runs.append(run)
    counts_all_steps = accurate is None and runs[0].discrete.timeline.start.samples_data
    found = reference_for(runs[-1].discrete, gauges[-1]) if wants_reference else None
    reference = found if isinstance(found, Accurate) else None

    gaps, errors, size = _measure(runs, rungs, gauges, reference, counts_all_steps)
    for run in [*runs, reference.run] if reference else runs:
        run.close()
    return Ladder(
        runs,
        gaps,
        errors,
        size,
        counts_all_steps,
        expected_order=2 if direction == "time" else order_in_space(norm, problem.degree),
        accurate=reference or accurate,
        no_reference=found if isinstance(found, str) else None,
    )


def _measure(
    runs: list[Run],
    rungs: list[_Rung],
    gauges: list[Gauge],
    reference: Accurate | None,
    counts_all_steps: bool,
) -> tuple[list[Array], list[float], float]:
    """Take the runs to their end. Return a ladder's `gaps`, `errors` and `size`."""
    finest = len(runs) - 1
    gaps: list[list[float]] = [[] for _ in range(finest)]
    errors = [0.0] * len(runs) if reference or runs[0].errors is not None else []
    size = gauges[finest].size(runs[finest].discrete.system.initial)
    for due in _in_lockstep(runs, counts_all_steps):
        values = {k: runs[k].values(step) for k, step in due.items()}
        truth = reference.at(due[finest]) if reference else None
        for k, step in due.items():
            if k + 1 in due:
                coarse = _carried(values[k], rungs[k], rungs[k + 1])
                gaps[k].append(gauges[k + 1].size(values[k + 1] - coarse))
            if truth is not None:
                errors[k] = max(errors[k], gauges[k].size(values[k] - truth))
            elif errors:
                errors[k] = max(errors[k], gauges[k].error(runs[k], step))
        size = max(size, gauges[finest].size(values[finest]))
    return [np.array(gap) for gap in gaps], errors, size


def _carried(values: Array, coarse: _Rung, fine: _Rung) -> Array:
    """Interpolate a coarse run's solution onto the unknowns of the next finer run."""
    if fine.refinement is None:
        return values
    function = fine.refinement.prolong(coarse.space.function(values), fine.space.dolfinx)
    result: Array = function.x.array[: fine.space.owned]
    return result


def _in_lockstep(runs: list[Run], counts_all_steps: bool) -> Iterator[dict[int, int]]:
    """At each time that counts, advance the runs that have a step there, and yield those steps."""
    finest = runs[-1].grid.steps
    for tick in range(finest + 1) if counts_all_steps else [finest]:
        due = {}
        for k, run in enumerate(runs):
            step, between = divmod(tick * run.grid.steps, finest)
            if not between:
                due[k] = step
                while run.step < step:
                    run.advance(run.grid.steps)
        yield due
