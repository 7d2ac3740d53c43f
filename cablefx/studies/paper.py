"""The examples and the 270 errors that Yin, Liu, Li and Zhang published.

"Finite element methods based on two families of second-order numerical formulas for the fractional
Cable model with smooth solutions", J. Sci. Comput., doi:10.1007/s10915-020-01258-1.
"""

import csv
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from cablefx.api.calls import solve
from cablefx.model.meshes import Shape
from cablefx.model.problem import Problem
from cablefx.model.scheme import Scheme
from cablefx.support.parallel import Comm

TABLES = range(1, 11)
# The relative deviation that counts as agreement. Tables 9 and 10 carry a quadrature error.
_TOLERANCE = 1e-3
_QUADRATURE_TOLERANCE = 3e-3


@dataclass(frozen=True)
class _Example:
    """A problem of the paper, apart from its orders."""

    shape: Literal["interval", "rectangle"]
    size: tuple[float, ...]
    mu: int
    exact: str
    source: str = "manufactured"


_EXAMPLES = {
    "weak-1d": _Example(
        "interval", (1.0,), mu=1, exact="(1 + t^gamma + t^kappa + t^3) * sin(2*pi*x)"
    ),
    "mittag-leffler": _Example(
        "interval", (math.pi,), mu=0, exact="mittag_leffler(-t^gamma, gamma) * sin(x)", source="0"
    ),
    "smooth-2d": _Example(
        "rectangle", (1.0, 1.0), mu=1, exact="(1 + 3*t^3) * sin(2*pi*x) * sin(2*pi*y)"
    ),
}


@dataclass(frozen=True)
class Computation:
    """The settings of one computation in the paper."""

    problem: str
    family: str
    gamma: float
    kappa: float
    theta_gamma: float
    theta_kappa: float
    steps: int
    cells: int
    starting_part: bool

    def build(self, comm: Comm) -> tuple[Problem, Scheme]:
        """Build the problem and the scheme of this computation, as a case file would give them."""
        example = _EXAMPLES[self.problem]
        domain = Shape(shape=example.shape, size=example.size, cells=(self.cells,), comm=comm)
        problem = Problem(
            domain,
            gamma=self.gamma,
            kappa=self.kappa,
            mu=example.mu,
            exact=example.exact,
            source=example.source,
        )
        return problem, Scheme(
            1.0,
            self.steps,
            family="fbt" if self.family == "fbt" else "fbn",
            theta=(self.theta_gamma, self.theta_kappa),
            start="exponents" if self.starting_part else "none",
        )


@dataclass(frozen=True)
class Entry:
    """A published error. Tables 3, 4, 9 and 10 refine the mesh, and the others the step."""

    table: int
    run: Computation
    published: float

    @property
    def tolerance(self) -> float:
        """The relative deviation from the published error that still counts as agreement."""
        return _QUADRATURE_TOLERANCE if self.table in (9, 10) else _TOLERANCE


@dataclass(frozen=True)
class Comparison:
    """A published error beside ours, each with its rate from the previous refinement."""

    entry: Entry
    computed: float
    rate: float | None
    published_rate: float | None

    @property
    def deviation(self) -> float:
        """The computed error's deviation from the published one, relative to the latter."""
        return self.computed / self.entry.published - 1

    @property
    def agrees(self) -> bool:
        """Whether the deviation is within the table's tolerance."""
        return abs(self.deviation) <= self.entry.tolerance


def published() -> list[Entry]:
    """Read the paper's published errors, keeping each series of refinements together."""
    with Path(__file__).with_name("paper_tables.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    series: dict[tuple[int, Computation], list[Entry]] = {}
    for row in rows:
        entry = _entry(row)
        series.setdefault(_series(entry), []).append(entry)
    return [entry for entries in series.values() for entry in entries]


def _entry(row: dict[str, str]) -> Entry:
    """Parse a row of paper_tables.csv. An example without a reaction leaves κ and its θ blank."""
    run = Computation(
        problem=row["problem"],
        family=row["family"],
        gamma=float(row["gamma"]),
        kappa=float(row["kappa"] or row["gamma"]),
        theta_gamma=float(row["theta_gamma"]),
        theta_kappa=float(row["theta_kappa"] or 0),
        steps=int(row["steps"]),
        cells=int(row["cells"]),
        starting_part=row["starting_part"] == "yes",
    )
    return Entry(int(row["table"]), run, float(row["error"]))


def _series(entry: Entry) -> tuple[int, Computation]:
    """What the entries of one series of refinements have in common."""
    return entry.table, replace(entry.run, steps=0, cells=0)


def recompute(entries: Iterable[Entry], comm: Comm) -> Iterator[Comparison]:
    """Recompute each published error with the default engine, and yield the comparison."""
    last = None
    for entry in entries:
        problem, scheme = entry.run.build(comm)
        error = solve(problem, scheme).summary["error"]["max_l2"]
        rate = None
        published_rate = None
        if last and _series(last.entry) == _series(entry):
            rate = math.log2(last.computed / error)
            published_rate = math.log2(last.entry.published / entry.published)
        last = Comparison(entry, error, rate, published_rate)
        yield last
