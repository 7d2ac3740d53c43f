"""`cablefx plot`."""

import math
import sys
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path

from cablefx.plots import fields, traces
from cablefx.plots.results import Results
from cablefx.support import ownership
from cablefx.support.errors import InputError


def command(arguments: Namespace) -> int:
    """Draw every picture for which the runs' folders hold the data."""
    if arguments.time is not None and not math.isfinite(arguments.time):
        raise InputError(f"--time: {arguments.time} is no time. Give a finite number.")
    runs = [Results(folder) for folder in arguments.folders]
    pictures = _pictures(runs, arguments)
    target = arguments.output or runs[0].folder
    ownership.claim(target, pictures)
    for _, series in (recording for run in runs for recording in run.recordings):
        if isinstance(series, InputError):
            print(f"cablefx: warning: a recording is not drawn: {series}", file=sys.stderr)
    for name, draw in pictures.items():
        draw(target / name)
        print(f"Wrote {target / name}", flush=True)
    return 0


def _pictures(runs: list[Results], arguments: Namespace) -> dict[str, Callable[[Path], object]]:
    """The name of each file to write, and the function that draws it."""
    first = runs[0]
    suffix = "-overlay" if len(runs) > 1 else ""
    pictures: dict[str, Callable[[Path], object]] = {}
    if any(run.traces for run in runs):
        pictures[f"probes{suffix}.png"] = partial(traces.probes, runs=runs, loglog=arguments.loglog)
    if any(run.errors is not None for run in runs):
        pictures[f"error{suffix}.png"] = partial(traces.errors, runs=runs, loglog=arguments.loglog)
    if len(runs) == 1 and first.snapshots:
        pictures["field.png"] = partial(fields.picture, run=first, time=arguments.time)
    if arguments.animate:
        if "field.png" not in pictures:
            raise InputError(
                "--animate needs one run with snapshots. Give one folder, of a run with "
                "output.snapshots above 0."
            )
        pictures["field.gif"] = partial(fields.animation, run=first)
    if not pictures:
        raise InputError(
            f"{first.folder}: there is nothing to draw. Run the case with [probes], or with "
            "output.snapshots above 0."
        )
    return pictures
