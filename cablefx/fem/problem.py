"""The description of a problem, before any discretisation in time."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Real
from typing import Any

from dolfinx.mesh import Mesh, MeshTags

from cablefx.geometry.domain import Domain, Location, tagged
from cablefx.geometry.shapes import with_sides
from cablefx.support.errors import InputError, at, choice, suggestion

CONDITIONS = ("value", "gradient", "current", "robin")


@dataclass(frozen=True, eq=False)
class Problem:
    """c u_t = D^(1-γ) div(a grad u) - D^(1-κ) (μ² u) + f on a DOLFINx mesh.

    The arguments mean what the case keys of the same names mean. Wherever a case file takes an
    expression, these also take a UFL expression, a function `f(x)` or `f(x, t)` of coordinates
    with shape (3, n), or a list of pairs (function of t, function of space) to be summed.

    Args:
        mesh: A DOLFINx mesh, or the `MeshData` that DOLFINx's gmsh reader returns.
        boundary: For each side, tag or "rest", one of {"value": ...}, {"gradient": ...},
            {"current": ...} and {"robin": {"coefficient": ..., "value": ...}}.
        stimuli: Point currents, each {"at": point, "current": ..., "memory": "none"}.
        probes: Points by name.
        cell_tags: Regions, for coefficients given as {tag: value}.
        facet_tags: Boundaries. Without any tags they are the sides of the bounding box.
    """

    mesh: Any
    _: KW_ONLY
    gamma: float
    kappa: float | None = None
    mu: Any = 1.0
    diffusivity: Any = 1.0
    capacity: Any = 1.0
    initial: Any = None
    source: Any = 0.0
    exact: Any = None
    projection: str = "l2"
    degree: int = 1
    parameters: Mapping[str, float | str] = field(default_factory=dict)
    boundary: Mapping[Any, Mapping[str, Any]] = field(default_factory=dict)
    stimuli: Sequence[Mapping[str, Any]] = ()
    probes: Mapping[str, Any] = field(default_factory=dict)
    cell_tags: MeshTags | None = None
    facet_tags: MeshTags | None = None

    def __post_init__(self) -> None:
        for name, order in (("gamma", self.gamma), ("kappa", self.kappa)):
            if not (
                (order is None and name == "kappa")
                or (isinstance(order, Real) and 0 < float(order) <= 1)
            ):
                raise InputError(f"{name}: {order!r} is out of range. Give a number in (0, 1].")
        if self.degree not in (1, 2, 3, 4):
            raise InputError(f"degree: {self.degree!r} is out of range. Give 1, 2, 3 or 4.")
        with at("projection"):
            object.__setattr__(self, "projection", choice(self.projection, ("l2", "ritz")))
        for name, condition in self.boundary.items():
            _check_keys(f"boundary.{name}", condition, (), CONDITIONS)
            if len(condition) != 1:
                raise InputError(f"boundary.{name}: give exactly one of {', '.join(CONDITIONS)}.")
            if "robin" in condition:
                _check_keys(
                    f"boundary.{name}.robin", condition["robin"], ("coefficient",), ("value",)
                )
        for count, stimulus in enumerate(self.stimuli):
            _check_keys(f"stimulus[{count}]", stimulus, ("at", "current"), ("memory",))


@dataclass(frozen=True, eq=False, kw_only=True)
class NeuronProblem(Problem):
    """A problem in mV, whose leak pulls towards `rest` and whose ends are sealed."""

    rest: float
    reference_time: float
    clamps: Sequence[tuple[Location, float | str]]


def _check_keys(key: str, table: Any, required: Sequence[str], optional: Sequence[str]) -> None:
    known = [*required, *optional]
    if not isinstance(table, Mapping):
        raise InputError(f"{key}: give a dictionary with keys from {', '.join(known)}.")
    if unknown := [name for name in table if name not in known]:
        raise InputError(f"{key}: unknown key {unknown[0]!r}. {suggestion(str(unknown[0]), known)}")
    if missing := [name for name in required if name not in table]:
        raise InputError(f"{key}: {missing[0]!r} is missing. Add it.")


def orders(problem: Problem) -> tuple[float, float]:
    """γ and κ."""
    return float(problem.gamma), float(problem.kappa or problem.gamma)


def domain_of(problem: Problem) -> Domain:
    """The problem's mesh with its named parts."""
    mesh = problem.mesh
    if isinstance(mesh, Domain):
        return mesh
    tags, names = [problem.cell_tags, problem.facet_tags], {}
    if hasattr(mesh, "physical_groups"):
        names = {(group.dim, group.tag): name for name, group in mesh.physical_groups.items()}
        tags = [
            tags[0] or mesh.cell_tags,
            tags[1] or mesh.facet_tags,
            mesh.ridge_tags,
            mesh.peak_tags,
        ]
        mesh = mesh.mesh
    if not isinstance(mesh, Mesh) or mesh.geometry.x.dtype != float:
        raise InputError("mesh: give a DOLFINx mesh with float64 coordinates.")
    domain = tagged(mesh, [table for table in tags if table is not None], names)
    return domain if domain.boundaries else replace(domain, boundaries=with_sides(mesh).boundaries)
