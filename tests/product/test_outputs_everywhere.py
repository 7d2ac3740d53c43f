"""`time.outputs` through each command, on a mode that relaxes like E_½(-λ √t)."""

from pathlib import Path

import numpy as np
import pytest
from active import HH
from helpers import (
    changed,
    command,
    commands_on,
    probes,
    refusal,
    series,
    solve,
    succeed,
    summary,
    write,
)
from matplotlib.figure import Figure
from scipy.special import erfcx

import cablefx
from cablefx.cli import process
from cablefx.solver.run import Run

TIMES = np.append(0, np.logspace(-6, 2, 9))
DECAY = {
    "model": {"form": "caputo", "gamma": 0.5, "mu": 2, "initial": "1"},
    "mesh": {"shape": "interval", "cells": 4},
    "time": {"end": 100, "outputs": {"first": 1e-6, "count": 9}, "tolerance": 1e-7},
    "boundary": {"rest": {"gradient": 0}},
    "probes": {"p": [0.5]},
    "output": {"directory": "out"},
}
EXACT = np.column_stack([TIMES, erfcx(4 * np.sqrt(TIMES))])
BY_REACTION = changed(DECAY, model={"mu": 0, "reaction": "-4*u"})


def assert_exact(folder):
    np.testing.assert_array_equal(probes(folder)[:, 0].round(12), TIMES.round(12))
    np.testing.assert_allclose(probes(folder), EXACT, rtol=0, atol=1e-7)


@pytest.mark.parametrize(("case", "stop"), [(DECAY, 0), (BY_REACTION, 4)])
def test_a_stopped_run_resumes_and_keeps_its_fields(case, stop, monkeypatch):
    path = write(case)
    record = Run._record

    def interrupted(run, steps, *rest):
        record(run, steps, *rest)
        if steps[-1] >= stop:
            process.received.append(15)

    with monkeypatch.context() as patch:
        patch.setattr(Run, "_record", interrupted)
        patch.setattr(process, "received", [])
        command("run", path)
    assert summary("out")["status"] == "stopped"
    other = command("run", path, "--resume", "--set", "time.outputs.first=1e-5")
    assert "time.outputs.first was 1e-06" in other.stderr
    assert "resuming" in succeed("run", path, "--resume").stdout
    assert_exact("out")
    fields = [(t, grid["u"].mean()) for t, grid in series("out")]
    np.testing.assert_allclose(fields, EXACT, rtol=0, atol=1e-7)
    succeed("run", "out/case.toml", "--output", "again")
    assert_exact("again")


@pytest.mark.ranks
def test_two_ranks_meet_the_tolerance():
    paths = [write(DECAY, "a.toml"), write(BY_REACTION, "b.toml")]
    commands_on(2, [{"arguments": ["run", path, "--output", path.stem]} for path in paths])
    assert_exact("a")
    assert_exact("b")


def test_pictures_have_a_logarithmic_time_axis(monkeypatch):
    scales = []
    save = Figure.savefig

    def noted(figure, *arguments, **options):
        scales.append((figure.axes[0].get_xscale(), figure.axes[0].get_yscale()))
        save(figure, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", noted)
    succeed("run", write(DECAY))
    succeed("plot", "out")
    succeed("sweep", "case.toml", "--vary", "time.outputs.count=5,9", "--output", "swept")
    assert scales == [("log", "linear"), ("linear", "log"), ("log", "linear")]


def test_check_and_converge():
    path = write(changed(DECAY, model={"initial": "cos(pi*x)"}))
    assert "9 outputs from t = 1e-06 to the end at 100" in succeed("check", path).stdout
    assert "--set time.steps" in command("converge", path, "--in", "time").stderr
    succeed("converge", path, "--in", "time", "--levels", 2, "--set", "time.steps=10")
    succeed("converge", path, "--in", "space", "--output", "study")
    assert float(Path("study/convergence.csv").read_text().split(",")[-1]) == pytest.approx(2, 0.05)


def test_a_fit_is_checked_at_the_recordings_own_times():
    times = np.geomspace(3e-6, 90, 30)
    rows = np.column_stack([times, erfcx(4 * np.sqrt(times))])
    np.savetxt("data.csv", rows, delimiter=",", header="t,u", comments="")
    case = changed(
        DECAY,
        model={"mu": 1},
        fit={"vary": {"model.mu": [0.5, 5]}},
        recording=[{"file": "data.csv", "probe": "p"}],
    )
    found = cablefx.fit(cablefx.load(write(case)))
    assert found.parameters["model.mu"].value == pytest.approx(2, 1e-5)
    assert found.check < 1e-5


def test_gates_report_at_multiples_of_a_step():
    Path("cell.swc").write_text("1 1 0 0 0 10 -1\n2 3 10 0 0 1 1\n3 3 40 0 0 1 2\n")
    case = {
        "model": {"gamma": 1, "kappa": 1},
        "mesh": {"file": "cell.swc"},
        "membrane": {"cm": 1, "rm": 3333, "ra": 100, "rest": -65},
        "channels": HH,
        "stimulus": [{"at": "soma", "current": "0.2*pulse(t, 0.15, 1)"}],
        "probes": {"v": "soma"},
        "time": {"end": 3, "outputs": [0.1, 0.3, 1], "tolerance": 1e-4},
    }
    listed = solve(case).probes["v"]
    even = solve(case, time={"outputs": None, "steps": 3000, "tolerance": None}).probes["v"]
    np.testing.assert_allclose(listed, even[[0, 100, 300, 1000, 3000]], atol=1e-4 * np.ptp(listed))
    message = refusal(case, time={"outputs": {"first": 1e-3, "count": 9}})
    assert "time.outputs: gates and synapses" in message
