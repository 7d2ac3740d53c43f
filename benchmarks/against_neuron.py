"""One second of a large reconstructed cell, beside NEURON.

NEURON gets the coarsest compartments that keep the soma's voltage within 0.2% from 1 ms on, and
cablefx keeps its default elements. Both step by 0.025 ms. Set CELL to use another SWC file.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tomli_w

import cablefx
from benchmarks.measure import fastest, report, run
from cablefx.case.build import build_problem

CELL = Path(
    os.environ.get("CELL", Path(__file__).parents[2] / "shared/data/swc/l5pc_with_axon.swc")
)
CASE = {
    "model": {"gamma": 1},
    "mesh": {"file": str(CELL.absolute())},
    "membrane": {"rm": 20000, "cm": 1, "ra": 150, "rest": 0},
    "time": {"end": 1000, "step": 0.025},
    "stimulus": [{"at": "soma", "current": 0.1, "memory": "membrane"}],
    "probes": {"soma": "soma"},
}
FRACTIONAL = {"model.gamma": 0.7, "model.kappa": 0.8}
ACCURACY = 2e-3


def by_neuron(d_lambda):
    began = time.perf_counter()
    command = [
        sys.executable,
        Path(__file__).with_name("neuron_run.py"),
        CELL,
        str(d_lambda),
        "1000",
    ]
    shown = subprocess.check_output(
        command, text=True, env=os.environ | {"NEURON_MODULE_OPTIONS": "-nogui"}
    )
    return {"wall": time.perf_counter() - began} | json.loads(shown.splitlines()[-1])


def by_cablefx(path, overrides):
    """Solving counts assembly, the basis and the steps: all but reading and meshing the cell."""
    case = cablefx.load(path, overrides)
    problem = build_problem(case)
    return {
        "build": fastest(lambda: build_problem(case), 3),
        "solve": fastest(lambda: cablefx.solve(problem, case.scheme), 5),
        "wall": min(
            run(*(f"{k}={v}" for k, v in overrides.items()), case=path)["wall"] for _ in range(3)
        ),
    }


def main():
    if not CELL.exists():
        print(f"skipped: {CELL} is absent. Set CELL to an SWC file with a soma.")
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "cell.toml")
        path.write_text(tomli_w.dumps(CASE))
        truth = cablefx.solve(
            cablefx.load(path, {"time.step": 0.025 / 8, "mesh.degree": 2})
        ).probes["soma"][::8]

        def error(trace):
            return np.abs(np.array(trace)[40:40_000] / truth[40:40_000] - 1).max()

        ours, fractional = by_cablefx(path, {}), by_cablefx(path, FRACTIONAL)
        print(f"cablefx: error {error(cablefx.solve(cablefx.load(path)).probes['soma']):.1e}")
    for d_lambda in (3, 1, 0.5, 0.3, 0.2, 0.1, 0.05, 0.02):
        theirs = by_neuron(d_lambda)
        print(
            f"NEURON, d_lambda {d_lambda}: {theirs['compartments']} compartments, error "
            f"{error(theirs['trace']):.1e}, {theirs['solve']:.2f} s"
        )
        if error(theirs["trace"]) <= ACCURACY:
            break
    theirs = min(
        [theirs, by_neuron(d_lambda), by_neuron(d_lambda)], key=lambda facts: facts["solve"]
    )
    for name, facts in (("NEURON", theirs), ("cablefx", ours), ("cablefx, fractional", fractional)):
        print(
            f"{name}: solving {facts['solve']:.3f} s, reading {facts['build']:.2f} s, whole "
            f"process {facts['wall']:.2f} s"
        )
    report("cablefx / NEURON, solving", ours["solve"] / theirs["solve"], at_most=1)
    report("fractional / classical, solving", fractional["solve"] / ours["solve"], at_most=2)
