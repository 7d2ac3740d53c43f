"""`cablefx fit` and `cablefx.fit`: from files to the answer, and the files that they write."""

import json
import re
import shutil
import signal
import tomllib
import tracemalloc
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from dolfinx.mesh import create_unit_interval
from helpers import command, probes, python, succeed, summary, write
from mpi4py import MPI

import cablefx
from cablefx.case.changes import changed
from cablefx.case.saving import case_text
from cablefx.cli import process
from cablefx.plots import traces
from cablefx.plots.results import Results
from cablefx.studies.fitting.watching import Watch

# The heading of demos/synthetic-recording.csv.
TRUTH = {
    "model.gamma": 0.85,
    "model.kappa": 0.7,
    "membrane.cm": 0.8,
    "membrane.rm": 25000,
    "membrane.ra": 180,
}
TIMES = np.linspace(0, 0.2, 21)
# The middle of a classical cable with mu = 2 that starts as sin(pi x).
DECAY = np.exp(-(np.pi**2 + 4) * TIMES)
CABLE = {
    "model": {"gamma": 1, "mu": "2*half", "initial": "sin(pi*x)"},
    "parameters": {"half": 0.7},
    "mesh": {"shape": "interval", "cells": 16, "degree": 2},
    "time": {"end": 0.2, "steps": 20},
    "probes": {"middle": [0.5]},
    "fit": {"vary": {"half": [0.2, 3]}, "starts": 1},
    "recording": [{"file": "decay.txt"}],
}


@pytest.fixture
def cable():
    np.savetxt("decay.txt", np.column_stack([TIMES, DECAY]))
    return write(CABLE)


def test_the_example_from_files_to_answer(monkeypatch):
    assert "cablefx fit" in succeed("init", "fit", "--output", "cell").stdout
    assert "SYNTHETIC" in Path("cell/synthetic-recording.csv").read_text().splitlines()[0]
    report = succeed("fit", "cell/fit.toml", "--set", "fit.starts=1").stdout
    assert "The data support a fractional cable" in report
    facts = json.loads(Path("results/fit/fit.json").read_text("utf-8"))
    for key, true in TRUTH.items():
        found = facts["parameters"][key]
        assert found["determined"]
        assert abs(found["value"] - true) < 3 * found["stderr"] < 0.1 * true
    assert facts["rms"] == pytest.approx(0.05, rel=0.1)
    assert facts["classical"]["rms"] > 10 * facts["rms"]
    assert Path("results/fit/fit.png").stat().st_size > 10_000

    recorded = np.loadtxt("cell/synthetic-recording.csv", delimiter=",", skiprows=4)
    Path("elsewhere").mkdir()
    shutil.copy("results/fit/fitted.toml", "elsewhere")
    monkeypatch.chdir("elsewhere")
    succeed("run", "fitted.toml", "--set", "output.snapshots=0")
    assert np.std(probes("results/fitted")[::2, 1:] - recorded[:, 1:]) < 0.055


def test_nothing_is_written_over_the_users_files_or_after_bad_input(cable):
    for name in ("fit", "check"):
        done = command(name, cable, "--set", "recording.probe=midle")
        assert (done.returncode, done.stderr.count("Did you mean 'middle'")) == (2, 1)
    assert not Path("results").exists()
    Path("fitted.toml").write_text("mine")
    assert "did not write this" in command("fit", cable, "--output", ".").stderr
    assert Path("fitted.toml").read_text() == "mine"


def test_a_saved_case_keeps_its_expressions_and_what_was_replaced(cable):
    case = cablefx.load(cable, {"output.directory": "far", "recording.set": {"model.source": 1}})
    case = cablefx.Case(**vars(case) | {"scheme": cablefx.Scheme(0.2, 7)})
    saved = tomllib.loads(case_text(changed(case, {"half": 1.5})))
    assert (saved["model"]["mu"], saved["parameters"]) == ("2*half", {"half": 1.5})
    assert saved["time"]["steps"] == 7
    assert "directory" not in saved["output"]
    file = str(Path("decay.txt").absolute())
    assert saved["recording"] == [{"file": file, "set": {"model.source": 1}}]


def test_arrays_are_fitted_on_a_mesh_of_ones_own(capsys):
    mesh = create_unit_interval(MPI.COMM_SELF, 16)
    problem = cablefx.Problem(mesh, gamma=1, degree=2, initial="sin(pi*x)", probes={"p": [0.5]})
    found = cablefx.fit(
        problem,
        cablefx.Scheme(0.2, 20, tolerance=1e-6),
        vary={"mu": (0.5, 5)},
        recordings={"times": TIMES, "values": np.where(TIMES == 0.1, np.nan, DECAY)},
        starts=1,
        output="out",
    )
    assert found.parameters["model.mu"].value == pytest.approx(2, rel=1e-3)
    assert len(found.traces[0].times) == 20
    assert {path.name for path in Path("out").glob("f*")} == {"fit.json", "fit.png"}
    assert capsys.readouterr().out == ""


def test_plot_draws_the_recordings_of_this_run(cable, monkeypatch):
    entries = [{"file": "decay.txt", "set": {"half": value}} for value in (0.7, 2)]
    write(CABLE | {"recording": entries, "output": {"snapshots": 0}})
    succeed("run", cable)
    assert len(summary("results/case")["recordings"]) == 1
    drawn = []
    monkeypatch.setattr(traces, "draw", lambda _, panels, *__, **___: drawn.extend(panels))
    traces.probes(Path("unused.png"), [Results(Path("results/case"))], loglog=False)
    ((_, values),) = drawn[0].curves[0].recordings
    assert values == pytest.approx(DECAY)
    Path("decay.txt").unlink()
    assert "a recording is not drawn" in succeed("plot", "results/case").stderr


@contextmanager
def signalled_at(evaluation, error=None):
    """Pretend a SIGTERM, or raise `error`, at some evaluation. Gives all the trials."""
    trials = []
    evaluated = Watch.evaluated

    def counted(watch, trial):
        trials.append(trial)
        if len(trials) == evaluation:
            process.received.append(signal.SIGTERM)
        evaluated(watch, trial)
        if error and len(trials) == evaluation - 1:
            raise error

    with mock.patch.object(process, "received", []), mock.patch.object(Watch, "evaluated", counted):
        yield trials


def test_a_stopped_fit_keeps_its_best_values_and_the_earlier_fit(cable):
    succeed("fit", cable)
    earlier = Path("results/case/fit.json").read_bytes()
    with signalled_at(6) as trials:
        done = command("fit", cable, "--quiet", "--overwrite")
    best = min(trials, key=lambda trial: trial.rms).values["parameters.half"]
    assert (done.returncode, len(trials)) == (75, 6)
    assert abs(best - 1) < 0.2
    assert "stopped by SIGTERM after 6" in done.stderr
    assert f"parameters.half = {best:.7g}" in done.stderr
    assert Path("results/case/fit.json").read_bytes() == earlier
    stopped = Path("results/case/stopped.toml")
    assert tomllib.loads(stopped.read_text())["parameters"] == {"half": best}
    found = cablefx.fit(cablefx.load(stopped))
    assert found.parameters["parameters.half"].value == pytest.approx(1, rel=1e-3)


def test_a_second_interrupt_still_prints_the_best_values(cable):
    with signalled_at(2, KeyboardInterrupt):
        done = command("fit", cable)
    assert done.returncode == 130
    assert "parameters.half = 0.7" in done.stderr


def test_a_neuron_stopped_in_its_classical_fit_keeps_its_reference_time():
    succeed("init", "fit", "--output", ".")
    case = tomllib.loads(Path("fit.toml").read_text("utf-8"))
    del case["membrane"]["reference_time"]
    with signalled_at(12):
        done = command("fit", write(case))
    assert "model.gamma, model.kappa had not been varied yet" in done.stderr
    membrane = tomllib.loads(Path("results/case/stopped.toml").read_text())["membrane"]
    assert membrane["rm"] * membrane["cm"] != pytest.approx(20000, rel=0.01)
    assert membrane["reference_time"] == pytest.approx(20)  # The first guess's rm cm.


def test_a_long_fit_counts_its_evaluations(cable):
    with mock.patch("cablefx.cli.console._FIRST_LINE", 0):
        assert "evaluation 2, after 0:00:0" in succeed("fit", cable).stdout


ONE_RANK_IS_SIGNALLED = """
import os, signal, sys
from cablefx.cli import process
from cablefx.cli.main import main

process.prepare()
rank = process.start_mpi().rank
from cablefx.studies.fitting.watching import Watch

evaluated = Watch.evaluated

def signalled(watch, trial):
    if rank == 1 and watch.evaluations == 3:
        os.kill(os.getpid(), signal.SIGUSR1)
    evaluated(watch, trial)

Watch.evaluated = signalled
sys.exit(main(["fit", "case.toml"]))
"""


@pytest.mark.ranks
@pytest.mark.usefixtures("cable")
def test_a_signal_to_one_rank_stops_the_fit_on_all():
    done = python("-c", ONE_RANK_IS_SIGNALLED, ranks=2, timeout=60)
    assert (done.returncode, done.stderr.count("stopped by SIGUSR1 after 4 ")) == (75, 1)
    assert Path("results/case/stopped.toml").exists()


def test_check_estimates_the_memory_of_a_long_fit(cable):
    def estimate():
        return 1e6 * float(re.search(r"(\d+) MB for the fit", succeed("check", cable).stdout)[1])

    model = CABLE["model"] | {"initial": 0, "source": "sin(pi*x)"}
    write(CABLE | {"model": model, "time": CABLE["time"] | {"tolerance": 1e-6}})
    fixed = estimate()
    times = np.linspace(0, 0.2, 100_000)
    rate = np.pi**2 + 4
    np.savetxt("decay.txt", np.column_stack([times, -np.expm1(-rate * times) / rate]))
    tracemalloc.start()
    try:
        found = cablefx.fit(cablefx.load(cable))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert found.parameters["parameters.half"].value == pytest.approx(1, rel=1e-3)
    assert peak < estimate() - fixed < 2.5 * peak
    with mock.patch("cablefx.cli.check.capacity", return_value=fixed):
        assert "Narrow the recordings' windows" in succeed("check", cable).stderr
