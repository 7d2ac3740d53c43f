"""The cache of compiled forms. It needs no locks, which may not reach from node to node.

Each form has a folder, its *entry*. That is compiled under a private name and renamed once whole.
A rename never replaces a full folder, so the first to finish wins, and loaded code stays in place.
"""

import atexit
import os
import shutil
import tempfile
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

from cablefx.support.errors import RunError
from cablefx.support.private import private_folder

_DRAFT = "draft-"
# No compilation takes this many seconds, so an older draft is left from a kill.
_ABANDONED = 86400
# What FFCx needs to load a form: the source, the mark that it is compiled, and the library.
_PARTS = {".c", ".cached", ".so"}


def cache_folder(preferred: Path) -> Path:
    """The first folder that this user, and no other, can write."""
    own_name = f"cablefx-forms-{os.geteuid()}"
    temporary = [Path(os.environ.get("TMPDIR") or "/tmp"), Path("/tmp"), Path("/var/tmp")]
    for wanted in (preferred / "cablefx-forms", *(base / own_name for base in temporary)):
        with suppress(OSError):
            folder = private_folder(wanted)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    for base in temporary:  # Somebody else may have taken our name there.
        with suppress(OSError):
            return private_folder(_for_this_process(base))
    raise RunError(
        f"the finite-element forms need a folder that only you can write, and neither {preferred} "
        f"nor {temporary[0]} offers one. Set XDG_CACHE_HOME to such a folder."
    )


@cache
def _for_this_process(base: Path) -> Path:
    folder = tempfile.mkdtemp(prefix="cablefx-forms-", dir=base)
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def entry_or_draft(entry: Path) -> Path:
    """The cache's folder for a form if it is whole, and otherwise a new one to compile in."""
    with suppress(FileNotFoundError):
        if {file.suffix for file in entry.iterdir()} >= _PARTS:
            return entry
        # A purge of old files has taken a part. It goes in one move, and is later removed.
        entry.rename(_new_draft(entry.parent))
    for draft in entry.parent.glob(f"{_DRAFT}*"):
        with suppress(OSError):
            if time.time() - draft.stat().st_mtime > _ABANDONED:
                discard(draft)
    return _new_draft(entry.parent)


def _new_draft(folder: Path) -> Path:
    return Path(tempfile.mkdtemp(prefix=_DRAFT, dir=folder))


def publish(draft: Path, entry: Path) -> None:
    """Make the draft the entry, unless another job or node was quicker."""
    with suppress(OSError):
        for library in draft.glob("*.so"):
            with library.open("rb") as file:
                os.fsync(file.fileno())
        draft.rename(entry)


def discard(draft: Path) -> None:
    """Remove a draft, if it is still there."""
    shutil.rmtree(draft, ignore_errors=True)
