"""`cablefx fit`."""

from argparse import Namespace
from contextlib import closing

from cablefx.cli.cases import case_from, short
from cablefx.cli.console import Console
from cablefx.cli.run import Terminal
from cablefx.studies.fitting import report
from cablefx.studies.fitting.files import fit_into_folder
from cablefx.studies.fitting.results import Fit


def command(arguments: Namespace) -> int:
    """Fit the case to its recordings, print the report, and write it with a picture."""
    case = case_from(arguments)
    console = Console(case.comm.rank, quiet=arguments.quiet)
    terminal = Terminal(console)

    def tell(fit: Fit) -> None:
        terminal.close()
        console.say("", *report.lines(fit))
        if arguments.quiet:
            console.warn(note for note in fit.notes if note != fit.conclusion)

    with closing(terminal):
        _, names = fit_into_folder(case, terminal, tell, overwrite=arguments.overwrite)
    console.say(f"Wrote {', '.join(names)} in {short(case.directory)}")
    return 0
