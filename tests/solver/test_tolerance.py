"""`time.tolerance`, by the transform and by variable steps, against mpmath and closed forms."""

from dataclasses import replace
from pathlib import Path

import mpmath
import numpy as np
import pytest
from helpers import changed, command, probes, refusal, solve, succeed, summary, write
from references import invert
from tolerance_draws import draw, error_of

import cablefx
from cablefx.output.reporter import Reporter
from cablefx.output.restart.resume import Policy
from cablefx.output.running import run
from cablefx.support.stopwatch import Stopwatch

# Sealed and uniform, so the mesh makes no error: w' + D^(1-κ) w = f.
POINT = {
    "model": {"gamma": 0.6, "kappa": 0.7},
    "mesh": {"shape": "interval", "cells": 4},
    "time": {"end": 2, "steps": 8, "tolerance": 1e-9},
    "boundary": {"rest": {"gradient": 0}},
    "probes": {"p": [0.3]},
}
MOVING = changed(
    POINT,
    model={"source": "exp(-20*(x - t/2)^2)"},
    boundary={"left": {"value": "pulse(t, 0.3, 1)"}},
    time={"steps": 4, "tolerance": 1e-3},
    output={"snapshots": 2},
)


def assert_meets(result, exact, tolerance, name="p"):
    error = np.abs(result.probes[name] - exact).max() / np.abs(exact - exact[0]).max()
    estimate = result.summary["time_error_estimate"]
    assert error <= tolerance
    assert error <= 2 * estimate <= 2 * tolerance


@pytest.mark.parametrize("seed", range(8))
def test_the_transform_meets_every_tolerance_at_every_output(seed):
    for tolerance in (1e-3, 1e-5, 1e-7, 1e-9):
        error, facts = error_of(draw(seed), tolerance)
        assert facts["time_method"] == "transform"
        assert error <= tolerance
        assert error <= 2 * facts["time_error_estimate"] <= 2 * tolerance


@pytest.mark.parametrize("seed", [1, 6, 8])
def test_variable_steps_meet_their_tolerance(seed):
    error, facts = error_of(draw(seed), 1e-3, engine="compressed")
    assert facts["time_method"] == "adaptive"
    assert error <= 1e-3
    assert error <= 2 * facts["time_error_estimate"] <= 2e-3


@pytest.mark.parametrize(
    ("source", "transform"),
    [
        ("t^(-0.7)", lambda s: mpmath.gamma(0.3) * s**-0.3),
        ("t^(-0.99)", lambda s: mpmath.gamma(0.01) * s**-0.01),
        ("sqrt(t) + t^3", lambda s: mpmath.gamma(1.5) * s**-1.5 + 6 / s**4),
        ("exp(-1e6*t)", lambda s: 1 / (s + 10**6)),
        ("sin(3*t)", lambda s: 3 / (s**2 + 9)),
        ("1e200*cos(t)", lambda s: mpmath.mpf(10) ** 200 * s / (s**2 + 1)),
        ("1e-200", lambda s: mpmath.mpf(10) ** -200 / s),
    ],
)
def test_sources_that_are_singular_fast_or_extreme(source, transform):
    result = solve(POINT, model={"source": source})
    exact = [invert(lambda s: transform(s) / (s + s**0.3), t) for t in result.times]
    assert_meets(result, np.array(exact), 1e-9)


def test_a_constant_over_many_outputs():
    result = solve(POINT, model={"kappa": 1, "source": 2}, time={"steps": 40_000})
    assert_meets(result, -2 * np.expm1(-result.times), 1e-9)


def test_a_python_function_may_jump_unannounced():
    problem = replace(cablefx.load(write(POINT)).problem, source=lambda t: 1.0 * (t > 0.2499))
    result = cablefx.solve(problem, cablefx.Scheme(2, 8, tolerance=1e-8))
    exact = [invert(lambda s: 1 / s / (s + s**0.3), t - 0.2499) for t in result.times]
    assert_meets(result, np.array(exact), 1e-8)


def test_a_narrow_pulse_is_as_accurate_as_a_wide_one():
    result = solve(POINT, model={"kappa": 1, "source": "exp(-((t - 0.6)/1e-6)^2)"})
    exact = 1e-6 * np.sqrt(np.pi) * np.exp(0.6 - result.times) * (result.times > 0.6)
    assert_meets(result, exact, 1e-9)


@pytest.mark.parametrize("outputs", [7, 40_000])
def test_a_protocol_on_another_grid(outputs):
    random = np.random.default_rng(0)
    times = np.append(0, np.sort(random.uniform(0, 2, 60)))
    values = np.append(0, random.normal(size=60))
    np.savetxt("noise.csv", np.column_stack([times, values]), delimiter=",")
    # A current at the middle of one cell keeps it uniform, so u' + u = I.
    result = solve(
        POINT,
        model={"gamma": 1, "kappa": 1},
        mesh={"cells": 1},
        time={"steps": outputs},
        stimulus=[{"at": [0.5], "file": "noise.csv"}],
    )
    bends = np.diff(np.append(np.diff(values) / np.diff(times), 0), prepend=0)
    since = (result.times[:, None] - times).clip(0)
    assert_meets(result, (since + np.expm1(-since)) @ bends, 1e-9)


def test_a_boundary_value_that_changes_smoothly():
    case = changed(
        POINT,
        model={"source": "manufactured", "exact": "(1 + t^0.6 + t^2)*(1 + x^2)"},
        mesh={"cells": 30, "degree": 2},
        boundary={"rest": {"value": "exact"}},
    )
    result = solve(case)
    assert result.summary["error"]["max_l2"] < 1e-9 * 6.5
    assert_meets(result, (1 + result.times**0.6 + result.times**2) * 1.09, 1e-9)


def test_a_leak_that_varies():
    exact = "(1 + t^0.3)*x*(1 - x)"
    model = {"mu": "1 + 3*x", "source": "manufactured", "exact": exact}
    result = solve(POINT, model=model, mesh={"cells": 40, "degree": 2}, boundary=None)
    assert_meets(result, (1 + result.times**0.3) * 0.21, 1e-9)


@pytest.mark.parametrize("voltage", ["step(t - 0.9)", "t^2"])
def test_a_clamps_current(voltage):
    Path("soma.swc").write_text("1 1 0 0 0 10 -1\n")
    result = solve(
        {
            "model": {"gamma": 0.8, "kappa": 0.6},
            "mesh": {"file": "soma.swc"},
            "membrane": {"rest": 0, "reference_time": 1},
            "time": {"end": 4, "steps": 8, "tolerance": 1e-7},
            "clamp": [{"at": "soma", "voltage": voltage}],
        }
    )
    t = result.times
    if voltage == "t^2":
        per_area = 1e-5 * 2 * t + 5e-7 * 2 * t**1.6 / float(mpmath.gamma(2.6))
    else:
        per_area = 5e-7 * np.abs(t - 0.9) ** -0.4 * (t > 0.9) / float(mpmath.gamma(0.6))
    assert_meets(result, 400 * np.pi * per_area, 1e-7, "clamp_current")


def test_a_far_probe_is_held_to_its_own_change_or_named():
    case = changed(
        POINT,
        model={"gamma": 1, "kappa": 1, "mu": 0},
        mesh={"cells": 150, "degree": 4},
        boundary={"left": {"value": 1}},
        time={"end": 0.004, "tolerance": 1e-3},
        probes={"p": [0.5], "beyond": [1]},
    )
    result = solve(case)
    exact = [float(mpmath.erfc(0.25 / np.sqrt(t))) if t else 0 for t in result.times]
    assert max(exact) < 1e-7
    assert_meets(result, np.array(exact), 1e-3)
    (note,) = result.summary["notes"]
    assert note.startswith("probes.beyond changes by only")


def test_nothing_to_solve():
    result = solve(POINT, model={"initial": 3, "mu": 0})
    np.testing.assert_allclose(result.probes["p"], 3, rtol=0, atol=1e-12)
    assert not solve(POINT).probes["p"].any()


def test_the_size_of_the_domain_changes_nothing():
    def trace(size):
        model = {"initial": f"x < {size / 2}", "diffusivity": size**2}
        case = changed(POINT, model=model, mesh={"cells": 50, "size": size})
        return solve(case, probes={"p": [0.3 * size]}).probes["p"]

    for size in (1e-9, 1e6):
        np.testing.assert_allclose(trace(size), trace(1), rtol=0, atol=1e-9)


def test_data_that_do_not_separate_take_the_general_way():
    # The part that does not separate is odd about the probe, which so sees only the 1.
    case = changed(
        POINT,
        model={"source": "1 + sin(t*(x - 0.5))"},
        time={"steps": 2, "tolerance": 1e-4},
        probes={"p": [0.5]},
    )
    done = succeed("run", write(case), "--output", "out")
    assert "method: variable steps, as model.source does not separate" in done.stdout
    t, trace = probes("out").T
    exact = np.array([invert(lambda s: 1 / s / (s + s**0.3), time) for time in t])
    error = np.abs(trace - exact).max() / exact.max()
    assert error <= 1e-4
    assert error <= 2 * summary("out")["time_error_estimate"] <= 2e-4


def test_a_tolerance_out_of_reach_is_reported():
    """The reaction magnifies the rounding of u, whose push is only 1e-12 of it."""
    model = {"gamma": 1, "mu": 0, "initial": "1 + 1e-12", "reaction": "100*(u - 1)"}
    result = solve(
        POINT, model=model, time={"end": 0.2, "steps": 2, "tolerance": 1e-13}, probes={"p": [0.5]}
    )
    (note,) = (note for note in result.summary["notes"] if "not reached" in note)
    assert f"{result.summary['time_error_estimate']:.1e}" in note


def test_a_jump_just_before_an_output_is_resolved():
    case = changed(POINT, model={"source": "step(t - 0.4999999)"}, time={"end": 0.5, "steps": 2})
    result = solve(case, time={"tolerance": 1e-5}, solver={"engine": "direct"})
    exact = invert(lambda s: 1 / s / (s + s**0.3), 0.5 - 0.4999999)
    assert_meets(result, np.array([0, 0, exact]), 1e-5)


@pytest.mark.parametrize(
    ("source", "cause"), [("1/t", "too singular at t = 0"), ("sqrt(1 - t)", "not finite at t = 1")]
)
def test_data_without_an_integral_are_refused(source, cause):
    assert cause in refusal(POINT, model={"source": source})


class Impatient(Reporter):
    """Asks to stop after so many advances."""

    def __init__(self, advances):
        self.left = advances

    def progress(self, step, last):
        self.left -= 1

    def stop_signal(self):
        return 15 * (self.left < 0)


@pytest.mark.parametrize("way", ["transform", "adaptive"])
def test_stopping_and_resuming_changes_nothing(way):
    case = MOVING
    if way == "transform":
        case = changed(MOVING, model={"source": "x*t"}, checkpoint={"every": 1})
    succeed("run", write(case), "--output", "whole")
    loaded = cablefx.load("case.toml", {"output.directory": "parts"})
    advances = 1 if way == "transform" else 7
    stops = 0
    while run(loaded, Policy(resume=True), Impatient(advances), Stopwatch()).stopped_by:
        stops += 1
    assert stops >= 3
    np.testing.assert_allclose(probes("parts"), probes("whole"), rtol=0, atol=1e-12)
    assert summary("parts")["time_method"] == way
    estimates = [summary(folder)["time_error_estimate"] for folder in ("parts", "whole")]
    assert estimates[0] == pytest.approx(estimates[1], rel=1e-6, abs=0)
    assert len(list(Path("parts/fields").glob("u_*"))) == 3
    other = command("run", "case.toml", "--output", "parts", "--resume", "--set=time.tolerance=0.1")
    assert "time.tolerance was" in other.stderr
