"""`cablefx paper`."""

from argparse import Namespace
from dataclasses import asdict
from itertools import groupby
from pathlib import Path

from mpi4py import MPI

from cablefx.cli.console import Console
from cablefx.output.files import write_text
from cablefx.output.locking import folder
from cablefx.studies.paper import TABLES, Comparison, published, recompute
from cablefx.support import ownership
from cablefx.support.errors import RunError
from cablefx.support.parallel import on_root

_TABLE = "paper.csv"
_HEADING = (
    f"{'gamma':>5} {'kappa':>5} {'theta':>12} {'start':>9} {'steps':>5} {'cells':>5} "
    f"{'published':>11} {'rate':>5} {'computed':>11} {'rate':>5} {'deviation':>9}"
)


def command(arguments: Namespace) -> int:
    """Recompute the tables or draw the figures."""
    comm = MPI.COMM_WORLD
    directory = arguments.output or Path("results", "paper")
    console = Console(comm.rank)
    with folder.held(comm, directory, console.say) as confirm_folder:
        confirm_folder()
        if arguments.figures:
            on_root(comm, lambda: _figures(console, directory))
        if arguments.table or not arguments.figures:
            _tables(console, directory, arguments.table or TABLES)
    return 0


def _figures(console: Console, directory: Path) -> None:
    from cablefx.studies.figures import NAMES, draw_figures

    ownership.claim(directory, NAMES)
    for path in draw_figures(directory):
        console.say(f"Wrote {path}")


def _tables(console: Console, directory: Path, numbers: list[int] | range) -> None:
    comm = MPI.COMM_WORLD
    comparisons = []
    on_root(comm, lambda: ownership.claim(directory, [_TABLE]))
    entries = [entry for entry in published() if entry.table in numbers]
    groups = groupby(entries, lambda entry: (entry.table, entry.run.problem, entry.run.family))
    for (table, problem, family), group in groups:
        console.say("", f"Table {table}: {problem}, {family.upper()}", _HEADING)
        for comparison in recompute(group, comm):
            console.say(_line(comparison))
            comparisons.append(comparison)
    on_root(comm, lambda: write_text(directory / _TABLE, _csv(comparisons)))
    worst = max(abs(comparison.deviation) for comparison in comparisons)
    wrong = sum(not comparison.agrees for comparison in comparisons)
    console.say(
        "",
        f"{len(comparisons) - wrong} of {len(comparisons)} values agree; the largest deviation is "
        f"{worst:.4%}.",
        f"Wrote {directory / _TABLE}",
    )
    if wrong:
        raise RunError(
            f"{wrong} values differ from the published ones. See the lines marked MISMATCH."
        )


def _line(comparison: Comparison) -> str:
    run = comparison.entry.run
    theta = f"{run.theta_gamma:g}, {run.theta_kappa:g}"
    start = "exponents" if run.starting_part else "none"
    verdict = "" if comparison.agrees else "  MISMATCH"
    return (
        f"{run.gamma:5g} {run.kappa:5g} {theta:>12} {start:>9} {run.steps:5} {run.cells:5} "
        f"{comparison.entry.published:11.5e} {_rate(comparison.published_rate):>5} "
        f"{comparison.computed:11.5e} {_rate(comparison.rate):>5} "
        f"{comparison.deviation:+9.4%}{verdict}"
    )


def _rate(rate: float | None) -> str:
    return "" if rate is None else f"{rate:.2f}"


def _row(comparison: Comparison) -> dict[str, object]:
    entry = comparison.entry
    return {
        "table": entry.table,
        **asdict(entry.run),
        "starting_part": "yes" if entry.run.starting_part else "no",
        "published": entry.published,
        "published_rate": comparison.published_rate,
        "computed": comparison.computed,
        "rate": comparison.rate,
        "deviation": comparison.deviation,
    }


def _csv(comparisons: list[Comparison]) -> str:
    rows = [_row(comparison) for comparison in comparisons]
    lines = [",".join(rows[0])]
    for row in rows:
        lines.append(",".join("" if value is None else str(value) for value in row.values()))
    return "\n".join(lines) + "\n"
