"""`cablefx sweep`."""

from argparse import Namespace
from contextlib import closing

from cablefx.cli import process
from cablefx.cli.cases import case_from, short
from cablefx.cli.console import Console
from cablefx.cli.run import Terminal
from cablefx.cli.vary import parse_vary
from cablefx.output.restart.resume import Policy
from cablefx.studies.sweeps.running import run_sweep
from cablefx.studies.sweeps.store import PICTURE, RUNS, TABLE
from cablefx.support.errors import RunError
from cablefx.support.stopwatch import Stopwatch

# More warnings or failures than this would bury the rest.
_MOST_LISTED = 20


def command(arguments: Namespace) -> int:
    """Solve a case for every combination of some values."""
    vary = parse_vary(arguments.vary)
    case = case_from(arguments)
    console = Console(case.comm.rank, quiet=arguments.quiet)
    policy = Policy(arguments.resume, arguments.overwrite, named_the_folder=True)
    watch = Stopwatch(process.started)
    with closing(Terminal(console)) as terminal:
        found = run_sweep(case, vary, policy, terminal, watch, keep_traces=False)
    console.warn(_shortened(found.notes, f"are in the JSON files in {RUNS}/"))
    statuses = [row["status"] for row in found.rows]
    done = f"{statuses.count('done'):,} of {len(statuses):,} runs are done"
    if "done" in statuses:
        console.say(f"Wrote {TABLE}, {PICTURE} and {RUNS}/ in {short(case.directory)}")
    failures = _shortened(found.failures, f"are marked in {TABLE}")
    if "waiting" in statuses:
        console.warn(failures)
        console.say(f"stopped early: {done}. Continue with --resume.")
        return process.STOPPED
    if failures:
        raise RunError("\n  ".join([f"{done} and kept. These failed:", *failures]))
    return 0


def _shortened(messages: list[str], where: str) -> list[str]:
    more = len(messages) - _MOST_LISTED
    return messages if more <= 0 else [*messages[:_MOST_LISTED], f"{more:,} more {where}"]
