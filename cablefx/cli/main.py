"""The entry point: prepare the process, run a command, and end with the right status."""

import importlib
import os
import sys
import time
import traceback
from collections.abc import Sequence
from typing import Any

from cablefx.cli import process
from cablefx.cli.arguments import parse_arguments
from cablefx.support.errors import InputError, RunError

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
_PARALLEL = ("run", "check", "converge", "paper")
_PATIENCE = 3.0


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    process.prepare()
    failures = None
    try:
        try:
            arguments = parse_arguments(argv)
        except InputError:
            if process.launched_size() > 1:
                failures = process.start_mpi().Dup()
            raise
        if arguments.command == "run":
            process.catch_signals()
        if arguments.command in _PARALLEL:
            failures = process.start_mpi().Dup()
        status: int = importlib.import_module(f"cablefx.cli.{arguments.command}").command(arguments)
        return status
    except InputError as error:
        return _fail(failures, BAD_INPUT, f"error: {error}")
    except RunError as error:
        return _fail(failures, FAILED, f"error: {error}")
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
    except KeyboardInterrupt:
        return _fail(failures, INTERRUPTED, "interrupted")
    except Exception:
        return _fail(
            failures, FAILED, f"internal error; please report it.\n{traceback.format_exc()}"
        )


def _fail(comm: Any, status: int, message: str) -> int:
    """Print once if all ranks failed. If some did not, they would wait for ever, so abort them."""
    together = True
    if comm and comm.size > 1:
        barrier, deadline = comm.Ibarrier(), time.monotonic() + _PATIENCE
        while not (together := barrier.Test()) and time.monotonic() < deadline:
            time.sleep(0.005)
    if message and (not together or not comm or comm.rank == 0):
        print(f"cablefx: {message}", file=sys.stderr, flush=True)
    if not together:
        time.sleep(0.2)  # The launcher drops what it has not yet forwarded.
        comm.Abort(status)
    return status
