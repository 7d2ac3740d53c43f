"""A case as the text of a file that runs from any folder."""

from typing import Any

from cablefx.case import sections
from cablefx.case.changes import changed
from cablefx.model.case import FROM_PYTHON, Case, plain, tables
from cablefx.support.toml_text import toml_text


def case_text(case: Case) -> str | None:
    """Return the case as TOML with absolute paths and no output folder; None if it has no text.

    What was typed as an expression stays one, so that parameters keep their effect. Recordings
    that were given as arrays are left out, and [fit] with them.
    """
    filled: dict[str, Any] = tables(case)
    if FROM_PYTHON in repr(filled):
        return None
    saved = _as_typed(case) or filled
    saved.pop("fit", None)
    saved.pop("recording", None)
    saved["output"] = filled["output"]
    if all(recording.file for recording in case.recordings):
        recordings = [vars(given) | {"set": given.set or None} for given in case.recordings]
        extras = {"fit": case.fit if case.fit.vary else None, "recording": recordings}
        saved |= {name: plain(section) for name, section in extras.items() if section}
    return None if FROM_PYTHON in repr(saved) else toml_text(saved)


def _as_typed(case: Case) -> dict[str, Any] | None:
    """Return the tables that a case was loaded from, updated with the parts replaced since."""
    if case.origin is None or case.origin.parts["problem"] is not case.problem:
        return None
    origin = changed(case, case.problem.files()).origin
    assert origin is not None
    typed = {name.strip().casefold(): plain(table) for name, table in origin.tables.items()}
    for name, (section, _) in sections.PARTS.items():
        if getattr(case, name) is not case.origin.parts.get(name):
            typed[section] = plain(getattr(case, name))
    return typed
