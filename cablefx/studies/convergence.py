"""Errors and orders under refinement in time or space, with or without an exact solution."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from cablefx.model.case import Case
from cablefx.solver.preparation import DiscreteCase
from cablefx.studies.ladder import TINY, Direction, Ladder, climb
from cablefx.studies.norms import NAMES, Norm
from cablefx.support.errors import InputError

# Below this share of the solution, an error is rounding.
_ROUNDING = 1e-12
# The fast engines' true deviation is usually about this share of their tolerance.
_TOLERANCE_USED = 1 / 30
# A reference that errs by this share of an error shifts an order by about 0.01.
_REFERENCE_SHARE = 0.01


@dataclass(frozen=True)
class Level:
    """One run of a convergence study: its size, error and observed order."""

    steps: int
    dofs: int
    error: float
    order: float | None


@dataclass(frozen=True)
class Study:
    """A convergence study: its runs from coarse to fine, and how their errors were measured.

    Attributes:
        reference: What the errors are measured against; None if they are estimates.
    """

    direction: Direction
    levels: list[Level]
    reference: str | None
    norm: str
    expected_order: int
    notes: list[str]

    @property
    def is_estimated(self) -> bool:
        """Whether the errors come from the gaps between runs."""
        return self.reference is None


def converge(
    case: Case,
    direction: Direction,
    levels: int,
    announce: Callable[[DiscreteCase], None] = lambda _: None,
    norm: Norm = "l2",
) -> Study:
    """Run the case `levels` times, halving the step or the cells from one run to the next."""
    notes = []
    if direction == "time" and case.scheme.outputs:
        raise InputError(
            "time.outputs: a study in time halves equal steps, and this case has none. Add "
            "--set time.steps=100, or study the mesh with --in space."
        )
    if direction == "time" and case.scheme.tolerance:
        case = replace(case, scheme=replace(case.scheme, tolerance=None))
        notes.append(
            "time.tolerance was set aside, so these are the errors of the scheme without it"
        )
    has_exact = case.problem.exact is not None
    wants_reference = direction == "time" and not has_exact
    ladder = climb(case, direction, levels, norm, announce, wants_reference=wants_reference)
    if ladder.errors:
        errors = ladder.errors
        orders = [None, *_orders(errors)]
        reference = "model.exact"
        if ladder.accurate and not has_exact:
            reference = f"{ladder.accurate.method} on the same mesh"
    else:
        errors = ladder.estimates()
        # An order takes two gaps, and so three runs.
        orders = [None, None, *_orders([float(gap.max()) for gap in ladder.gaps])]
        reference = None

    other: Direction = "space" if direction == "time" else "time"
    if has_exact:
        # Gaps between runs are blind to the other discretisation, and true errors are not.
        other_error = errors[-1] - ladder.estimates()[-1]
    elif ladder.accurate and other == "time":
        other_error = ladder.accurate.error
    else:
        try:
            other_error = climb(case, other, 2, norm, announce).estimates()[0]
        except InputError:  # The finer run does not fit.
            other_error = math.nan

    notes += _notes(case, ladder, errors[-1], other, other_error)
    if wants_reference:
        notes += _reference_notes(ladder)
    if levels == 2 and not ladder.errors:
        notes.append("two runs cannot show an order, so the estimates assume the expected one")
    rows = [
        Level(run.grid.steps, run.discrete.system.space.size, error, order)
        for run, error, order in zip(ladder.runs, errors, orders, strict=True)
    ]
    measure = f"the {NAMES[norm]} at the final time"
    if ladder.counts_all_steps:
        measure = f"the largest {NAMES[norm]} over all steps"
    return Study(direction, rows, reference, measure, ladder.expected_order, notes)


def _orders(errors: Sequence[float]) -> list[float | None]:
    return [math.log2(a / b) if min(a, b) > TINY else None for a, b in pairwise(errors)]


def _reference_notes(ladder: Ladder) -> list[str]:
    if ladder.accurate is None:
        return [f"neither the transform nor variable steps give a reference: {ladder.no_reference}"]
    error = ladder.accurate.error
    if error <= _REFERENCE_SHARE * min(ladder.errors):
        return []
    return [f"the reference itself may err by {error:.1e}, so errors near that mean little"]


def _notes(
    case: Case, ladder: Ladder, finest_error: float, other: Direction, other_error: float
) -> list[str]:
    """Return notes on errors in the finest run that do not come from what the study refines."""
    notes = []
    is_fast = any(run.plan.engine != "direct" for run in ladder.runs)
    uses_tolerance = is_fast and not case.scheme.tolerance
    from_tolerance = _TOLERANCE_USED * case.settings.tolerance if uses_tolerance else 0
    floor = ladder.size * max(_ROUNDING, from_tolerance)
    if finest_error <= floor:
        cause = "rounding or solver.tolerance" if uses_tolerance else "rounding"
        notes.append(f"{cause} dominates below about {floor:.1e}, so the last orders mean little")
    if ladder.size and other_error > max(ladder.estimates()[-1], floor):
        in_time = "a lower time.tolerance" if case.scheme.tolerance else "more steps"
        cure = "finer cells or a higher degree" if other == "space" else in_time
        notes.append(
            f"the error in {other}, about {other_error:.1e}, dominates the finest run; use {cure}"
        )
    elif math.isnan(other_error):
        notes.append(f"the error in {other} was not estimated: a finer run does not fit in memory")
    return notes
