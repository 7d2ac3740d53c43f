"""A small neuron's whole run against the bare import of DOLFINx, as whole processes."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.measure import fastest, in_turns, report

CASE = Path(__file__).parent.parent / "demos" / "branched-cell.toml"
IMPORT = "from mpi4py import MPI; import dolfinx.fem.petsc"


def wall_seconds(*arguments):
    """Time one Python process with these arguments, from its start to its exit."""
    return fastest(partial(subprocess.run, [sys.executable, *arguments], check=True), repeats=1)


def run_seconds():
    """Time the neuron's run into a new folder, with all its default output."""
    with tempfile.TemporaryDirectory() as folder:
        return wall_seconds("-m", "cablefx", "run", CASE, "--quiet", "--output", folder)


def main():
    """Report both times, and their ratio."""
    run_seconds()  # The first run on a machine compiles the forms.
    seconds = in_turns({"run": run_seconds, "import": partial(wall_seconds, "-c", IMPORT)}, 15)
    report("importing DOLFINx, seconds", seconds["import"])
    report("a small neuron's whole run, seconds", seconds["run"])
    report("that run, in imports of DOLFINx", seconds["run"] / seconds["import"], at_most=1.7)
