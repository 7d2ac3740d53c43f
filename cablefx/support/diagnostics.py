"""What the user should be told about a run, gathered while it is set up."""

from collections.abc import Iterable
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Diagnostics:
    """Lines of text. Nothing that computes reads them.

    Attributes:
        facts: How the input was read.
        warnings: What may not be as the user meant, or may make the answer wrong.
    """

    facts: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def warn(self, notes: Iterable[str]) -> None:
        """Add those of `notes` that are new."""
        self.warnings.extend(note for note in dict.fromkeys(notes) if note not in self.warnings)
