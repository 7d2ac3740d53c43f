"""A case made discrete in space and in time, before any engine is chosen."""

from dataclasses import dataclass
from functools import cached_property

from cablefx.assembly.assemble import FurtherOperators, assemble
from cablefx.assembly.system import System
from cablefx.fem.cache import reuse
from cablefx.fem.data.time_grid import TimeGrid
from cablefx.fem.space import Space
from cablefx.model.case import Case
from cablefx.model.equation import Material
from cablefx.solver.checks.resolution import resolution_notes
from cablefx.solver.checks.rounding import rounding_notes
from cablefx.solver.stepping.starts.choice import choose_start
from cablefx.solver.stepping.timeline import Timeline, lay_out
from cablefx.support.diagnostics import Diagnostics


@dataclass(frozen=True, eq=False)
class DiscreteCase:
    """The `system` is solved on the `grid`. The rest is for reports."""

    case: Case
    system: System
    material: Material
    measure: float
    diagnostics: Diagnostics
    outputs: TimeGrid | None = None  # In place of the case's own, for a run with a tolerance.

    @cached_property
    def grid(self) -> TimeGrid:
        """The scheme's steps. With a tolerance, those are only the output times."""
        scheme = self.case.scheme
        return self.outputs or TimeGrid(scheme.end, scheme.count, scheme.listed)

    @property
    def tolerance(self) -> float | None:
        """The tolerance of the error in time, if the case has one."""
        return self.case.scheme.tolerance

    @cached_property
    def timeline(self) -> Timeline:
        """The scheme on the grid. All ranks ask together."""
        problem = self.case.problem
        scheme = self.case.scheme
        start = choose_start(problem, scheme, self.system, self.diagnostics)
        formulas = tuple(scheme.formula(term.role, term.order) for term in self.system.terms)
        timeline = lay_out(self.system, self.grid, formulas, start, self.diagnostics)
        self.diagnostics.warn(resolution_notes(self.system, timeline))
        return timeline


def assembled(
    case: Case,
    space: Space | None = None,
    further: FurtherOperators | None = None,
    *,
    merges_zones: bool = True,
) -> DiscreteCase:
    """Assemble the case, on its own mesh or on another `space`. The rest is as for `assemble`."""
    problem = case.problem
    diagnostics = Diagnostics()
    space = space or reuse.space_of(problem)
    end = case.scheme.end
    parts = assemble(problem, space, end, diagnostics, further, merges_zones=merges_zones)
    return DiscreteCase(case, parts.system, parts.inputs.material, parts.measure, diagnostics)


def prepare(case: Case, space: Space | None = None) -> DiscreteCase:
    """Assemble and check the case, and lay out its steps."""
    discrete = assembled(case, space)
    discrete.diagnostics.warn(rounding_notes(discrete.system, case.scheme.end))
    if discrete.tolerance is None:
        _ = discrete.timeline  # Its warnings and refusals belong to the preparation.
    return discrete
