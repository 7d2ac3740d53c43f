"""A fit into its folder: fit.json, fit.png and fitted.toml."""

import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from cablefx.case.saving import case_text
from cablefx.model.case import Case
from cablefx.output.files import write_text, writing
from cablefx.output.guard import guarded
from cablefx.output.reporter import Reporter
from cablefx.output.running import naming_the_file
from cablefx.studies.fitting import report
from cablefx.studies.fitting.driver import fit_case
from cablefx.studies.fitting.picture import draw
from cablefx.studies.fitting.results import Fit
from cablefx.studies.fitting.stopped import STOPPED_CASE, kept_if_stopped
from cablefx.support import ownership
from cablefx.support.parallel import from_root

FACTS = "fit.json"
PICTURE = "fit.png"
CASE = "fitted.toml"
FILES = (FACTS, PICTURE, CASE)


def fit_into_folder(
    case: Case, reporter: Reporter, tell: Callable[[Fit], None], *, overwrite: bool
) -> tuple[Fit, list[str]]:
    """Fit, and give the names of the files written. Nothing changes until the fit has succeeded.

    Args:
        tell: Is given the fit before it is written, so that a full disk does not lose it.
        overwrite: Delete an earlier fit's files, which are otherwise moved to a numbered folder.
    """
    directory = case.directory
    with guarded(case.comm, directory, (*FILES, STOPPED_CASE), reporter) as guard:
        with naming_the_file(case), kept_if_stopped(case, guard):
            fit = fit_case(case, reporter.say)
        tell(fit)
        text = case_text(fit.case)
        with guard.replacing(FILES, overwrite=overwrite):
            names = from_root(case.comm, lambda: _write(fit, text, directory))
    return replace(fit, notes=[*fit.notes, *guard.notes]), names


def _write(fit: Fit, text: str | None, directory: Path) -> list[str]:
    names = [name for name in FILES if text or name != CASE]
    facts = json.dumps(report.facts(fit), indent=2, ensure_ascii=False, allow_nan=False)
    write_text(directory / FACTS, facts + "\n")
    if text:
        write_text(directory / CASE, f"# The case with the values of {FACTS}.\n\n{text}")
    else:
        ownership.claim(directory, names, released=[CASE])
    with writing(directory / PICTURE):
        draw(fit, directory / PICTURE)
    return names
