"""The fit of cm, rm and ra to a real cell's recording, beside the same optimiser around NEURON.

NEURON gets the fastest of its settings whose trace is within 0.1% of the peak of its own finest.
The search leaves out reading the cell and building the model; ours counts the basis. The whole fit
counts those too, and for us the errors and the closing run, but not NEURON's choice of settings.
"""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import tomli_w
from scipy.interpolate import CubicSpline

import cablefx
from benchmarks.measure import cpu_seconds, in_turns, report
from cablefx.case.changes import changed
from cablefx.studies.fitting.driver import STARTS, fit_case
from cablefx.studies.fitting.models import Model, Reassembled, on_one_basis
from cablefx.studies.fitting.search import Objective, search, spread_points
from cablefx.studies.fitting.targets import targets_of, varied_of
from cablefx.support.diagnostics import Diagnostics

FOLDER = Path(os.environ.get("RECORDINGS", Path(__file__).parents[2] / "shared/data/recordings"))
CELL = FOLDER / "0306_cell08.ASC"
REST = -86.0  # mV
ONSET = 27.06  # ms
DURATION = 2.0  # ms
CURRENT = 0.2  # nA
SPINES = 1.9  # beyond SPINES_FROM µm
SPINES_FROM = 60.0
PASSIVE = {"membrane.cm": [0.1, 3], "membrane.rm": [5e3, 2e5], "membrane.ra": [10, 1000]}
ORDERS = {"model.gamma": [0.3, 1], "model.kappa": [0.3, 1]}
ACCURACY = 1e-3
D_LAMBDAS = (3, 1, 0.5, 0.3, 0.2, 0.1)
METHODS = [("dt", dt) for dt in (0.25, 0.1, 0.05)] + [("atol", a) for a in (1e-3, 1e-4, 1e-5)]


def write_case(folder, vary):
    case = {
        "model": {"gamma": 1, "kappa": 1},
        "mesh": {"file": str(CELL), "omit": ["axon"]},
        "membrane": {"rest": REST, "spines": f"where(distance > {SPINES_FROM}, {SPINES}, 1)"},
        "time": {"end": 130, "step": 0.1, "tolerance": 1e-3},
        "stimulus": [{"at": "soma", "current": f"{CURRENT}*pulse(t, {ONSET}, {ONSET + DURATION})"}],
        "probes": {"soma": "soma"},
        "fit": {"vary": vary},
        "recording": [{"file": str(FOLDER / "0306_cell08_p200pA.dat"), "window": [30.06, 129.06]}],
    }
    path = Path(folder, "fit.toml")
    path.write_text(tomli_w.dumps(case))
    return path


class ByNeuron(Model):
    """The soma's voltage at some times. The run begins with the pulse."""

    def __init__(self, times):
        os.environ["NEURON_MODULE_OPTIONS"] = "-nogui"
        from neuron import h

        self.h = h
        self.times = times - ONSET
        h.load_file("stdrun.hoc")
        h.load_file("import3d.hoc")
        reader = h.Import3d_Neurolucida3()
        reader.quiet = 1
        reader.input(str(CELL))
        h.Import3d_GUI(reader, 0).instantiate(None)
        for section in list(h.axon):
            h.delete_section(sec=section)
        self.sections = list(h.allsec())
        for section in self.sections:
            section.insert("pas")
            section.e_pas = REST
        self.solver = h.ParallelContext()
        self.solver.set_maxstep(10)

    def configure(self, d_lambda, method, value, typical):
        h = self.h
        for section in self.sections:
            section.Ra = typical["membrane.ra"]
            section.cm = typical["membrane.cm"] * SPINES
            section.nseg = (
                int(section.L / (d_lambda * h.lambda_f(100, sec=section)) / 2 + 0.45) * 2 + 1
            )
        soma = h.soma[0](0.5)
        segments = [segment for section in self.sections for segment in section]
        middles = np.array([h.distance(soma, segment) for segment in segments])
        lengths = np.array([segment.sec.L / segment.sec.nseg for segment in segments])
        self.factors = 1 + (SPINES - 1) * ((middles - SPINES_FROM) / lengths + 0.5).clip(0, 1)
        # Vectors of pointers set all segments without a loop in Python.
        self.pointers = [h.PtrVector(len(segments)) for _ in range(2)]
        for index, segment in enumerate(segments):
            self.pointers[0].pset(index, segment._ref_cm)
            self.pointers[1].pset(index, segment._ref_g_pas)
        self.clamp = h.IClamp(soma)
        self.clamp.dur = DURATION
        self.clamp.amp = CURRENT
        self.recorded = [h.Vector().record(h._ref_t), h.Vector().record(soma._ref_v)]
        h.CVode().active(method == "atol")
        h.secondorder = 2
        self.dt = value if method == "dt" else None
        if method == "atol":
            h.CVode().atol(value)
        # CVODE's choice of steps shows in a difference quotient.
        self.step = 1e-7 if method == "dt" else 1e-3

    def __call__(self, values):
        h = self.h
        self.pointers[0].scatter(h.Vector(self.factors * values["membrane.cm"]))
        self.pointers[1].scatter(h.Vector(self.factors / values["membrane.rm"]))
        for section in self.sections:
            section.Ra = values["membrane.ra"]
        h.dt = self.dt or h.dt
        h.finitialize(REST)
        self.solver.psolve(self.times[-1] + 0.25)
        times, voltages = (np.array(vector) for vector in self.recorded)
        after = np.flatnonzero(times > DURATION + 1e-6)
        _, distinct = np.unique(times[after], return_index=True)
        return CubicSpline(times[after][distinct], voltages[after][distinct])(self.times)


def best_setting(model, values):
    model.configure(0.01, "atol", 1e-8, values)
    reference = model(values)
    peak = np.abs(reference - REST).max()
    timed = []
    for d_lambda, (method, value) in product(D_LAMBDAS, METHODS):
        model.configure(d_lambda, method, value, values)
        if np.abs(model(values) - reference).max() <= ACCURACY * peak:
            seconds = min(cpu_seconds(lambda: model(values)) for _ in range(3))
            timed.append((seconds, d_lambda, method, value))
    return min(timed)[1:]


def search_of(model, case):
    """A call that searches as `cablefx fit` does, and returns the values and the evaluations."""
    varied = varied_of(case)
    objective = Objective([model], targets_of(case, Diagnostics()), varied)
    starts = [objective.point([key.guess for key in varied]), *spread_points(STARTS - 1, 3, 0)]

    def run():
        (best, *_), _ = search(objective, starts, lambda _: None)
        return objective.values(best.point), objective.evaluations

    return run


def our_search_seconds(case):
    (target,) = targets_of(case, Diagnostics())
    target = replace(target, case=changed(target.case, {"membrane.reference_time": 1}))
    model = on_one_basis(Reassembled(target), varied_of(case))
    return cpu_seconds(search_of(model, case))


def main():
    if not CELL.exists():
        print(f"skipped: {CELL} is absent. Set RECORDINGS to the folder that holds it.")
        return
    with tempfile.TemporaryDirectory() as folder:
        case = cablefx.load(write_case(folder, PASSIVE))
        fit = fit_case(case, lambda _: None)
        ours = {key: estimate.value for key, estimate in fit.parameters.items()}
        began = time.process_time()
        model = ByNeuron(fit.traces[0].times)
        reading = time.process_time() - began
        setting = best_setting(model, ours)
        model.configure(*setting, ours)
        theirs, evaluations = search_of(model, case)()
        print(f"cablefx: {ours}, {fit.evaluations} evaluations")
        print(f"NEURON with {setting}: {theirs}, {evaluations} evaluations")
        contenders = {
            "our search": lambda: our_search_seconds(case),
            "NEURON's search": lambda: cpu_seconds(search_of(model, case)),
            "our whole fit": lambda: cpu_seconds(lambda: fit_case(case, lambda _: None)),
        }
        seconds = in_turns(contenders, rounds=3) | {"NEURON's reading": reading}
        print(", ".join(f"{name} {value:.3g} s" for name, value in seconds.items()))
        theirs = seconds["NEURON's search"]
        report("NEURON / cablefx, the search", theirs / seconds["our search"], at_least=10)
        report("NEURON / cablefx, the whole fit", (theirs + reading) / seconds["our whole fit"])

        command = [sys.executable, "-m", "cablefx", "fit", write_case(folder, PASSIVE | ORDERS)]
        began = time.perf_counter()
        subprocess.run(
            [*command, "--quiet", "--output", Path(folder, "out")], check=True, timeout=600
        )
        report("five parameters, whole process, s", time.perf_counter() - began, at_most=10)
