"""Which condition each part of the boundary receives."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cablefx.fem.space import Entities
from cablefx.geometry.domain import Domain
from cablefx.support.errors import InputError, at
from cablefx.support.parallel import anywhere


@dataclass(frozen=True, eq=False)
class Part:
    """Entities with one condition: its `kind` and what was `given` for it."""

    name: str
    entities: Entities
    count: int
    kind: str
    given: Any
    is_default: bool = False

    @property
    def key(self) -> str:
        """The condition's key in a case file."""
        return f"boundary.{self.name}.{self.kind}"


def partition(domain: Domain, conditions: Mapping[Any, Mapping[str, Any]]) -> list[Part]:
    """The parts of the boundary. Where values meet at a node, the later part has it."""
    comm, parts = domain.comm, list[Part]()
    rest: Mapping[str, Any] | None = None
    for key, condition in conditions.items():
        name = str(key)
        if name.casefold() == "rest" and all(group.name != name for group in domain.boundaries):
            rest = condition
            continue
        with at(f"boundary.{name}"):
            group = domain.boundary(name)
            indices, ((kind, given),) = group.members, condition.items()
            if not anywhere(comm, len(indices)):
                raise InputError(
                    "this group touches no cell of the mesh. Mend the mesh, or remove the key."
                )
            for other in (part for part in parts if part.entities.dim == group.dim):
                shared = np.isin(indices, other.entities.indices)
                if anywhere(comm, shared.any()) and not (
                    other.kind == kind and other.given == given
                ):
                    raise InputError(
                        f"it overlaps boundary.{other.name}, which has another condition. "
                        "Name only one of them, and use boundary.rest for what remains."
                    )
                indices = indices[~shared]
        parts.append(
            Part(name, Entities(group.dim, indices), comm.allreduce(len(indices)), kind, given)
        )

    named = [part.entities.indices for part in parts if part.entities.dim == domain.dim - 1]
    remaining = np.setdiff1d(domain.exterior, np.concatenate([np.zeros(0, int), *named]))
    default = {"gradient" if domain.cable else "value": 0.0}
    ((kind, given),) = (rest or default).items()
    if count := comm.allreduce(len(remaining)):
        parts.insert(
            0, Part("rest", Entities(domain.dim - 1, remaining), count, kind, given, not rest)
        )
    return sorted(parts, key=lambda part: -part.entities.dim)
