"""`cablefx run`."""

from argparse import Namespace
from collections.abc import Iterable
from contextlib import closing

from cablefx.cli import process
from cablefx.cli.cases import case_from, short
from cablefx.cli.console import Console, Progress
from cablefx.cli.examples import BUILT_IN, example
from cablefx.cli.process import STOPPED
from cablefx.output.reporter import Reporter
from cablefx.output.restart.resume import Policy
from cablefx.output.running import Outcome, run
from cablefx.support.stopwatch import Stopwatch


class Terminal(Reporter):
    """The commands' reporter: it prints, shows progress, and passes on caught signals."""

    def __init__(self, console: Console) -> None:
        self._unit = "step"
        self._console = console
        self._progress: Progress | None = None

    def say(self, *lines: str) -> None:
        """Print information."""
        if self._progress:
            self._progress.clear()
        self._console.say(*lines)

    def warn(self, notes: Iterable[str]) -> None:
        """Print new warnings."""
        self._console.warn(notes)

    def count(self, unit: str) -> None:
        """Begin to show the progress of a new stage."""
        self.close()
        self._unit = unit

    def progress(self, step: int, last: int) -> None:
        """Show how far the work has come."""
        if self._progress is None or step < self._progress.first:
            self.close()
            self._progress = Progress(self._console, step, last, self._unit)
        self._progress.update(step)

    def stop_signal(self) -> int:
        """Return the number of the stop signal that the process has caught, or 0."""
        return max(process.received, default=0)

    def close(self) -> None:
        """Remove the progress bar from the terminal."""
        if self._progress:
            self._progress.close()
        self._progress = None


def command(arguments: Namespace) -> int:
    """Solve a case into its output folder."""
    is_example = arguments.case is None
    arguments.case = arguments.case or example(BUILT_IN)
    case = case_from(arguments)
    console = Console(case.comm.rank, quiet=arguments.quiet)
    policy = Policy(arguments.resume, arguments.overwrite, named_the_folder=bool(arguments.output))
    with closing(Terminal(console)) as terminal:
        outcome = run(case, policy, terminal, Stopwatch(process.started))
    console.say(*_closing_lines(outcome, short(case.directory)))
    if is_example:
        console.say(
            "That was the built-in example. To start your own case from it: cablefx init "
            f"{BUILT_IN}"
        )
    return STOPPED if outcome.stopped_by else 0


def _closing_lines(outcome: Outcome, folder: str) -> list[str]:
    summary = outcome.summary
    if outcome.simulation is None:
        return [f"{folder} is already finished."]
    if outcome.stopped_by:
        return [
            f"stopped by {outcome.stopped_by} after step {summary['steps']:,}, with a checkpoint. "
            "Continue with --resume."
        ]
    lines = []
    if errors := summary.get("error"):
        lines.append(
            f"L2 error: {errors['final_l2']:.5e} at the end, {errors['max_l2']:.5e} at most"
        )
    if "time_error_estimate" in summary:
        lines.append(f"estimated error in time: {summary['time_error_estimate']:.1e}")
    effort = f"{summary['seconds']['total']:.1f} s with {summary['linear_solves']:,} linear solves"
    return [*lines, f"done in {effort}. Results: {folder}"]
