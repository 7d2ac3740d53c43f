"""File locks, which the system releases however their holder ends."""

import fcntl
from typing import IO


def lock(file: IO[str], *, wait: bool) -> bool:
    """Lock `file` until it is closed. Return False where the file system has no locks.

    Raises:
        BlockingIOError: Another process holds the lock, and `wait` is false.
    """
    try:
        fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except BlockingIOError:
        raise
    except OSError:
        return False
    return True
