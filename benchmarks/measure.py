"""Timing whole runs, and reporting figures against their targets."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

REFERENCE = Path(__file__).with_name("reference.toml")
# The figures that have missed their targets so far.
MISSED = []


def module_on(ranks, name):
    """The command that runs a module on some ranks."""
    return [Path(sys.executable).with_name("mpirun"), "-n", str(ranks), sys.executable, "-m", name]


@contextmanager
def checkout_of(commit):
    """A temporary folder with the files of an earlier commit."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit], cwd=REFERENCE.parent.parent)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder)


def run(*settings, case=REFERENCE, ranks=1, env=None, checkout=None):
    """Run the command as a user would, perhaps that of another `checkout`.

    Returns its summary, with the process's time as "wall".
    """
    with tempfile.TemporaryDirectory() as folder:
        command = [*module_on(ranks, "cablefx.run"), case, "--quiet", "--output", folder]
        began = time.perf_counter()
        subprocess.run(
            [*command, *(f"--set={s}" for s in settings)],
            check=True,
            timeout=3000,
            cwd=checkout,  # Python looks for the module there first.
            env=os.environ | (env or {}),
        )
        wall = time.perf_counter() - began
        return json.loads(Path(folder, "summary.json").read_text()) | {"wall": wall}


def fastest(work, repeats):
    """The least wall time of several calls."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def cpu_seconds(work):
    """The processor time of one call, which leaves out the waits for a shared core."""
    began = time.process_time()
    work()
    return time.process_time() - began


def process_seconds(launch):
    """The processor time of the processes that `launch` runs, imports and reading included."""
    before = os.times()
    launch()
    after = os.times()
    user = after.children_user - before.children_user
    return user + after.children_system - before.children_system


def in_turns(contenders, rounds=5):
    """The median of what each contender returns. They take turns, as a machine's speed drifts."""
    results = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, contender in contenders.items():
            results[name].append(contender())
    return {name: statistics.median(values) for name, values in results.items()}


def report(what, value, *, at_least=None, at_most=None):
    """Print a figure, and record it in MISSED if it misses a target. NaN misses every target."""
    verdicts = []
    if at_least is not None:
        verdicts.append((f"at least {at_least:g}", value >= at_least))
    if at_most is not None:
        verdicts.append((f"at most {at_most:g}", value <= at_most))
    notes = [f"  (target: {target}, {'met' if met else 'MISSED'})" for target, met in verdicts]
    print(f"{what}: {value:.4g}{''.join(notes)}", flush=True)
    if not all(met for _, met in verdicts):
        MISSED.append(what)
