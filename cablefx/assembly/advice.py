"""What a user should be told about a problem that is valid, but may not be what was meant."""

from functools import partial

import numpy as np

from cablefx.assembly.system import System
from cablefx.fem.boundary import BoundaryPart
from cablefx.fem.data.functions import Signal
from cablefx.geometry.domain import Domain
from cablefx.model.roles import Role
from cablefx.model.validation import CaseTable
from cablefx.support.errors import excerpt
from cablefx.support.parallel import anywhere, largest, summed

# A signal is steady if it is the same, to this share, at two unrelated times long after the end.
_LONG_AFTER = np.array([1234.5, 98765.4])
_STEADY = 1e-2
# An exact solution is 0 on the boundary if it stays below this share of its peak there.
_NEGLIGIBLE = 1e-6


def describe(domain: Domain, parts: list[BoundaryPart]) -> list[str]:
    """A line on each region, and on the condition of each part of the boundary."""
    regions = [] if domain.medium.areas else domain.regions  # A cell describes its own.
    mine = [np.isin(domain.labels, group.members).sum() for group in regions]
    counts = summed(domain.comm, np.array(mine))
    return [
        *(f"region {group}: {count:,} cells" for group, count in zip(regions, counts, strict=True)),
        *domain.summary,
        *(_describe_part(part, domain.dim) for part in parts),
    ]


def _describe_part(part: BoundaryPart, cell_dim: int) -> str:
    noun = {cell_dim - 1: "facet", 0: "point"}.get(part.entities.dim, "edge")
    entities = f"{part.count:,} {noun}{'' if part.count == 1 else 's'}"
    kind = part.condition.kind
    origin = " (the default)" if part.is_default else ""
    given = _shown(getattr(part.condition, kind))
    return f"boundary {part.name} ({entities}): {kind} = {given}{origin}"


def _shown(given: object) -> str:
    if isinstance(given, CaseTable):
        given = {key: value for key, value in vars(given).items() if value is not None}
    if isinstance(given, dict):
        return "{ " + ", ".join(f"{key} = {_shown(value)}" for key, value in given.items()) + " }"
    if isinstance(given, float):
        return f"{given:g}"
    return excerpt(given)[1:-1] if isinstance(given, str) else "a function"


def cautions(
    system: System, parts: list[BoundaryPart], variables: set[str], end: float
) -> list[str]:
    """Notes on growth without end, on missing axes, and on an exact solution that cannot be one."""
    notes = _growth(system, parts, end)
    if absent := sorted(variables & set("xyz"[system.space.map.axes :])):
        notes.append(f"an expression uses {' and '.join(absent)}, which is 0 on this mesh")
    return notes + _exact_on_the_boundary(system, parts, end)


def _growth(system: System, parts: list[BoundaryPart], end: float) -> list[str]:
    """A leak with memory fades, so a steady current can leave only by classical diffusion."""
    if system.reaction:  # It may be the outlet.
        return []
    gamma = max(system.orders_of(Role.DIFFUSION))
    kappa = max(system.orders_of(Role.LEAK))
    has_values = anywhere(system.space.comm, len(system.fixed))
    has_outlet = (
        has_values or any(part.condition.robin for part in parts) or not system.is_symmetric
    )
    if kappa == 1 or (gamma == 1 and has_outlet) or system.exact is not None:
        return []
    plain = (load.signal for load in system.loads if load.through is None)
    steady = next((signal for signal in plain if _is_steady(signal, end)), None)
    if steady is None:
        return []
    return [
        f"{steady.key} is a steady plain current, and with kappa < 1 that makes the solution grow "
        'for ever; a stimulus with memory = "membrane" levels off'
    ]


def _is_steady(signal: Signal, end: float) -> bool:
    with np.errstate(all="ignore"):
        late, later = signal.values(end * _LONG_AFTER)
        return bool(np.isfinite(late) and late and abs(later - late) < _STEADY * abs(late))


def _exact_on_the_boundary(system: System, parts: list[BoundaryPart], end: float) -> list[str]:
    space = system.space
    exact = system.exact
    held = [part for part in parts if part.is_default and part.condition.value is not None]
    if exact is None or not held:
        return []
    peak = max(largest(space.comm, space.interpolate(partial(exact, t=t))) for t in (0, end))
    values = space.interpolate(partial(exact, t=end), list(space.nodes(held[0].entities)))
    if not largest(space.comm, values) > _NEGLIGIBLE * peak:
        return []
    return [
        "model.exact is not 0 on the boundary, where the solution is held at 0; to follow it, set "
        'boundary.rest.value = "exact"'
    ]
