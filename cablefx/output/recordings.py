"""Which of a case's recordings show the very run that it describes, for `cablefx plot`."""

import re
from collections.abc import Mapping

from cablefx.model.case import Case, Plain, plain, tables
from cablefx.output.restart.identity import flattened
from cablefx.traces.kinds import traces_of


def recordings_of_run(case: Case) -> list[dict[str, object]]:
    """List the recordings whose `set` agrees with this run, with their probes and formats."""
    if not case.recordings:
        return []
    own = _comparable(tables(case))
    traces = list(traces_of(case.problem))
    found: list[dict[str, object]] = []
    for recording in case.recordings:
        probe = recording.probe or (traces[0] if len(traces) == 1 else None)
        wanted = _comparable({key: plain(value) for key, value in recording.set.items()})
        is_same = all(
            own.get(key if "." in key else f"parameters.{key}") == value
            for key, value in wanted.items()
        )
        if recording.file and probe in traces and is_same:
            units = recording.units and list(recording.units)
            found.append(
                {"file": recording.file, "probe": probe, "column": recording.column, "units": units}
            )
    return found


def _comparable(sections: Mapping[str, Plain]) -> dict[str, Plain]:
    """Flatten a case's tables for comparison: no spaces in values, no quotes or [0] in keys."""
    return {
        re.sub(r'\[0\]|"', "", key): "".join(value.split()) if isinstance(value, str) else value
        for key, value in flattened(dict(sections), "")
    }
