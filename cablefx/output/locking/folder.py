"""A run's output folder: held by one job at a time, and cleared only of what cablefx wrote."""

import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from cablefx.output.files import remove_drafts, remove_if_empty
from cablefx.output.locking.lease import Lease, leased
from cablefx.support import ownership
from cablefx.support.errors import InputError
from cablefx.support.parallel import Comm, on_root

SNAPSHOT_PATTERN = "u_" + "[0-9]" * 10 + ".h5"
# What cablefx writes inside each of a run's folders.
_INSIDE = {"checkpoint": ("state.h5",), "fields": ("mesh.h5", SNAPSHOT_PATTERN)}
# The files of a finished run.
RUN_PATTERNS = (
    *(name for name in ownership.RUN_FILES if name not in (*_INSIDE, "fields.bp")),
    *(f"fields/{pattern}" for pattern in _INSIDE["fields"]),
    "fields.bp/*",
    *ownership.PICTURES,
)


class BusyError(InputError):
    """The error for an output folder that another job holds."""


@contextmanager
def held(comm: Comm, folder: Path, tell: Callable[[str], None]) -> Iterator[Callable[[], None]]:
    """Create an output folder and hold it against other jobs. `tell` is told why it waits.

    All ranks call what this yields before they write; it fails if the folder is ours no longer.
    If nothing is claimed in a new folder, as after bad input, it is removed again.
    """
    with ExitStack() as cleanup:
        lease = on_root(comm, lambda: _hold(folder, tell, cleanup))
        yield lambda: on_root(comm, lambda: lease.confirm() if lease else None)


def _hold(folder: Path, tell: Callable[[str], None], cleanup: ExitStack) -> Lease:
    """Create and lease the folder. `cleanup` is given what undoes that."""
    try:
        missing = [path for path in (folder, *folder.parents) if not path.exists()]
        for path in reversed(missing):
            path.mkdir(exist_ok=True)
            cleanup.callback(remove_if_empty, path)
        return cleanup.enter_context(leased(folder, tell))
    except BlockingIOError:
        raise BusyError(
            f"{folder}: another cablefx job is running in this folder. "
            "Wait for it, or give each job its own --output."
        ) from None
    except OSError as error:
        raise ownership.unwritable(folder, error) from None


def remove(folder: Path, name: str) -> None:
    """Remove one of a run's entries, but none of the user's files inside it."""
    path = folder / name
    if name in _INSIDE:
        for pattern in _INSIDE[name]:
            remove_drafts(path, pattern)
            for file in path.glob(pattern):
                file.unlink()
        remove_if_empty(path)
    elif name == "fields.bp":
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def begin_run(folder: Path, names: Sequence[str], *, resumed: bool) -> None:
    """Claim `names`, and remove what an earlier run left that this one does not continue."""
    kept = ("checkpoint", "fields", *names) if resumed else ()
    # The checkpoint goes first: without its summary, a finished run's would look unfinished.
    earlier = ("checkpoint", *ownership.RUN_FILES, *ownership.PICTURES)
    ours = ownership.owned(folder)
    stale = [name for name in earlier if name in ours and name not in kept]
    ownership.claim(folder, names)
    for name in ours:  # A kill may have left drafts, each as large as its file.
        if name in ownership.RUN_FILES:
            remove_drafts(folder, name)
        for pattern in _INSIDE.get(name, ()):
            remove_drafts(folder / name, pattern)
    for name in stale:
        remove(folder, name)
    gone = [name for name in stale if not (folder / name).exists()]
    ownership.claim(folder, names, released=gone)
