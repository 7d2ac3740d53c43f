"""One least-squares problem: a case, the recordings to match, and the keys to vary."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from cablefx.case.changes import changed
from cablefx.model.case import Case
from cablefx.studies.fitting.flaws import IN_THE_CELL
from cablefx.studies.fitting.models import Model, Reassembled, on_one_basis
from cablefx.studies.fitting.search import Minimum, Objective, nearby_minimum, search, spread_points
from cablefx.studies.fitting.targets import Target, Varied

type Progress = Callable[[str], None]


@dataclass(frozen=True, eq=False)
class Solved:
    """Where the searches of an objective ended, from best to worst, and why any failed."""

    objective: Objective
    minima: list[Minimum]
    failures: list[str]

    @property
    def values(self) -> dict[str, float]:
        """The best values of the varied keys."""
        return self.objective.values(self.minima[0].point)

    @property
    def rms(self) -> float:
        """The least rms, in the first recording's unit."""
        return self.minima[0].rms * self.objective.size


@dataclass(frozen=True, eq=False)
class Task:
    """A fitting problem, which keeps its models until `close`.

    Attributes:
        may_reduce: Whether one basis may serve all evaluations of a recording.
    """

    case: Case
    targets: Sequence[Target]
    varied: Sequence[Varied]
    progress: Progress
    may_reduce: bool = True

    def with_values(self, values: Mapping[str, float]) -> "Task":
        """Return the task with some keys of its case changed."""
        targets = [replace(target, case=changed(target.case, values)) for target in self.targets]
        return replace(self, case=changed(self.case, values), targets=targets)

    @cached_property
    def models(self) -> list[Model]:
        """The fastest model that serves each recording."""
        models: list[Model] = []
        for target in self.targets:
            slow = Reassembled(target)
            fast = on_one_basis(slow, self.varied) if self.may_reduce else slow
            if isinstance(fast, str):
                self.progress(f"{target.name} takes a run for each evaluation, as {fast}")
            models.append(slow if isinstance(fast, str) else fast)
        return models

    @property
    def is_reduced(self) -> bool:
        """Whether one basis serves all evaluations of each recording."""
        return not any(isinstance(model, Reassembled) for model in self.models)

    def solve(
        self, starts: Sequence[Mapping[str, float]], seeded: int = 0, extra: Collection[str] = ()
    ) -> Solved:
        """Search from the `starts`, in which a missing key has its guess, and from `seeded` more.

        Args:
            extra: The flaws to fit, besides each recording's own baseline. Any others that the
                models have are held at 0.
        """
        held = {key.key: 0.0 for key in self.varied if key in IN_THE_CELL and key.key not in extra}
        varied = [key for key in self.varied if key.key not in held]
        objective = Objective(self.models, self.targets, varied, extra, held)
        given = {tuple(start.get(k.key, k.guess) for k in varied): None for start in starts}
        points = [objective.point(values) for values in given]
        if varied:
            points += spread_points(seeded, len(varied), self.case.fit.seed)
        if extra:
            return Solved(objective, [nearby_minimum(objective, points)], [])
        return Solved(objective, *search(objective, points, self.progress))

    def close(self) -> None:
        """Free the models' solvers, on all ranks together."""
        for model in vars(self).get("models", []):
            model.close()
