"""`cablefx converge`."""

import itertools
from argparse import Namespace

from cablefx.cli.cases import case_from, short
from cablefx.cli.console import Console
from cablefx.output.description import description
from cablefx.output.guard import guarded
from cablefx.output.running import naming_the_file
from cablefx.solver.preparation import DiscreteCase
from cablefx.studies import report
from cablefx.studies.convergence import converge
from cablefx.support.errors import InputError
from cablefx.support.parallel import on_root

# It takes two runs to compare. The twelfth is 2,048 times as fine as the first.
_FEWEST_LEVELS = 2
_MOST_LEVELS = 12


def command(arguments: Namespace) -> int:
    """Print a convergence table, and write it as CSV, LaTeX and a plot."""
    if not _FEWEST_LEVELS <= arguments.levels <= _MOST_LEVELS:
        raise InputError(
            f"--levels: {arguments.levels} is out of range. "
            f"Give a number from {_FEWEST_LEVELS} to {_MOST_LEVELS}."
        )
    case = case_from(arguments)
    console = Console(case.comm.rank)
    run_numbers = itertools.count(1)

    def announce(run: DiscreteCase) -> None:
        number = next(run_numbers)
        if number == 1:
            console.say(*description(run))
            console.warn(run.diagnostics.warnings)
        size = f"{run.grid.steps:,} steps and {run.system.space.size:,} unknowns"
        purpose = ", to gauge the other discretisation" if number > arguments.levels else ""
        console.say(f"run with {size}{purpose}")

    with guarded(case.comm, case.directory, report.FILES, console) as guard:
        with naming_the_file(case):
            study = converge(case, arguments.direction, arguments.levels, announce, arguments.norm)
        console.say("", *report.table(study), *(f"Note: {note}." for note in study.notes))
        units = case.problem.units
        # Only integrals bring a length into the unit.
        unit = units.error.removesuffix(units.length) if arguments.norm == "max" else units.error
        with guard.replacing(report.FILES, overwrite=arguments.overwrite):
            on_root(case.comm, lambda: report.write(study, case.directory, unit))
    console.say(f"Wrote {', '.join(report.FILES)} in {short(case.directory)}")
    return 0
