"""What the commands that take a case share."""

import os
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from cablefx.case.load import Case, load_case
from cablefx.case.toml import parse_setting
from cablefx.solver.simulation import Simulation


def case_from(arguments: Namespace) -> Case:
    """The case on the command line, with --set and --output applied."""
    case = load_case(arguments.case, dict(map(parse_setting, arguments.set)), MPI.COMM_WORLD)
    if not getattr(arguments, "output", None):
        return case
    output = case.spec.output.model_copy(update={"directory": os.path.abspath(arguments.output)})
    return replace(case, spec=case.spec.model_copy(update={"output": output}))


def short(path: Path) -> str:
    """A path from the current folder, if it lies inside."""
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def description(simulation: Simulation) -> list[str]:
    """What is about to be solved."""
    system, timeline = simulation.system, simulation.timeline
    space, domain = system.space, system.space.domain
    size = f"{('length', 'area', 'volume')[domain.dim - 1]} {system.measure:.8g}"
    model = f"model: gamma = {system.gamma:g}, kappa = {system.kappa:g}"
    if domain.cable:
        size = f"membrane area {system.measure:.8g} µm²"
        model += f", rest = {system.rest:g} mV, reference time = {system.reference_time:.6g} ms"
    _, diffusion, leak = timeline.formulas
    exponents = (
        f" ({', '.join(f'{sigma:.6g}' for sigma in timeline.exponents)})"
        if timeline.exponents
        else ""
    )
    return [
        model,
        f"mesh: {domain.cell_count:,} {domain.cell} cells of degree {space.degree}, "
        f"{space.size:,} unknowns "
        f"on {space.comm.size} rank{'s' * (space.comm.size > 1)}, {size}",
        *system.summary,
        f"time: {timeline.steps:,} steps of {timeline.tau:g} to t = {timeline.end:g}, "
        f"{diffusion.family.upper()} "
        f"with theta = ({diffusion.theta:g}, {leak.theta:g}), start {timeline.start}{exponents}",
    ]
