"""`cablefx fit`."""

from argparse import Namespace

from cablefx.cli.cases import case_from, short
from cablefx.cli.console import Console
from cablefx.studies.fitting import report
from cablefx.studies.fitting.files import fit_into_folder
from cablefx.studies.fitting.results import Fit


def command(arguments: Namespace) -> int:
    """Fit the case to its recordings, print the report, and write it with a picture."""
    case = case_from(arguments)
    console = Console(case.comm.rank, quiet=arguments.quiet)

    def tell(fit: Fit) -> None:
        console.say("", *report.lines(fit))
        if arguments.quiet:
            console.warn(note for note in fit.notes if note != fit.conclusion)

    _, names = fit_into_folder(case, console, tell, overwrite=arguments.overwrite)
    console.say(f"Wrote {', '.join(names)} in {short(case.directory)}")
    return 0
