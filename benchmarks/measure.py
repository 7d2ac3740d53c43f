"""Timing whole runs, and reporting figures against their targets."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

REFERENCE = Path(__file__).with_name("reference.toml")


def module_on(ranks, name):
    """The command that runs a module on some ranks."""
    return [Path(sys.executable).with_name("mpirun"), "-n", str(ranks), sys.executable, "-m", name]


def run(*settings, case=REFERENCE, ranks=1, env=None):
    """Run the command as a user would. Return its summary, with the process's time as "wall"."""
    with tempfile.TemporaryDirectory() as folder:
        command = [*module_on(ranks, "cablefx.run"), case, "--quiet", "--output", folder]
        began = time.perf_counter()
        subprocess.run(
            [*command, *(f"--set={s}" for s in settings)],
            check=True,
            timeout=3000,
            env=os.environ | (env or {}),
        )
        wall = time.perf_counter() - began
        return json.loads(Path(folder, "summary.json").read_text()) | {"wall": wall}


def fastest(work, repeats):
    """The least time of several calls."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def report(what, value, *, at_least=None, at_most=None):
    verdict = ""
    if at_least is not None:
        verdict = f"  (target: at least {at_least:g}, {'met' if value >= at_least else 'MISSED'})"
    if at_most is not None:
        verdict = f"  (target: at most {at_most:g}, {'met' if value <= at_most else 'MISSED'})"
    print(f"{what}: {value:.4g}{verdict}", flush=True)
