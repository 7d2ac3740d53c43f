"""One job to a folder, also where a lock reaches no further than its node.

A job keeps a *lease* in the folder: a file with a name of its own, which grows while the job lives.
The name tells which lock the job took, on which node. Whoever gets that same lock knows at once
that the job is dead. Any other lease must be watched.
"""

import hashlib
import os
import random
import secrets
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from cablefx.support.errors import RunError
from cablefx.support.heartbeat import beating, latest_beat
from cablefx.support.locks import lock

_LOCK = ".cablefx-lock"
_LEASE = ".cablefx-job-"
# Seconds between beats, and of silence before a job counts as dead: a busy disk may stall a while.
_BEAT = 2.0
_PATIENCE = 30.0
# A lease that is older by this node's clock needs no watching: no two nodes' clocks differ so much.
_LONG_DEAD = 600.0


@dataclass(frozen=True)
class Lease:
    """A job's hold on a folder: its own lease `file`, and the files of jobs that fell `silent`."""

    file: Path
    silent: frozenset[Path]

    def confirm(self) -> None:
        """Make sure that the folder is ours, before writing to it.

        A silent job may only be suspended. It loses its lease here, and stops when it sees that.
        """
        if latest_beat(self.file) is None:
            raise RunError(
                f"{self.file.parent}: this job no longer holds the folder. Another took it over "
                "while this one was suspended, or it was removed. Give each job its own --output."
            )
        for file in self.silent:
            file.unlink(missing_ok=True)


@contextmanager
def leased(folder: Path, tell: Callable[[str], None]) -> Iterator[Lease]:
    """Hold a folder by a lock and a lease file. `tell` is given the reason for a wait.

    Raises:
        BlockingIOError: A living job holds it.
    """
    folder = folder.absolute()
    with _locked(folder) as lock_name:
        prefix = f"{_LEASE}{lock_name or 'unlocked'}-"
        while True:
            found = _leases(folder)
            distant = {file for file in found if not (lock_name and file.name.startswith(prefix))}
            _await_silence(distant, tell)
            own = folder / f"{prefix}{secrets.token_hex(8)}"
            with beating(own, _BEAT):
                # Of two jobs that start together, at least one sees the other here.
                if _leases(folder) <= found | {own}:
                    yield Lease(own, frozenset(found))
                    return
            time.sleep(random.SystemRandom().uniform(0, _BEAT))


@contextmanager
def _locked(folder: Path) -> Iterator[str | None]:
    """Take the folder's lock, and yield a name for it, or None where there are no locks."""
    with (folder / _LOCK).open("a") as file:
        name = f"{_node()}-{os.fstat(file.fileno()).st_ino}" if lock(file) else None
        try:
            yield name
        finally:
            with suppress(OSError):
                if not _leases(folder):  # Or else a job on another node may still need it.
                    (folder / _LOCK).unlink()


def _node() -> str:
    """A name for the running kernel, which containers on one machine share, as they do locks."""
    try:
        name = Path("/proc/sys/kernel/random/boot_id").read_text()
    except OSError:
        name = socket.gethostname()
    return hashlib.sha256(name.encode()).hexdigest()[:16]


def _leases(folder: Path) -> set[Path]:
    return set(folder.glob(f"{_LEASE}*"))


def _await_silence(files: set[Path], tell: Callable[[str], None]) -> None:
    """Return once each lease is gone or has stopped growing."""
    sizes = {
        file: beat.st_size
        for file in files
        if (beat := latest_beat(file)) and time.time() - beat.st_mtime < _LONG_DEAD
    }
    if sizes:
        tell(
            f"{next(iter(sizes)).parent} was in use by a job that may be on another node. "
            f"Waiting up to {_PATIENCE:.0f} s to see whether it still runs."
        )
    deadline = time.monotonic() + _PATIENCE
    while sizes and time.monotonic() < deadline:
        time.sleep(_BEAT / 4)
        for file, size in list(sizes.items()):
            beat = latest_beat(file)
            if beat is None:
                del sizes[file]
            elif beat.st_size > size:
                raise BlockingIOError
