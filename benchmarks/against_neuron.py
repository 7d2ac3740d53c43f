"""One second of a large reconstructed cell under three currents, beside NEURON at its best.

Each contender is timed at its fastest setting that meets an accuracy. The error is the largest over
all output times, as a fraction of the soma's peak voltage. The reference is NEURON's, on far finer
compartments. Set CELL to use another SWC file, and ROUNDS for more or fewer timings.
"""

import math
import os
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import tomli_w

import cablefx
from benchmarks.measure import in_turns, process_seconds, report, run
from benchmarks.neuron_cases import (
    CELL,
    END,
    MEMBRANE,
    SAMPLING,
    at_outputs,
    by_neuron,
    currents,
    error_of,
    references,
)
from benchmarks.neuron_search import best_setting
from benchmarks.tolerances import TOLERANCES, solving_seconds

ACCURACIES = (1e-2, 1e-3)
# The targets hold at this one.
TARGET_ACCURACY = 1e-3
MESHES = (
    {"mesh.max_length": 100},
    {"mesh.max_length": 20},
    {"mesh.max_length": 100, "mesh.degree": 2, "mesh.merge": True},
    {},
    {"mesh.max_length": 100, "mesh.degree": 2},
)
REFERENCE_D_LAMBDA = 0.0025
FRACTIONAL = {"model.gamma": 0.7, "model.kappa": 0.8}
ROUNDS = int(os.environ.get("ROUNDS", "3"))


def write_case(folder, current):
    """A case file, with the current as a protocol."""
    protocol = Path(folder, "current.csv")
    np.savetxt(
        protocol, current.rows(), delimiter=",", header="time (ms),current (nA)", comments=""
    )
    case = {
        "model": {"gamma": 1},
        "mesh": {"file": str(CELL)},
        "membrane": MEMBRANE,
        "time": {"end": END, "step": SAMPLING},
        "stimulus": [{"at": "soma", "file": str(protocol), "memory": "membrane"}],
        "probes": {"soma": "soma"},
    }
    path = Path(folder, "cell.toml")
    path.write_text(tomli_w.dumps(case))
    return path


def our_setting(path, reference, accuracy):
    """The fastest overrides that are accurate enough, and their error. None if there are none."""
    found = []
    for mesh in MESHES:
        for tolerance in TOLERANCES:
            overrides = mesh | {"time.tolerance": tolerance}
            case = cablefx.load(path, overrides)
            error = error_of(cablefx.solve(case).probes["soma"], reference)
            if error <= accuracy:
                seconds = min(solving_seconds(case) for _ in range(ROUNDS))
                found.append((seconds, overrides, error))
                break
    return min(found, key=lambda each: each[0])[1:] if found else None


def compare(name, path, reference, accuracy):
    """The seconds of each contender, to solve and as a whole process. NaN unless both reach it."""
    theirs = best_setting(name, reference, accuracy)
    ours = our_setting(path, reference, accuracy)
    if not (theirs and ours):
        print(f"  not reached by {'cablefx' if theirs else 'NEURON'}")
        return dict.fromkeys(("NEURON", "NEURON, whole", "cablefx", "cablefx, whole"), math.nan)
    overrides, error = ours
    trial = currents()[name].trial(**theirs["method"])
    results = []  # One process of NEURON gives both of its times.
    command = partial(run, *(f"{key}={value}" for key, value in overrides.items()), case=path)
    seconds = in_turns(
        {
            "NEURON, whole": partial(
                process_seconds, lambda: results.extend(by_neuron(theirs["mesh"], [trial]))
            ),
            "NEURON": lambda: results[-1]["solve"],
            "cablefx": partial(solving_seconds, cablefx.load(path, overrides)),
            "cablefx, whole": partial(process_seconds, command),
        },
        ROUNDS,
    )
    size = {"compartments": results[-1]["compartments"]}
    their_error = error_of(at_outputs(results[-1]), reference)
    for contender, setting, reached in (
        ("NEURON", size | theirs["mesh"] | theirs["method"], their_error),
        ("cablefx", overrides, error),
    ):
        print(
            f"  {contender} {setting}: error {reached:.1e}, solving {seconds[contender]:.4f} s, "
            f"whole process {seconds[f'{contender}, whole']:.2f} s"
        )
    if not their_error <= accuracy:
        report(f"  NEURON's error at its stored setting, {name}", their_error, at_most=accuracy)
    return seconds


def report_ratios(name, accuracy, seconds):
    def target(value):
        return value if accuracy == TARGET_ACCURACY else None

    contest = f"{name}, to {accuracy:.1%}"
    lead = seconds["NEURON"] / seconds["cablefx"]
    if name == "constant":
        report(f"  cablefx / NEURON, solving, {contest}", 1 / lead, at_most=target(3))
    else:
        report(f"  NEURON / cablefx, solving, {contest}", lead, at_least=target(5))
    whole = seconds["cablefx, whole"] / seconds["NEURON, whole"]
    most = target(1) if name == "noise" else None
    report(f"  cablefx / NEURON, whole process, {contest}", whole, at_most=most)


def main():
    if not CELL.exists():
        print(f"skipped: {CELL} is absent. Set CELL to an SWC file with a soma.")
        return
    truth = references({"d_lambda": REFERENCE_D_LAMBDA, "doubling": None})
    coarser = references({"d_lambda": 2 * REFERENCE_D_LAMBDA, "doubling": None})
    doubt = max(error_of(coarser[name], truth[name]) for name in truth)
    report("change of the reference at half the compartments", doubt, at_most=min(ACCURACIES) / 5)

    with tempfile.TemporaryDirectory() as folder:
        for name, current in currents().items():
            path = write_case(folder, current)
            for accuracy in ACCURACIES:
                print(f"{name}, to {accuracy:.1%}:", flush=True)
                report_ratios(name, accuracy, compare(name, path, truth[name], accuracy))
        classical = {"time.tolerance": TARGET_ACCURACY}
        orders = {"classical": classical, "fractional": classical | FRACTIONAL}
        cases = {name: cablefx.load(path, keys) for name, keys in orders.items()}
        seconds = in_turns({name: partial(solving_seconds, case) for name, case in cases.items()})
    ratio = seconds["fractional"] / seconds["classical"]
    report("fractional / classical, solving", ratio, at_most=2)
