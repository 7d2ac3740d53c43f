"""How the parts of a run hand their state to a checkpoint, and take it back."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from cablefx.support.arrays import Array

# Numbers, text and lists of them, as JSON holds them.
type Facts = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Vectors:
    """`count` vectors on this rank's unknowns `rows`. Without those, all ranks hold the same."""

    count: int
    values: Iterable[Array]
    rows: Array | None = None


@dataclass(frozen=True, eq=False)
class Stored:
    """Some of a run's state, under the names of docs/checkpoint-format.md."""

    facts: Facts = field(default_factory=dict)
    vectors: Mapping[str, Vectors] = field(default_factory=dict)

    def __or__(self, other: "Stored") -> "Stored":
        return Stored({**self.facts, **other.facts}, {**self.vectors, **other.vectors})

    def nested(self, name: str) -> "Stored":
        """The same under a `name`, where several runs share a checkpoint. `Nested` reads it."""
        vectors = {f"{name}: {key}": stored for key, stored in self.vectors.items()}
        return Stored({name: self.facts}, vectors)


class Saved(Protocol):
    """A stored snapshot, which may come from another number of ranks."""

    @property
    def facts(self) -> Facts:
        """All its facts."""

    def vectors(self, name: str, rows: Array | None = None) -> Iterator[Array]:
        """The stored vectors of one name, on this rank's unknowns `rows` if distributed."""


@dataclass(frozen=True, eq=False)
class Nested:
    """The part of a snapshot that was stored under a `name`."""

    whole: Saved
    name: str

    @property
    def facts(self) -> Facts:
        """Its own facts."""
        facts: Facts = self.whole.facts[self.name]
        return facts

    def vectors(self, name: str, rows: Array | None = None) -> Iterator[Array]:
        """Its own vectors of one name."""
        return self.whole.vectors(f"{self.name}: {name}", rows)


class Stateful(Protocol):
    """A part of a run that changes from step to step."""

    def save(self) -> Stored:
        """Its state."""

    def restore(self, saved: Saved) -> None:
        """Go on from a saved state, in place of t = 0."""
