"""Published `.mod` files under a voltage clamp in one compartment, beside NEURON's compiled ones.

A channel is judged by the clamp's current. A pool is fed by a calcium channel of its own model, and
judged by the concentration. `python -m benchmarks.mod_files` renews the samples that tests use.
"""

import csv
import os
import pickle
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import cablefx
from benchmarks.measure import report
from benchmarks.neuron_cases import error_of
from cablefx.nmodl.source import read_sources

MODELS = Path(__file__).parents[2] / "shared/data/mod"
SAMPLES = Path(__file__).parents[1] / "tests/data/neuron_clamps.csv"
DIAMETER = 20.0  # µm
INITIAL = -80.0  # mV
# Its own currents are too small to hide those of a channel.
MEMBRANE = {"rm": 1e12, "cm": 1e-9, "rest": INITIAL, "temperature": 34}
# From each time in ms, a voltage in mV. They lie between the entries of the files' tables.
COMMAND = {0: INITIAL, 1: -45.5, 5: 20.5, 9: -105.5, 13: -15.5, 17: -65.5}
END = 20  # ms
# Every 0.1 ms, but not at a jump.
TIMES = np.array([n / 10 for n in range(1, 10 * END + 1) if n / 10 not in COMMAND])
SAMPLED = np.isin(TIMES, [0.5, 1.5, 4.5, 5.2, 6, 8.5, 9.2, 12.5, 13.5, 16.5, 17.5, 20])
NEURON_STEP = 0.001  # ms
STEP = 0.025  # ms
POOL_STEP = 0.005  # ms
ACCURACY = 0.005  # of the peak
ROUNDING = 1e-7  # nA, in NEURON's clamp
# Each pool's calcium channel.
POOLS = {
    "akemann2006/Caint": "CaP",
    "destexhe_relay/cadecay": "ITGHK",
    "hallermann2012/Cad": "CaH",
    "hay2011/CaDynamics_E2": "Ca_HVA",
    "miyasho2001/CalciumP": "CaP",
}
# Calcium in mM that opens a channel, which NEURON's default would leave all but shut.
CALCIUM = {"akemann2006/CaBK": 5e-3, "hallermann2012/Kca": 0.5, "hay2011/SK_E2": 5e-4}
CALCIUM |= {f"miyasho2001/{name}": 5e-3 for name in ("K2", "K22", "K23", "KC", "KC2", "KC3")}
# For files whose conductance is 0 by default.
PARAMETERS = {"hallermann2012/Kv1_axonal": {"gbar": 100}}


@dataclass(frozen=True)
class Trial:
    """What is put in the compartment."""

    files: dict  # The parameters of each path
    calcium: float | None = None  # mM inside
    is_pool: bool = False  # Whether the calcium is compared, or else the current


def published():
    """A trial for each file, by its folder and name."""
    trials = {}
    for path in sorted(MODELS.glob("*/*.mod")):
        name = f"{path.parent.name}/{path.stem}"
        files = {path.with_stem(POOLS[name]): {}} if name in POOLS else {}
        files[path] = PARAMETERS.get(name, {})
        trials[name] = Trial(files, CALCIUM.get(name), name in POOLS)
    return trials


@contextmanager
def compiled(files, optimisation="-O2"):
    """The path of NEURON's library of some files, in a temporary folder."""
    with tempfile.TemporaryDirectory() as folder:
        for path in files:
            shutil.copy(path, folder)
        command = [Path(sys.executable).with_name("nrnivmodl"), "-incflags", optimisation]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        yield str(next(Path(folder).glob("*/libnrnmech.*")))


def suffix_of(path):
    """A file's name in NEURON, or None for a point process."""
    found = re.search(r"\bSUFFIX\s+(\w+)", path.read_text("latin-1"))
    return found and found[1]


def by_neuron(trials):
    """The traces of trials whose files have distinct suffixes."""
    described = {
        name: {
            "mechanisms": {suffix_of(path): given for path, given in trial.files.items()},
            "calcium": trial.calcium,
            "is_pool": trial.is_pool,
        }
        for name, trial in trials.items()
    }
    job = {"trials": described, "membrane": MEMBRANE, "dt": NEURON_STEP}
    job |= {"diameter": DIAMETER, "command": COMMAND, "times": TIMES}
    with compiled({path for trial in trials.values() for path in trial.files}, "-O0") as library:
        path = Path(library).with_name("job.pickle")
        path.write_bytes(pickle.dumps(job | {"library": library}))
        subprocess.run(
            [sys.executable, Path(__file__).with_name("mod_run.py"), path],
            check=True,
            env=os.environ | {"NEURON_MODULE_OPTIONS": "-nogui"},
        )
        return pickle.loads(path.read_bytes())


def references(trials):
    """NEURON's traces, but for point processes. Suffixes clash between folders."""
    folders = {}
    for name, trial in trials.items():
        if all(map(suffix_of, trial.files)):
            folders.setdefault(min(trial.files).parent, {})[name] = trial
    return {name: trace for group in folders.values() for name, trace in by_neuron(group).items()}


def by_cablefx(trial, step):
    """The clamp's current in nA, or a pool's calcium in mM, at `TIMES`."""
    jumps = zip(list(COMMAND)[1:], np.diff(list(COMMAND.values())), strict=True)
    voltage = " + ".join([str(INITIAL), *(f"({size})*step(t - {time})" for time, size in jumps)])
    with tempfile.TemporaryDirectory() as folder:
        soma = Path(folder, "soma.swc")
        soma.write_text(f"1 1 0 0 0 {DIAMETER / 2} -1\n")
        cell = cablefx.Neuron(
            soma,
            gamma=1,
            membrane=MEMBRANE,
            mechanisms={
                path.stem: {"file": path, "parameters": given}
                for path, given in trial.files.items()
            },
            ions={"ca": {"inside": trial.calcium}} if trial.calcium else {},
            clamps=[{"at": "soma", "voltage": voltage}],
            probes={"calcium": {"at": "soma", "of": "ca.inside"}} if trial.is_pool else {},
        )
        result = cablefx.solve(cell, cablefx.Scheme(END, round(END / step)))
    trace = result.probes["calcium" if trial.is_pool else "clamp_current"]
    return trace[np.rint(TIMES / step).astype(int)]


def converged(trial, step=STEP, pool_step=POOL_STEP):
    """Our trace. A tail current fills a pool in some tens of µs, which needs shorter steps."""
    return by_cablefx(trial, pool_step if trial.is_pool else step)


def store_samples():
    with SAMPLES.open("w", newline="") as file:
        file.write(
            "# By NEURON 9.0.2, from `python -m benchmarks.mod_files`, which states the protocol.\n"
            "# The clamp's current in nA, or a pool's calcium in mM: its peak, then at these ms.\n"
        )
        rows = csv.writer(file, lineterminator="\n")
        rows.writerow(["file", "peak", *TIMES[SAMPLED]])
        for name, trace in references(published()).items():
            if np.abs(trace).max() > ROUNDING:  # A file that only takes notes has no current.
                rows.writerow([name, *(f"{x:.5g}" for x in (np.abs(trace).max(), *trace[SAMPLED]))])


def main():
    if not MODELS.exists():
        print(f"skipped: {MODELS} is absent.")
        return
    trials = published()
    read_sources([str(path) for path in MODELS.glob("*/*.mod")])  # One process parses them all.
    traces = {}
    for name, trial in trials.items():
        try:
            traces[name] = converged(trial)
        except cablefx.InputError as refusal:
            print(f"  refused {name}: {refusal}")
    errors = {
        name: error_of(traces[name], reference)
        for name, reference in references({name: trials[name] for name in traces}).items()
    }
    worst = sorted(errors, key=errors.get, reverse=True)[:3]
    print("  largest errors: " + ", ".join(f"{name} {errors[name]:.3%}" for name in worst))
    report(f"files that run and are compared, of {len(trials)}", len(errors), at_least=50)
    report("worst error over the peak", np.max(list(errors.values())), at_most=ACCURACY)


if __name__ == "__main__":
    store_samples()
