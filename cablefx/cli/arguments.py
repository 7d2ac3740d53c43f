"""The commands and their flags."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from cablefx.support.errors import InputError
from cablefx.support.version import VERSION


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


type _Commands = argparse._SubParsersAction[_Parser]


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="cablefx",
        description="Solve the time-fractional Cable equation.",
        epilog="Exit status: 0 done, 1 failed while running, 2 bad input, "
        "75 stopped with a checkpoint.",
    )
    parser.add_argument("--version", action="version", version=f"cablefx {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for add in (
        _add_run,
        _add_init,
        _add_check,
        _add_converge,
        _add_fit,
        _add_sweep,
        _add_impedance,
        _add_paper,
        _add_plot,
        _add_weights,
    ):
        add(commands)
    return parser


def _command(
    commands: _Commands, name: str, purpose: str, *, output: str, case: bool = False
) -> argparse.ArgumentParser:
    """Add a command with the flags that many share.

    Args:
        commands: Where to add it.
        name: The command, which is also the name of its module in this package.
        purpose: One line of help.
        output: The default of --output, in words.
        case: Whether it takes a case file and --set.
    """
    parser = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
    if case:
        parser.add_argument("case", nargs="?", type=Path, metavar="CASE.toml")
        parser.add_argument(
            "--set",
            action="extend",
            nargs="+",
            default=[],
            metavar="KEY=VALUE",
            help="change a key of the case, as in time.steps=400",
        )
    parser.add_argument(
        "--output", type=Path, metavar="DIR", help=f"the folder to write to (default: {output})"
    )
    return parser


def _add_overwrite(flags: argparse._ActionsContainer) -> None:
    flags.add_argument(
        "--overwrite",
        action="store_true",
        help="delete earlier results, which are otherwise moved to a numbered folder",
    )


def _add_run(commands: _Commands) -> None:
    purpose = "Solve a case. Without one, run a built-in example."
    run = _command(commands, "run", purpose, case=True, output="results/CASE")
    unfinished = run.add_mutually_exclusive_group()
    unfinished.add_argument(
        "--resume", action="store_true", help="continue from the checkpoint, if there is one"
    )
    unfinished.add_argument(
        "--overwrite", action="store_true", help="discard an unfinished run's checkpoint"
    )
    run.add_argument("--quiet", action="store_true", help="print only warnings and errors")


def _add_init(commands: _Commands) -> None:
    purpose = "Write a commented case file to start from."
    init = _command(commands, "init", purpose, output="the current folder")
    init.add_argument(
        "example", nargs="?", metavar="EXAMPLE", help="its name; without one, they are listed"
    )


def _add_check(commands: _Commands) -> None:
    purpose = "Validate a case and describe it, without solving."
    _command(commands, "check", purpose, case=True, output="results/CASE")


def _add_converge(commands: _Commands) -> None:
    purpose = "Refine a case, and report errors and orders."
    converge = _command(commands, "converge", purpose, case=True, output="results/CASE")
    _add_overwrite(converge)
    converge.add_argument(
        "--in", dest="direction", required=True, type=str.lower, choices=("time", "space")
    )
    converge.add_argument(
        "--levels",
        type=int,
        default=4,
        help="the number of runs, the case's own first (default: 4)",
    )
    converge.add_argument(
        "--norm",
        default="l2",
        type=str.lower,
        choices=("l2", "h1", "max"),
        help="of the errors (default: l2)",
    )


def _add_sweep(commands: _Commands) -> None:
    purpose = "Solve a case for every combination of some values."
    sweep = _command(commands, "sweep", purpose, case=True, output="results/CASE")
    sweep.add_argument(
        "--vary",
        action="extend",
        nargs="+",
        required=True,
        metavar="KEY=VALUES",
        help="a list, as in model.gamma=0.5,0.75,1; or N values from A to B, as in KEY=A:B:N",
    )
    unfinished = sweep.add_mutually_exclusive_group()
    unfinished.add_argument("--resume", action="store_true", help="keep the finished runs")
    _add_overwrite(unfinished)
    sweep.add_argument("--quiet", action="store_true", help="print only warnings and errors")


def _add_impedance(commands: _Commands) -> None:
    purpose = "Compute the impedance from the first stimulus to each probe."
    impedance = _command(commands, "impedance", purpose, case=True, output="results/CASE")
    _add_overwrite(impedance)
    impedance.add_argument(
        "--frequencies",
        metavar="LOW:HIGH:N",
        help="on a logarithmic axis (default: 0.1:1000:41 in Hz on a neuron, and else "
        "0.01:100:41 in cycles per unit of time)",
    )


def _add_fit(commands: _Commands) -> None:
    purpose = "Fit keys or parameters of a case to its recordings."
    fit = _command(commands, "fit", purpose, case=True, output="results/CASE")
    _add_overwrite(fit)
    fit.add_argument("--quiet", action="store_true", help="print only warnings and errors")


def _add_paper(commands: _Commands) -> None:
    purpose = "Recompute the published tables."
    paper = _command(commands, "paper", purpose, output="results/paper")
    _add_overwrite(paper)
    paper.add_argument(
        "--table",
        action="extend",
        nargs="+",
        type=int,
        choices=range(1, 11),
        metavar="N",
        help="only these, of 1 to 10",
    )
    paper.add_argument(
        "--figures",
        action="store_true",
        help="draw the paper's figures; tables only if --table names some",
    )


def _add_plot(commands: _Commands) -> None:
    purpose = "Draw pictures of a run, or overlay the traces of several."
    plot = _command(commands, "plot", purpose, output="the first DIR")
    plot.add_argument("folders", nargs="+", type=Path, metavar="DIR")
    plot.add_argument(
        "--loglog", action="store_true", help="logarithmic axes for traces, to show power-law tails"
    )
    plot.add_argument(
        "--time",
        type=float,
        metavar="T",
        help="show the snapshot nearest this time (default: a neuron's peak, all of them in 1D, "
        "or else the last)",
    )
    plot.add_argument("--animate", action="store_true", help="also write field.gif")


def _add_weights(commands: _Commands) -> None:
    purpose = "Show the weights, positivity and stability of a formula."
    weights = _command(commands, "weights", purpose, output="none")
    weights.add_argument("--family", type=str.lower, choices=("fbt", "fbn"), default="fbt")
    weights.add_argument(
        "--alpha", type=float, default=0.5, help="the order, 1 - gamma or 1 - kappa (default: 0.5)"
    )
    weights.add_argument("--theta", type=float, default=0.0, help="(default: 0)")
    weights.add_argument("--count", type=int, default=10, help="how many weights (default: 10)")


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    """Parse the command line."""
    arguments = _parser().parse_args(argv)
    if "case" in arguments and arguments.case is None:
        # --set takes all the words after it, and so a case file that comes last.
        if len(arguments.set) > 1 and "=" not in arguments.set[-1]:
            arguments.case = Path(arguments.set.pop())
        elif len(vary := getattr(arguments, "vary", [])) > 1 and "=" not in vary[-1]:
            arguments.case = Path(arguments.vary.pop())
        elif arguments.command != "run":
            raise InputError(
                f"the case file is missing. Write `cablefx {arguments.command} CASE.toml`."
            )
    return arguments
