"""`cablefx paper`."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import asdict
from itertools import groupby
from pathlib import Path

from mpi4py import MPI

from cablefx.cli.console import Console
from cablefx.output.files import write_text
from cablefx.output.guard import Guard, guarded
from cablefx.output.table import csv_text
from cablefx.studies.paper import TABLES, Comparison, published, recompute
from cablefx.support.errors import RunError
from cablefx.support.parallel import on_root

_TABLE = "paper.csv"
_HEADING = (
    f"{'gamma':>5} {'kappa':>5} {'theta':>12} {'start':>9} {'steps':>5} {'cells':>5} "
    f"{'published':>11} {'rate':>5} {'computed':>11} {'rate':>5} {'deviation':>9}"
)


def command(arguments: Namespace) -> int:
    """Recompute the paper's tables or draw its figures."""
    comm = MPI.COMM_WORLD
    directory = arguments.output or Path("results", "paper")
    console = Console(comm.rank)
    numbers = arguments.table or (() if arguments.figures else TABLES)
    names = [_TABLE] if numbers else []
    if arguments.figures:
        from cablefx.studies import figures  # It loads matplotlib.

        names += figures.NAMES
    with guarded(comm, directory, names, console) as guard:
        if arguments.figures:
            with guard.replacing(figures.NAMES, overwrite=arguments.overwrite):
                paths = on_root(comm, lambda: list(figures.draw_figures(directory)))
            console.say(*(f"Wrote {path}" for path in paths or ()))
        if numbers:
            _tables(console, guard, numbers, overwrite=arguments.overwrite)
    return 0


def _tables(console: Console, guard: Guard, numbers: Sequence[int], *, overwrite: bool) -> None:
    comm, directory = guard.comm, guard.directory
    comparisons = []
    entries = [entry for entry in published() if entry.table in numbers]
    groups = groupby(entries, lambda entry: (entry.table, entry.run.problem, entry.run.family))
    for (table, problem, family), group in groups:
        console.say("", f"Table {table}: {problem}, {family.upper()}", _HEADING)
        for comparison in recompute(group, comm):
            console.say(_line(comparison))
            comparisons.append(comparison)
    with guard.replacing([_TABLE], overwrite=overwrite):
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
    return csv_text([list(rows[0]), *(list(row.values()) for row in rows)])
