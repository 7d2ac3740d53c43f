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
        _draw(fit, directory / PICTURE)
    return names


def _draw(fit: Fit, path: Path) -> None:
    from cablefx.plots import fits  # matplotlib loads only on the rank that draws.

    rivals = fit.classical.traces if fit.classical else [None] * len(fit.traces)
    matches = [
        fits.Match(
            ours.name if ours.name.endswith(f":{ours.trace}") else f"{ours.name}, {ours.trace}",
            ours.unit,
            ours.times,
            ours.recorded,
            ours.fitted,
            rival.fitted if rival else None,
            is_integral=ours.trace in fit.case.problem.integrals,
        )
        for ours, rival in zip(fit.traces, rivals, strict=True)
    ]
    values = []
    for key, estimate in fit.parameters.items():
        name = key.removeprefix("membrane.").removeprefix("parameters.").removeprefix("model.")
        amount = f"{report.shown(estimate)} {report.unit_of(key)}".rstrip()
        remark = report.remark_on(estimate)
        values.append((name, f"{amount} ({remark})" if remark else amount))
    if fit.reference_time and not fit.case.problem.is_classical:
        values.append(("reference time", f"{fit.reference_time:.4g} ms"))
    headline = (fit.conclusion or "").partition(":")[0]
    fits.picture(path, matches, values, headline)
