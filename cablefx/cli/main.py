"""The entry point: prepare the process, run a command, and end with the right status."""

import importlib
import os
import sys
import time
import traceback
from collections.abc import Sequence
from typing import TYPE_CHECKING

from cablefx.cli import process
from cablefx.cli.arguments import parse_arguments
from cablefx.support.errors import InputError, RunError, StoppedError, WriteError

if TYPE_CHECKING:
    from cablefx.support.parallel import Comm

FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130  # As a shell reports SIGINT.
# The commands that need MPI and DOLFINx.
_PARALLEL = ("run", "check", "converge", "fit", "sweep", "impedance", "paper")
# Seconds to wait for the other ranks to fail too, and between looks at whether they have.
_PATIENCE = 3.0
_POLL = 0.005
# Seconds for the launcher to forward a message: an abort drops what it still holds.
_FORWARDING = 0.2


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    process.prepare()
    # A communicator for failures alone, whose barrier no unfinished exchange can be taken for.
    failures = None
    try:
        try:
            arguments = parse_arguments(argv)
        except InputError:
            if process.launched_size() > 1:
                failures = process.start_mpi().Dup()
            raise
        if arguments.command in ("run", "sweep", "fit"):
            process.catch_signals()
        with process.importing():
            if arguments.command in _PARALLEL:
                failures = process.start_mpi().Dup()
            module = importlib.import_module(f"cablefx.cli.{arguments.command}")
        status: int = module.command(arguments)
        return status
    except InputError as error:
        return _fail(failures, BAD_INPUT, f"error: {error}")
    except WriteError as error:
        how = " with --resume" if "resume" in arguments else ""
        return _fail(failures, FAILED, f"error: {error} Then run again{how}.")
    except RunError as error:
        return _fail(failures, FAILED, f"error: {error}")
    except StoppedError as stop:
        return _fail(failures, process.STOPPED, str(stop))
    except MemoryError:
        return _fail(
            failures, FAILED, "error: out of memory. Use fewer cells or steps, or more machines."
        )
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _fail(failures, FAILED, "")
    except OSError as error:
        return _fail(
            failures, FAILED, f"error: {error}. Check the disk, and the rights to the file."
        )
    except KeyboardInterrupt as interrupt:
        notes = getattr(interrupt, "__notes__", [])
        return _fail(failures, INTERRUPTED, "\n".join(["interrupted", *notes]))
    except Exception:
        return _fail(
            failures, FAILED, f"internal error; please report it.\n{traceback.format_exc()}"
        )


def _fail(comm: "Comm | None", status: int, message: str) -> int:
    """Report a failure once and return `status`. Abort the job if some ranks did not fail."""
    if not comm or comm.size == 1:
        _report(message)
    elif not _all_arrive(comm):
        _report(message)
        time.sleep(_FORWARDING)
        comm.Abort(status)
    elif comm.rank == 0:
        _report(message)
    return status


def _all_arrive(comm: "Comm") -> bool:
    barrier = comm.Ibarrier()
    deadline = time.monotonic() + _PATIENCE
    while not barrier.Test():
        if time.monotonic() >= deadline:
            return False
        time.sleep(_POLL)
    return True


def _report(message: str) -> None:
    if message:
        print(f"cablefx: {message}", file=sys.stderr, flush=True)
