"""Kill a run with SIGKILL at seeded moments, resume it, and compare it with an unbroken run."""

import argparse
import contextlib
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

CASE = Path(__file__).parent.parent / "demos" / "square.toml"
MPIRUN = Path(sys.executable).with_name("mpirun")
ENGINES = ("direct", "compressed", "reduced")
TIMEOUT = 120


def start(engine, folder, ranks):
    """Start or resume the run."""
    settings = [f"solver.engine={engine}", "checkpoint.every=20", "time.steps=300", "mesh.cells=40"]
    command = [sys.executable, "-m", "cablefx.run", CASE, "--quiet", "--resume", "--output", folder]
    return subprocess.Popen([MPIRUN, "-n", str(ranks), *command, "--set", *settings])


def family(pid):
    """A process and all its descendants. Each rank is in a process group of its own."""
    children = []
    with contextlib.suppress(OSError):
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return [pid, *(descendant for child in children for descendant in family(int(child)))]


def finish(job):
    """Wait for a job to succeed."""
    try:
        if job.wait(TIMEOUT):
            sys.exit(f"a run ended with status {job.returncode}")
    finally:
        job.kill()


def wait_for(path, job):
    """Wait until a file exists or the job has ended."""
    deadline = time.monotonic() + TIMEOUT
    while not path.exists() and job.poll() is None and time.monotonic() < deadline:
        time.sleep(0.0002)


def results(folder):
    """All numbers that a run leaves."""
    numbers = [np.loadtxt(folder / "probes.csv", delimiter=",", skiprows=1).ravel()]
    for path in sorted(folder.glob("fields/u_*.h5")):
        with h5py.File(path) as file:
            numbers.append(file["u"][()])
    return np.concatenate(numbers), (folder / "fields.xdmf").read_text()


def soak(kills, seed, scratch):
    """Return how many resumed runs differed from the unbroken ones."""
    generator, unbroken, durations = random.Random(seed), {}, {}
    for engine in ENGINES[:kills]:
        job = start(engine, scratch / engine, 1)
        wait_for(scratch / engine / "case.toml", job)
        began = time.monotonic()
        wait_for(scratch / engine / "summary.json", job)
        durations[engine] = time.monotonic() - began
        finish(job)
        unbroken[engine] = results(scratch / engine)

    failures = in_checkpoint = unfinished = 0
    for trial in range(kills):
        engine, folder = ENGINES[trial % len(ENGINES)], scratch / str(trial)
        draft = folder / "checkpoint" / ".state.h5.draft"
        job = start(engine, folder, generator.choice([1, 2]))
        wait_for(folder / "case.toml", job)
        victims = family(job.pid)[::-1]
        time.sleep(generator.uniform(0, 0.8 * durations[engine]))
        if trial % 2:
            wait_for(draft, job)
        for pid in victims:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        job.wait()
        time.sleep(0.2)
        during = draft.exists()
        in_checkpoint += during
        unfinished += not (folder / "summary.json").exists()
        finish(start(engine, folder, generator.choice([1, 2])))
        (numbers, index), (expected, expected_index) = results(folder), unbroken[engine]
        same = index == expected_index and numbers.shape == expected.shape
        gap = np.abs(numbers - expected).max() if same else np.inf
        failures += not gap <= 1e-10
        print(
            f"kill {trial + 1}: {engine}{', during a checkpoint' * during}: differs by {gap:.1e}",
            flush=True,
        )
    print(
        f"{kills - failures} of {kills} agree; {unfinished} were cut short, {in_checkpoint} "
        "during a checkpoint"
    )
    return failures


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(bool(soak(arguments.kills, arguments.seed, Path(scratch))))
