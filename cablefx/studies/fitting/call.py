"""`cablefx.fit`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace

from cablefx.api.calls import case_of_arguments, flags_as_arguments, policy_of_arguments
from cablefx.model.case import Case
from cablefx.model.equation import Equation
from cablefx.model.fitting import recordings_from
from cablefx.model.scheme import Scheme
from cablefx.model.validation import with_names
from cablefx.output.reporter import Reporter
from cablefx.output.running import naming_the_file
from cablefx.studies.fitting.driver import fit_case
from cablefx.studies.fitting.files import fit_into_folder
from cablefx.studies.fitting.results import Fit
from cablefx.support.threads import one_thread


def fit(
    problem: Case | Equation,
    scheme: Scheme | None = None,
    *,
    vary: Mapping[str, Sequence[float]] | None = None,
    recordings: Mapping[str, object] | Sequence[Mapping[str, object]] | None = None,
    starts: int | None = None,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> Fit:
    """Fit keys or parameters to recordings. All ranks call this, and all get the answer.

    An argument that is given replaces what a loaded case has.

    Args:
        problem, scheme: As for `solve`. The problem's own values are the first guess.
        vary: The bounds of each key, such as {"model.gamma": [0.3, 1]}.
        recordings: Each with the keys of [[recording]]: a "file", or arrays "times" and "values".
        starts: From how many points to search.
        output: A folder for the files that the command would write.
        overwrite: Delete an earlier fit there. Otherwise it is moved to a numbered folder, which
            the result's `notes` name.
    """
    case = case_of_arguments(problem, scheme)
    policy = policy_of_arguments(output, False, overwrite)
    given = {"vary": vary, "starts": starts}
    with with_names(case.problem.names()):
        chosen = {name: value for name, value in given.items() if value is not None}
        case = replace(case, fit=replace(case.fit, **chosen))  # type: ignore[arg-type]
        if recordings is not None:
            case = replace(case, recordings=recordings_from(recordings))
    with one_thread():
        if output is None:
            with naming_the_file(case):
                return fit_case(case, _ignore)
        case = replace(case, output=replace(case.output, directory=output))  # type: ignore[arg-type]
        with flags_as_arguments():
            return fit_into_folder(case, Reporter(), _ignore, overwrite=policy.overwrite)[0]


def _ignore(_: object) -> None:
    """Discard a message, since the Python interface prints nothing."""
