"""The two ways to get a recording's trace for other values: on one basis, or by a run each time."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from cablefx.case.changes import changed
from cablefx.fem.cache import reuse
from cablefx.fem.data.time_grid import TimeGrid
from cablefx.fem.space import Space
from cablefx.model.case import Case
from cablefx.model.neuron import Neuron
from cablefx.solver.preparation import DiscreteCase, assembled, prepare
from cablefx.solver.runs import completed, start, transform_applies
from cablefx.studies.fitting.amplifier import as_filtered
from cablefx.studies.fitting.electrodes import stimuli_at
from cablefx.studies.fitting.flaws import IN_THE_CELL, with_flaws
from cablefx.studies.fitting.reduced import ReducedTrace
from cablefx.studies.fitting.scaling import dependence
from cablefx.studies.fitting.targets import Target, Varied
from cablefx.support.arrays import Array

type Values = Mapping[str, float]

# Far below any recording's noise. The true error is smaller still.
TOLERANCE = 1e-5
# A new basis for each evaluation must not show in a difference quotient.
_TOLERANCE_FOR_EACH = 1e-8
# A key is changed by this share of the way to its further bound, to see what it does.
_TRIAL = 0.0173
# Times that differ by less than this share are one output.
_SAME_TIME = 1e-9


class Model(ABC):
    """Predicts the trace at one recording's times. All ranks call every method together.

    Attributes:
        step: For difference quotients, as a share of a key's range.
    """

    step: float

    @abstractmethod
    def __call__(self, values: Values) -> Array:
        """The trace for these values of the varied keys."""

    def sharpen(self, values: Values) -> None:  # noqa: B027
        """Make the model accurate near these values."""

    def close(self) -> None:  # noqa: B027
        """Free PETSc's objects."""


class Reassembled(Model):
    """A fit's model that assembles anew for each evaluation, on a mesh that is kept fixed."""

    def __init__(self, target: Target) -> None:
        self.target = target
        self._space = reuse.space_of(target.case.problem)
        self.base = self.discrete({})
        self.step = 1e-5 if transform_applies(self.base) else 1e-4

    def space_for(self, case: Case) -> Space:
        """Return the target's function space, or a new one if the case has another geometry."""
        ours = self.target.case.problem
        theirs = case.problem
        if isinstance(ours, Neuron) and isinstance(theirs, Neuron):
            sizes = ("scale", "min_radius")
            if all(getattr(ours, name) == getattr(theirs, name) for name in sizes):
                return self._space
        elif ours.domain_key() == theirs.domain_key():
            return self._space
        return reuse.space_of(theirs)

    def discrete(self, values: Values) -> DiscreteCase:
        """The case with these values, assembled."""
        target = self.target
        if target.shunt is None:
            case = changed(target.case, values)
            return _as_recorded(assembled(case, self.space_for(case), merges_zones=False), target)
        flaws = {flaw.key for flaw in IN_THE_CELL}
        case = changed(target.case, {key: values[key] for key in values if key not in flaws})
        return _as_recorded(with_flaws(target, case, self.space_for(case), values), target)

    def __call__(self, values: Values) -> Array:
        """Return the trace for these values, by the transform or else by an ordinary run."""
        target = self.target
        discrete = self.discrete(values)
        if not transform_applies(discrete):
            return by_a_run(discrete, target)
        trace = ReducedTrace(discrete, target, {}, {}, _TOLERANCE_FOR_EACH)
        trace.sharpen({})
        trace.close()
        return trace({})


class OnOneBasis(Model):
    """A fit's model on one reduced basis, so that an evaluation sums some tens of modes."""

    step = 1e-7

    def __init__(self, trace: ReducedTrace) -> None:
        self._trace = trace

    def __call__(self, values: Values) -> Array:
        """Return the trace for these values from the reduced basis, without a sparse solve."""
        return self._trace(values)

    def sharpen(self, values: Values) -> None:
        """Grow the reduced basis until it is accurate at these values."""
        self._trace.sharpen(values)

    def close(self) -> None:
        """Free the solvers."""
        self._trace.close()


def on_one_basis(slow: Reassembled, varied: Sequence[Varied]) -> OnOneBasis | str:
    """Return a fast model on one reduced basis, or else the reason why there can be none."""
    base = slow.base
    if not transform_applies(base):
        return "the transform does not apply"
    dependences = {}
    for key in varied:
        further = key.low if key.guess - key.low > key.high - key.guess else key.high
        value = key.guess + _TRIAL * (further - key.guess)
        other = slow.discrete({key.key: value}).system
        found = dependence(base.system, other, key.guess, value, base.grid.end)
        if found is None:
            return f"{key.key} does more than scale the matrices and loads"
        dependences[key.key] = found
    guesses = {key.key: key.guess for key in varied}
    return OnOneBasis(ReducedTrace(base, slow.target, dependences, guesses, TOLERANCE))


def _as_recorded(discrete: DiscreteCase, target: Target) -> DiscreteCase:
    """The case with the direct parts of the target's trace alone, and its bridge's among them."""
    system = discrete.system
    own = (part for part in system.direct if part.trace == target.trace)
    drops = stimuli_at(system, target.trace, target.bridge) if target.bridge else ()
    return replace(discrete, system=replace(system, direct=(*own, *drops)))


def by_a_run(discrete: DiscreteCase, target: Target) -> Array:
    """Solve by an ordinary run, and interpolate its trace to the target's times by cubics.

    Listed outputs may be decades apart, so the target's own times take their place.
    """
    if discrete.grid.listed:
        discrete = replace(discrete, outputs=_outputs_for(target, discrete.grid.end))
    run = completed(start(discrete))
    run.close()
    grid = run.grid
    # Direct parts may jump between two steps, so they are taken at the target's times themselves.
    direct = discrete.system.direct
    trace = run.traces[target.trace] - sum(part.at(grid.times) for part in direct)
    if target.low_pass:
        trace = target.low_pass.of_samples(grid.times, trace)
    exact = (as_filtered(part, target.low_pass, target.times, grid.end) for part in direct)
    if grid.listed:
        return sum(exact, np.interp(target.times, grid.times, trace))
    return sum(exact, _interpolated(trace, target.times / grid.tau))


def _outputs_for(target: Target, end: float) -> TimeGrid:
    """The target's times, with those that its filter needs, and the `end`."""
    times = np.union1d(target.times, target.low_pass.even_times(end) if target.low_pass else [end])
    times = np.append(times[(times > 0) & (times < end)], end)
    distinct = times[np.append(np.diff(times) > _SAME_TIME * times[1:], True)]
    return TimeGrid(end, len(distinct), tuple(distinct.tolist()))


def by_its_own_run(target: Target, values: Values) -> tuple[Array, list[str]]:
    """Return the trace and the warnings that `cablefx run` would give for these values."""
    discrete = _as_recorded(prepare(changed(target.case, values)), target)
    return by_a_run(discrete, target), discrete.diagnostics.warnings


def _interpolated(trace: Array, positions: Array) -> Array:
    """Lagrange's cubic through the four nearest steps, or a lower degree if there are fewer."""
    count = min(4, len(trace))
    first = (np.floor(positions).astype(int) - 1).clip(0, len(trace) - count)
    offsets = positions - first
    total = np.zeros(len(positions))
    for k in range(count):
        basis = np.prod([(offsets - j) / (k - j) for j in range(count) if j != k], axis=0)
        total += basis * trace[first + k]
    return total
