"""`cablefx.sweep`."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace

from cablefx.api.calls import case_of_arguments, flags_as_arguments, policy_of_arguments
from cablefx.model.case import Case
from cablefx.model.equation import Equation
from cablefx.model.scheme import Scheme
from cablefx.output.reporter import Reporter
from cablefx.studies.sweeps.running import SweepResult, run_sweep
from cablefx.support.stopwatch import Stopwatch
from cablefx.support.threads import one_thread


def sweep(
    problem: Case | Equation,
    vary: Mapping[str, Iterable[object]],
    scheme: Scheme | None = None,
    *,
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
) -> SweepResult:
    """Solve for every combination of some values. All ranks call this, and get all the runs.

    A run that fails raises nothing: it is named in the result's `failures`.

    Args:
        problem, scheme: As for `solve`.
        vary: The values of each key, such as {"model.gamma": [0.5, 0.75, 1]}.
        output: A folder for the files that the command would write.
        resume: Keep the finished runs there.
        overwrite: Delete an earlier sweep there. Otherwise an unfinished one is refused, and a
            finished one is moved to a numbered folder, which the result's `notes` name.
    """
    case = case_of_arguments(problem, scheme)
    policy = policy_of_arguments(output, resume, overwrite)
    if output is not None:
        case = replace(case, output=replace(case.output, directory=output))  # type: ignore[arg-type]
    with one_thread(), flags_as_arguments():
        wanted = None if output is None else policy
        return run_sweep(case, vary, wanted, Reporter(), Stopwatch(), keep_traces=True)
