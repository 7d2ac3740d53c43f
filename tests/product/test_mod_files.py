"""Cells from .mod files of our own, against SciPy's integrators and closed forms."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, changed, command, commands_on, probes, refusal, solve, succeed, write
from scipy.integrate import solve_ivp

import cablefx

AREA = 4 * np.pi * 10**2 * 1e-8  # cm²
NERNST = 1000 * 8.314462618 * 307.15 / (2 * 96485.33212)
BALL = {
    "model": {"gamma": 1},
    "mesh": {"file": "ball.swc"},
    "membrane": {"rest": -70, "temperature": 34, "reference_time": 1},
    "mechanisms": {
        name: {"file": f"mod/{name}.mod"} for name in ("ahp", "calcium", "pool", "spiking")
    },
    "ions": {"na": {"reversal": 55}, "k": {"reversal": -90}},
    "time": {"end": 30, "step": 0.02},
    "stimulus": [{"at": "soma", "current": 0.08}],
    "probes": {"soma": "soma", "calcium": {"at": "soma", "of": "ca.inside"}},
}
STICK = changed(
    BALL,
    model={"gamma": 0.9, "kappa": {"soma": 1, "apical": 0.8}},
    mesh={"file": str(ROOT / "meshes" / "ball-and-stick.swc")},
    time={"end": 10, "step": 0.025},
    stimulus=[{"at": "soma", "current": 0.4}],
    probes={"tip": {"point": 3}},
)
LEAK = """NEURON { SUFFIX leak NONSPECIFIC_CURRENT i RANGE g }
PARAMETER { g = 1e-3  e = -70 }
ASSIGNED { v i }
BREAKPOINT { i = g*(v - e) }
"""


@pytest.fixture(autouse=True)
def _files(_in_a_fresh_folder):
    shutil.copytree(ROOT / "demos" / "mod", "mod")
    Path("ball.swc").write_text("1 1 0 0 0 10 -1\n")
    Path("leak.mod").write_text(LEAK)


def ball_by_scipy():
    """The same equations, typed again: the spike times, and the calcium at the end."""

    def steady(v, half, width):
        return 1 / (1 + np.exp((half - v) / width))

    def rates(_, y):
        v, m, h, n, s, ca, half, bound = y
        ica = 1e-3 * s**2 * (v - NERNST * np.log(2 / ca))
        outward = 0.1 * m**3 * h * (v - 55) + (0.03 * n**4 + 0.002 * bound) * (v + 90) + ica
        first = 400 * ca * (1 - half - bound) - 0.2 * half
        second = 200 * ca * half - 0.4 * bound
        return [
            1000 * (0.08e-6 / AREA - outward - (v + 70) / 20000),
            (steady(v, -36, 6) - m) / (0.05 + 0.2 / np.cosh((v + 38) / 15)),
            (steady(v, -52, -6) - h) / (0.4 + 5 / np.cosh((v + 55) / 15)),
            (steady(v, -28, 10) - n) / (0.6 + 2.5 / np.cosh((v + 50) / 25)),
            (steady(v, -15, 7) - s) / 0.5,
            -1e4 * 0.002 * ica / (2 * 96485.33212 * 0.1) + (5e-5 - ca) / 150,
            first - second,
            second,
        ]

    def spike(_, y):
        return y[0]

    spike.direction = 1
    gates = [steady(-70, *shape) for shape in ((-36, 6), (-52, -6), (-28, 10), (-15, 7))]
    bound = 200 * 5e-5 / 0.2
    start = [-70, *gates, 5e-5, 2 * bound / (1 + bound) ** 2, (bound / (1 + bound)) ** 2]
    found = solve_ivp(rates, (0, 30), start, "LSODA", events=spike, rtol=1e-10, atol=1e-13)
    return found.t_events[0], found.y[5, -1]


def test_spike_times_converge_at_order_two_with_a_pool_and_a_scheme():
    spikes, calcium = ball_by_scipy()
    assert len(spikes) >= 3
    runs = [solve(BALL, time={"step": step}) for step in (0.02, 0.01)]
    coarse, fine = (np.abs(run.summary["spikes"]["soma"] - spikes).max() for run in runs)
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.2)
    assert runs[1].probes["calcium"][-1] == pytest.approx(calcium, rel=2e-3)


def test_a_scheme_of_voltage_alone_is_exact_under_a_clamp():
    Path("two.mod").write_text(
        "NEURON { SUFFIX two NONSPECIFIC_CURRENT i } ASSIGNED { v i } STATE { a b c }\n"
        "INITIAL { a = 1 } BREAKPOINT { SOLVE k METHOD sparse i = 1e-3*c*v }\n"
        "KINETIC k { ~ a <-> b (2*exp(v/20), 0) ~ b <-> c (exp(v/20), 0) }"
    )
    case = changed(BALL, mechanisms=None, ions=None, stimulus=None, probes=None)
    result = solve(
        case,
        model={"initial": -20},
        mechanisms={"two": {"file": "two.mod"}},
        clamp=[{"at": "soma", "voltage": -20}],
        time={"end": 10, "step": 0.5},
        probes={"c": {"at": "soma", "of": "two.c"}},
    )
    assert result.probes["c"] == pytest.approx(np.expm1(-result.times / np.e) ** 2, abs=1e-6)


@pytest.mark.parametrize("memory", ["membrane", "none"])
def test_a_files_current_takes_either_memory_as_a_typed_channel_does(memory):
    case = changed(STICK, mechanisms=None, ions=None, mesh={"max_length": 10})
    case["probes"] = {"tip": {"point": 3}}
    density = {"soma": 2e-3, "apical": "1e-3*(1 + distance/100)"}
    typed = {"conductance": density, "reversal": -60, "memory": memory}
    read = {"file": "leak.mod", "parameters": {"g": density, "e": -60}, "memory": memory}
    expected = solve(case, channels={"leak": typed}).probes["tip"]
    assert solve(case, mechanisms={"leak": read}).probes["tip"] == pytest.approx(expected, abs=1e-9)


def test_the_default_mesh_allows_for_a_files_conductance():
    case = changed(STICK, mechanisms=None, ions=None, model={"gamma": 1, "kappa": 1})
    case["probes"] = {"soma": "soma"}
    leak = {"file": "leak.mod", "parameters": {"g": 0.05}}
    found = solve(case, membrane={"rm": 1e9}, mechanisms={"leak": leak}).probes["soma"][-1] + 70
    cable = np.sqrt(np.pi * 1e2 / 150 * 2 * np.pi * 5e-4)
    assert found == pytest.approx(0.4 / (256 * np.pi * 5e-4 + cable), rel=2e-3)


@pytest.mark.ranks
def test_ranks_agree_and_a_stopped_run_resumes():
    arguments = ["run", write(STICK), "--output"]
    succeed(*arguments, "alone")
    runs = [
        {"arguments": [*arguments, "two"]},
        {"arguments": [*arguments, "on"], "stop_after": 150},
    ]
    assert [status for status, _ in commands_on(2, runs)] == [0, 75]
    original = Path("mod/pool.mod").read_text()
    Path("mod/pool.mod").write_text(original.replace("150", "151"))
    refused = command(*arguments, "on", "--resume")
    assert refused.returncode == 2
    assert "mechanisms.pool.file is a file with other content" in refused.stderr
    Path("mod/pool.mod").write_text(original)
    assert commands_on(3, [{"arguments": [*arguments, "on", "--resume"]}])[0][0] == 0
    expected = probes("alone")
    assert expected[:, 1].max() > 0
    for folder in ("two", "on"):
        assert (np.abs(probes(folder) - expected) <= 1e-9 * np.abs(expected).max(axis=0)).all()


def test_check_says_how_each_reversal_is_found():
    said = succeed("check", write(changed(BALL, ions=None, membrane={"temperature": None})))
    assert "ions.ca: the reversal follows Nernst's equation" in said.stdout
    assert "ions.k: the reversal is fixed at NEURON's default of -77 mV" in said.stdout
    assert "6.3 °C is assumed for spiking, Nernst's equation for ca" in said.stderr


def test_a_file_that_changes_between_runs_is_read_again():
    cell = cablefx.Neuron(
        "ball.swc", gamma=1, mechanisms={"leak": {"file": "leak.mod"}}, probes={"p": "soma"}
    )
    for reversal in (-70, -50):
        Path("leak.mod").write_text(LEAK.replace("-70", str(reversal)))
        final = cablefx.solve(cell, cablefx.Scheme(30, 300)).probes["p"][-1]
        assert final == pytest.approx((reversal - 65 / 20) / (1 + 1 / 20), abs=1e-6)


def test_the_demo_adapts_at_several_orders():
    case = cablefx.load(ROOT / "demos" / "adapting-cell.toml", {"time.end": 100, "time.step": 0.05})
    for traces in cablefx.sweep(case, vary={"model.gamma": [1, 0.8]}).traces:
        intervals = np.diff(traces["t"][1:][np.diff(np.sign(traces["soma"])) > 0])
        assert intervals[-1] > 1.5 * intervals[0]


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"mechanisms": {"x": {"file": "mod/pool.mod"}}}, "and so does mechanisms.pool"),
        ({"mechanisms": {"x": {"file": "leak.mod", "parameters": {"G": 1}}}}, "no PARAMETER 'G'"),
        ({"mechanisms": {"x": {"file": "leak.mod", "regions": ["sona"]}}}, "soma"),
        ({"mechanisms": {"x": {"file": "lead.mod"}}}, "leak.mod"),
        ({"mechanisms": {"x": {"file": "mod/ahp.mod", "parameters": {"ek": 0}}}}, "[ions]"),
        ({"ions": {"cl": {"inside": 4}}}, "no mechanism's file uses 'cl'"),
        ({"membrane": {"temperature": 307}}, "membrane.temperature"),
    ],
)
def test_a_wrong_key_is_refused(tables, words):
    assert words in refusal(BALL, **tables)


def test_a_concentration_that_turns_negative_stops_the_run():
    pool = {"file": "mod/pool.mod", "parameters": {"free": -1}}
    with pytest.raises(cablefx.RunError, match=r"mechanisms\.\w+\.\w+ is not finite"):
        solve(BALL, mechanisms={"pool": pool})
