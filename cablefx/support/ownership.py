"""Which files in a folder cablefx wrote. It replaces those, and no others."""

import json
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from cablefx.support.errors import InputError

# The file that lists our entries, one a line.
LEDGER = ".cablefx"
RUN_FILES = (
    "summary.json",
    "case.toml",
    "probes.csv",
    "errors.csv",
    "fields.xdmf",
    "fields",
    "fields.bp",
    "checkpoint",
)
PICTURES = ("probes.png", "field.png", "error.png", "field.gif")


def read_summary(folder: Path) -> dict[str, Any] | None:
    """The folder's summary.json, if cablefx wrote it."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        summary: dict[str, Any] = json.loads((folder / "summary.json").read_text("utf-8"))
        if summary["versions"]["cablefx"]:
            return summary
    return None


def owned(folder: Path) -> set[str]:
    """Return the names of the files and folders that cablefx wrote in `folder`."""
    with suppress(OSError):
        names = (folder / LEDGER).read_text("utf-8", "replace").split()
        if names:
            return set(names)
    # Copying a run with * leaves the ledger behind.
    is_run = read_summary(folder) or (folder / "checkpoint" / "state.h5").exists()
    return {name for name in RUN_FILES if is_run and (folder / name).exists()}


def refuse_foreign(folder: Path, names: Iterable[str]) -> None:
    """Stop before any of `names` would replace something of the user's."""
    ours = owned(folder)
    for path in (folder / name for name in names if name not in ours):
        if os.path.lexists(path) and not _is_empty_folder(path):
            raise InputError(
                f"{path}: cablefx did not write this, and will not replace it. Choose another "
                "folder with --output."
            )


def _is_empty_folder(path: Path) -> bool:
    return path.is_dir() and not any(path.iterdir())


def claim(folder: Path, names: Iterable[str], released: Iterable[str] = ()) -> None:
    """Create the folder, and record in its ledger that cablefx owns `names`, but not `released`."""
    wanted = set(names)
    try:
        refuse_foreign(folder, wanted)
        folder.mkdir(parents=True, exist_ok=True)
        ours = (owned(folder) - set(released)) | wanted
        listing = "".join(f"{name}\n" for name in sorted(ours))
        # In place and without emptying it first: a kill must not lose the list.
        descriptor = os.open(folder / LEDGER, os.O_WRONLY | os.O_CREAT, 0o666)
        with open(descriptor, "w", encoding="utf-8") as file:
            file.write(listing)
            file.truncate()
    except OSError as error:
        raise unwritable(folder, error) from None


def unwritable(folder: Path, error: OSError) -> InputError:
    """The error for an output folder that cannot be used."""
    return InputError(
        f"{folder}: cannot write to this folder ({error.strerror}). Choose another with --output."
    )
