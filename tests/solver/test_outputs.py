"""`time.outputs`, against Mittag-Leffler functions on the exact modes of the mesh."""

from pathlib import Path

import numpy as np
import pytest
from helpers import refusal, solve, write
from scipy.special import erfcx

import cablefx

CELLS = 16
DECADES = {"first": 1e-6, "count": 17}
TIMES = np.append(0, np.logspace(-6, 2, 17))
# The eigenvalue of cos(πx) on linear cells.
RATE = 6 * CELLS**2 * (1 - np.cos(np.pi / CELLS)) / (2 + np.cos(np.pi / CELLS))
MODE = {
    "model": {"form": "caputo", "gamma": 0.5, "mu": 0, "initial": "cos(pi*x)"},
    "mesh": {"shape": "interval", "cells": CELLS},
    "time": {"end": 100, "outputs": DECADES, "tolerance": 1e-8},
    "boundary": {"rest": {"gradient": 0}},
    "probes": {"p": [0]},
}
WAYS = pytest.mark.parametrize(
    ("engine", "method"), [("auto", "transform"), ("direct", "adaptive")]
)


def relaxed(rate, t):
    """E_½(-rate √t), and 1 before t = 0."""
    return erfcx(rate * np.sqrt(np.clip(t, 0, None)))


def assert_close(result, exact, tolerance=1e-8):
    size = np.abs(exact - exact[0]).max()
    np.testing.assert_allclose(result.probes["p"], exact, rtol=0, atol=tolerance * size)
    assert result.summary["time_error_estimate"] <= tolerance


@WAYS
@pytest.mark.parametrize(
    ("outputs", "times"),
    [
        (DECADES, TIMES),
        ({"first": 1e-18, "count": 11}, np.append(0, np.logspace(-18, 2, 11))),
        ([1e-14, 2.5e-14, 3e-14, 5e-14, 100], [0, 1e-14, 2.5e-14, 3e-14, 5e-14, 100]),
        ([0, "1/8", 1, 1 + 1e-9], [0, 0.125, 1, 1 + 1e-9, 100]),
    ],
)
def test_a_mode_relaxes_by_mittag_leffler(engine, method, outputs, times):
    result = solve(MODE, time={"outputs": outputs}, solver={"engine": engine})
    assert result.summary["time_method"] == method
    np.testing.assert_allclose(result.times, times, rtol=1e-13)
    assert_close(result, result.probes["p"][0] * relaxed(RATE, result.times))


def test_early_outputs_keep_their_own_times():
    time = {"outputs": [1e-14, 2.5e-14, 3e-14, 5e-14]}
    result = solve(MODE, model={"initial": "1", "mu": 3000}, time=time)
    assert_close(result, relaxed(9e6, result.times))


@WAYS
@pytest.mark.parametrize("source", ["pulse(t, 2e-6, 5e-6)", "(t - 3.5e-6)^2 < 2.25e-12"])
def test_a_brief_early_pulse_is_felt(engine, method, source):
    model = {"initial": "0", "mu": 10, "source": source}
    result = solve(MODE, model=model, solver={"engine": engine})
    assert result.summary["time_method"] == method
    assert_close(result, (relaxed(100, TIMES - 5e-6) - relaxed(100, TIMES - 2e-6)) / 100)


def test_a_reaction_adds_to_the_rate():
    result = solve(MODE, model={"reaction": "-3*u"})
    assert result.summary["time_method"] == "adaptive"
    assert_close(result, result.probes["p"][0] * relaxed(RATE + 3, TIMES))


def test_logistic_growth_from_a_trace():
    model = {"gamma": 1, "initial": "0.01", "reaction": "u*(1 - u)"}
    assert_close(solve(MODE, model=model), 1 / (1 + 99 * np.exp(-TIMES)))


def test_evolve_yields_each_output():
    problem = cablefx.load(write(MODE)).problem
    scheme = cablefx.Scheme(end=2, outputs=np.array([1e-3, 0.5]), tolerance=1e-8)
    states = list(cablefx.evolve(problem, scheme))
    assert [state.t for state in states] == [0, 1e-3, 0.5, 2]
    peaks = np.array([state.u.x.array.max() for state in states])
    np.testing.assert_allclose(
        peaks / peaks[0], relaxed(RATE, np.array([0, 1e-3, 0.5, 2])), atol=1e-8
    )


@pytest.mark.parametrize(
    ("time", "words"),
    [
        ({"tolerance": None}, "time.outputs: they need a tolerance"),
        ({"steps": 10}, "or else time.outputs"),
        ({"outputs": 25}, "time.outputs: give a list"),
        ({"outputs": []}, "time.outputs: the list has 0 times"),
        ({"outputs": [1, 0.5]}, "time.outputs: 0.5 follows 1"),
        ({"outputs": [1, 1]}, "each once"),
        ({"outputs": [-1, 1]}, "before the start"),
        ({"outputs": [1, 101]}, "after time.end"),
        ({"outputs": [1e-30]}, "20 decades"),
        ({"outputs": [True]}, "not a number"),
        ({"outputs": {"first": 100, "count": 3}}, "not before time.end"),
        ({"outputs": {"first": 0, "count": 3}}, ": time.outputs.first: 0 is out of range"),
        ({"outputs": {"first": 1}}, ": time.outputs.count: this is required"),
        ({"outputs": {"first": 1, "cuont": 3}}, "count"),
    ],
)
def test_bad_outputs_are_refused(time, words):
    message = refusal(MODE, time=time)
    assert words in message
    assert message.count("time.outputs") == 1


def test_a_response_below_the_rounding_of_rest_is_followed():
    Path("cell.swc").write_text("1 1 0 0 0 10 -1\n2 3 10 0 0 1 1\n3 3 400 0 0 1 2\n")
    case = {
        "model": {"gamma": 0.7, "kappa": 0.5},
        "mesh": {"file": "cell.swc"},
        "membrane": {"cm": 1, "rm": 2e4, "ra": 100, "rest": -65},
        "stimulus": [{"at": "soma", "current": "t"}],
        "probes": {"p": "soma"},
        "time": {"end": 1, "outputs": {"first": 1e-6, "count": 7}, "tolerance": 1e-6},
    }
    assert_close(solve(case, solver={"engine": "direct"}), solve(case).probes["p"], 1e-6)


def test_variable_steps_take_over_where_one_basis_cannot_span_the_decades():
    result = solve(
        MODE,
        model={"gamma": 1, "initial": "x < 0.5"},
        mesh={"cells": 400},
        time={"end": 1000, "outputs": {"first": 1e-4, "count": 45}},
        probes={"p": [0.9]},
    )
    assert result.summary["time_error_estimate"] <= 1e-8
    np.testing.assert_allclose(result.probes["p"][result.times > 5], 0.5, rtol=0, atol=2e-8)
