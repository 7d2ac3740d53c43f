"""What the commands that take a case share."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from cablefx.case.load import load_case
from cablefx.case.toml import parse_setting
from cablefx.model.case import Case
from cablefx.support import ownership
from cablefx.support.parallel import from_root


def case_from(arguments: Namespace) -> Case:
    """Load the case named on the command line, with --set and --output applied."""
    path: Path = arguments.case
    case = load_case(path, dict(map(parse_setting, arguments.set)), MPI.COMM_WORLD)
    directory = arguments.output
    if not (directory or case.output.directory) and from_root(case.comm, lambda: _is_in_run(path)):
        directory = path.parent
    return replace(case, output=replace(case.output, directory=directory)) if directory else case


def _is_in_run(path: Path) -> bool:
    """Whether `path` is the case.toml that a run saved, still in that run's folder."""
    return path.name == "case.toml" and path.name in ownership.owned(path.parent)


def short(path: Path) -> str:
    """Return a path for display: relative to the current folder, if it lies inside."""
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
