"""Runs a list of commands in one job, and prints their exit statuses and errors.

A command is {"arguments": [...], "stop_after": step}. After that step a signal is pretended.
"""

import contextlib
import importlib
import io
import json
import signal
import sys
from pathlib import Path
from unittest import mock

from cablefx.cli import process
from cablefx.cli.main import main


@contextlib.contextmanager
def stopping_after(last):
    from cablefx.solver.adaptive.runs import VariableSteps
    from cablefx.solver.stepping.simulation import Simulation

    def interrupting(kind):
        advance = kind.advance

        def interrupted(run, limit):
            steps = advance(run, min(limit, last))
            if run.step >= last:
                process.received.append(signal.SIGTERM)
            return steps

        return mock.patch.object(kind, "advance", interrupted)

    try:
        with interrupting(Simulation), interrupting(VariableSteps):
            yield
    finally:
        process.received.clear()


if __name__ == "__main__":
    process.prepare()
    # Started this way, MPICH yields while it waits. Three ranks on two cores are 15 times faster.
    importlib.import_module("mpi4py.MPI")
    comm, outcomes = process.start_mpi(), []
    for run in json.loads(Path(sys.argv[1]).read_text()):
        errors = io.StringIO()
        with stopping_after(run.get("stop_after", 10**9)), contextlib.redirect_stderr(errors):
            status = main(run["arguments"])
        outcomes.append([status, "".join(comm.allgather(errors.getvalue()))])
    if comm.rank == 0:
        print("\n" + json.dumps(outcomes))
