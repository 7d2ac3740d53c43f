"""`cablefx check`."""

from argparse import Namespace

from cablefx.cli.cases import case_from
from cablefx.cli.console import Console
from cablefx.model.case import Case
from cablefx.model.output_settings import assumptions
from cablefx.output.description import description, method_lines
from cablefx.output.fields import require_writer
from cablefx.output.guard import guarded
from cablefx.output.locking import folder
from cablefx.output.recorder import file_names
from cablefx.output.restart.resume import Policy, has_checkpoint, refuse_unsafe
from cablefx.output.running import naming_the_file
from cablefx.solver.preparation import prepare
from cablefx.solver.runs import start
from cablefx.studies.fitting.footprint import fit_bytes
from cablefx.studies.fitting.targets import Target, targets_of, varied_of
from cablefx.support.diagnostics import Diagnostics
from cablefx.support.memory import capacity, in_units


def command(arguments: Namespace) -> int:
    """Do all that a run does before its first step, and describe the result."""
    case = case_from(arguments)
    console = Console(case.comm.rank)
    _check_folder(case, Policy(named_the_folder=bool(arguments.output)), console)
    with naming_the_file(case):
        require_writer(case.output)
        discrete = prepare(case)
        discrete.diagnostics.warn(assumptions(case.checkpoint))
        is_fitted = case.fit.vary or case.recordings
        targets = _check_fit(case, discrete.diagnostics) if is_fitted else []
        simulation = start(discrete)
        simulation.close()
        plan = simulation.plan
        memory = in_units(plan.memory)
        if case.fit.vary:
            memory += (
                f" for a run, and {_fit_memory(case, targets, plan.memory, console)} for the fit"
            )
    console.say(*description(discrete))
    if groups := discrete.system.space.domain.boundaries:
        console.say(f"boundary groups of the mesh: {', '.join(map(str, groups))}")
    console.warn(discrete.diagnostics.warnings)
    console.say(
        *method_lines(simulation),
        f"engine: {plan.engine} ({plan.reason})",
        f"estimated memory: {memory}",
        f"{case.path} is valid.",
    )
    return 0


def _check_fit(case: Case, diagnostics: Diagnostics) -> list[Target]:
    """Check [fit] and the recordings. Recordings without [fit] are valid, as `plot` draws them."""
    for varied in varied_of(case) if case.fit.vary else ():
        bounds = f"[{varied.low:g}, {varied.high:g}]"
        diagnostics.facts.append(f"fit: {varied.key} in {bounds}, from {varied.guess:g}")
    return targets_of(case, diagnostics)


def _fit_memory(case: Case, targets: list[Target], run_bytes: float, console: Console) -> str:
    """Estimate the fit's memory, and warn if this job does not have it."""
    needed = fit_bytes(targets, varied_of(case), run_bytes)
    if needed > (available := capacity(case.comm)):
        shortage = f"the fit needs about {in_units(needed)}, and this job has {in_units(available)}"
        cure = "Narrow the recordings' windows, or use fewer ranks: each holds all the samples."
        console.warn([f"{shortage} of memory. {cure}"])
    return in_units(needed)


def _check_folder(case: Case, policy: Policy, console: Console) -> None:
    """Check the output folder as `run` does, but only warn of a running job or a checkpoint."""
    try:
        with guarded(case.comm, case.directory, file_names(case), console):
            refuse_unsafe(case, policy)
    except folder.BusyError as error:
        console.warn([str(error)])
    if has_checkpoint(case):
        console.warn([f"{case.directory} holds a checkpoint, so run needs --resume or --overwrite"])
