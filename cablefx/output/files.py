"""Writing files so that a kill or a full disk leaves the old one or the new one, never half."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cablefx.support.errors import RunError


def draft_of(path: Path) -> Path:
    """The name under which a file is written until it is whole."""
    return path.with_name(f".{path.name}.draft")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failed write into a message, and remove its draft."""
    try:
        yield
    except OSError as error:
        with suppress(OSError):
            draft_of(path).unlink()
        raise RunError(
            f"{path}: cannot be written ({error.strerror or error}). Free some space or quota, "
            "then run again with --resume."
        ) from None


def publish(path: Path) -> None:
    """Put the draft in the file's place, durably."""
    os.replace(draft_of(path), path)
    with suppress(OSError):  # Some file systems cannot sync a folder.
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def write_text(path: Path, text: str) -> None:
    """Replace a text file atomically."""
    with writing(path):
        with draft_of(path).open("w", encoding="utf-8", errors="replace") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        publish(path)
