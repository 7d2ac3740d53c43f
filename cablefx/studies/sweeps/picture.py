"""What the picture of a sweep shows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from cablefx.studies.sweeps.combinations import Combination, shown
from cablefx.studies.sweeps.records import Record
from cablefx.support.arrays import Array
from cablefx.traces.kinds import traces_of
from cablefx.traces.trace import Trace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# More lines than this would hide each other.
_MOST_DRAWN = 100


@dataclass(frozen=True, eq=False)
class SweepPicture:
    """All that a sweep's picture needs but the traces. It keeps no case, and so no mesh, alive.

    Attributes:
        runs: For each run that is drawn, its place among all runs, its values and its figures.
        total: How many runs have finished.
    """

    runs: list[tuple[int, Mapping[str, float | str], Mapping[str, float]]]
    total: int
    described: Mapping[str, Trace]
    is_neuron: bool

    def draw(self, path: Path | None, traces: Callable[[int], Mapping[str, Array]]) -> "Figure":
        """Draw it, and write it to `path` if given. `traces` gives those of the run at a place."""
        from cablefx.plots.sweep import Line, sweep_panels  # matplotlib loads only to draw.

        lines = [Line(values, traces(place), figures) for place, values, figures in self.runs]
        return sweep_panels(
            path, lines, self.total, described=self.described, is_neuron=self.is_neuron
        )


def picture_of(
    finished: Sequence[tuple[int, Combination]], records: Mapping[int, Record]
) -> SweepPicture | None:
    """Plan the picture of the finished runs, each given with its place among all runs."""
    if not finished:
        return None
    count = min(len(finished), _MOST_DRAWN)
    drawn = [finished[k * (len(finished) - 1) // max(count - 1, 1)] for k in range(count)]
    problem = finished[0][1].case.problem
    return SweepPicture(
        [(place, _values(run), records[run.number].figures) for place, run in drawn],
        len(finished),
        traces_of(problem),
        problem.units.are_physical,
    )


def _values(run: Combination) -> dict[str, float | str]:
    return {key: v if isinstance(v, int | float) else shown(v) for key, v in run.values.items()}
