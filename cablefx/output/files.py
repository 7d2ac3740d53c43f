"""Writing files so that a kill or a full disk leaves the old one or the new one, never half."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cablefx.support.errors import WriteError

_TOKEN_BYTES = 8


def new_draft(path: Path) -> Path:
    """Return a temporary name under which to write the file `path` until it is whole.

    No name is used twice: an NFS client remembers which file a name stood for, and would write
    into the one that has since been published.
    """
    return path.with_name(f".{path.name}.{secrets.token_hex(_TOKEN_BYTES)}.draft")


def remove_drafts(folder: Path, pattern: str) -> None:
    """Remove unfinished drafts of the files that match `pattern`, also earlier releases'."""
    for token in ("." + "[0-9a-f]" * 2 * _TOKEN_BYTES, ""):
        for draft in folder.glob(f".{pattern}{token}.draft"):
            draft.unlink(missing_ok=True)


def remove_if_empty(folder: Path) -> None:
    """Remove a folder if it exists and holds nothing."""
    with suppress(OSError):
        folder.rmdir()


@contextmanager
def writing(path: Path, draft: Path | None = None) -> Iterator[None]:
    """Turn a failed write of `path` in the block into a `WriteError`, and remove its draft."""
    try:
        yield
    except OSError as error:
        if draft:
            with suppress(OSError):
                draft.unlink()
        raise WriteError(
            f"{path}: cannot be written ({error.strerror or error}). Free some space or quota."
        ) from None


def publish(draft: Path, path: Path) -> None:
    """Rename a finished draft to `path`, and sync the folder so that this survives a crash."""
    os.replace(draft, path)
    with suppress(OSError):  # Some file systems cannot sync a folder.
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def write_text(path: Path, text: str) -> None:
    """Replace a text file atomically."""
    draft = new_draft(path)
    with writing(path, draft):
        with draft.open("w", encoding="utf-8", errors="replace") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        publish(draft, path)
