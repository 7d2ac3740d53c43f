"""`cablefx check`."""

from argparse import Namespace

from cablefx.case.build import build_problem
from cablefx.cli.cases import case_from, description
from cablefx.cli.console import Console
from cablefx.solver.engines import plan
from cablefx.solver.simulation import Simulation
from cablefx.support.errors import at
from cablefx.support.memory import in_units


def command(arguments: Namespace) -> int:
    """Do all that a run does before its first step, and describe the result."""
    case = case_from(arguments)
    console = Console(case.comm.rank)
    with at(case.path):
        simulation = Simulation(build_problem(case), case.scheme, case.settings)
        chosen = plan(simulation.system, simulation.timeline, case.settings)
        for load in simulation.system.loads:
            simulation.timeline.sequence(load)
    console.say(*description(simulation))
    if groups := simulation.system.space.domain.boundaries:
        console.say(f"boundary groups of the mesh: {', '.join(map(str, groups))}")
    console.warn(simulation.system.notes)
    console.say(
        f"engine: {chosen.engine} ({chosen.reason})",
        f"estimated memory: {in_units(chosen.memory)}",
        f"{case.path} is valid.",
    )
    return 0
