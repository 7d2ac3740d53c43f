"""Probes of gates, currents and conductances, against closed forms and an ODE solver."""

from pathlib import Path

import numpy as np
import pytest
from active import HH
from helpers import succeed, write
from scipy.integrate import solve_ivp

import cablefx

BALL = "1 1 0 0 0 10 -1\n2 3 10 0 0 0.01 1\n3 3 10.01 0 0 0.01 2\n"
STICK = "1 1 0 0 0 10 -1\n2 3 10 0 0 1 1\n3 3 110 0 0 1 2\n4 4 210 0 0 1 3\n"
SOMA_AREA = 400 * np.pi
GATE = {"power": 2, "steady": "1/(1 + exp(-(v + 40)/10))", "tau": 2}


def swc(text):
    Path("cell.swc").write_text(text)
    return "cell.swc"


def probes(*names, at="soma"):
    return {name: {"at": at, "of": name} for name in names}


def rates(v):
    """The opening and closing rates of m, h and n."""
    alpha = [0.1 * (v + 40) / -np.expm1(-(v + 40) / 10), 0.07 * np.exp(-(v + 65) / 20)]
    beta = [4 * np.exp(-(v + 65) / 18), 1 / (1 + np.exp(-(v + 35) / 10))]
    alpha.append(0.01 * (v + 55) / -np.expm1(-(v + 55) / 10))
    return np.array(alpha), np.array([*beta, 0.125 * np.exp(-(v + 65) / 80)])


def spike_by_radau(times):
    def slopes(t, y):
        v, m, h, n = y
        alpha, beta = rates(v)
        outward = 0.12 * m**3 * h * (v - 50) + 0.036 * n**4 * (v + 77) + (v + 65) / 20000
        return [1e3 * (0.3 / (SOMA_AREA * 1e-2) - outward), *(alpha - (alpha + beta) * y[1:])]

    alpha, beta = rates(-65.0)
    first = [-65, *(alpha / (alpha + beta))]
    v, m, h, n = solve_ivp(slopes, times[[0, -1]], first, "Radau", times, rtol=1e-9, atol=1e-9).y
    return {
        "na.m": m,
        "v": v,
        "na.current": 0.12 * m**3 * h * (v - 50),
        "k.conductance": 0.036 * n**4,
    }


def spiking_ball(**time):
    wanted = probes("na.m") | {"v": "soma"} | probes("na.current", "k.conductance")
    stimulus = {"at": "soma", "current": 0.3}
    neuron = cablefx.Neuron(swc(BALL), gamma=1, channels=HH, stimuli=stimulus, probes=wanted)
    result = cablefx.solve(neuron, cablefx.Scheme(end=4, **time))
    expected = spike_by_radau(result.times)
    assert list(result.probes) == list(expected)
    assert list(result.summary["spikes"]) == ["v"]
    return np.array([abs(result.probes[k] - x).max() / abs(x).max() for k, x in expected.items()])


def test_gates_and_currents_of_a_spike_converge_at_order_two():
    coarse, fine = spiking_ball(step=0.01), spiking_ball(step=0.005)
    assert fine.max() < 3e-3
    np.testing.assert_allclose(np.log2(coarse / fine), 2, atol=0.2)


def test_gates_and_currents_meet_a_tolerance():
    assert spiking_ball(steps=20, tolerance=2e-3).max() < 2e-3


@pytest.mark.parametrize("kappa", [1, {"soma": 0.6, "default": 0.8}])
def test_the_soma_reports_its_own_density_without_spines_or_memory(kappa):
    channel = {
        "conductance": {"soma": 0.002, "default": 0.05},
        "reversal": {"soma": -80, "default": 10},
        "gates": {"x": GATE},
    }
    neuron = cablefx.Neuron(
        swc(STICK),
        gamma=1,
        kappa=kappa,
        membrane={"spines": 3},
        channels={"k": channel},
        clamps={"at": "soma", "voltage": -20},
        probes=probes("k.x", "k.current"),
    )
    result = cablefx.solve(neuron, cablefx.Scheme(end=4, steps=40))
    first, last = 1 / (1 + np.exp([2.5, -2]))
    gate = last + (first - last) * np.exp(-result.times / 2)
    np.testing.assert_allclose(result.probes["k.x"], gate, rtol=1e-6)
    np.testing.assert_allclose(result.probes["k.current"], 0.002 * gate**2 * 60, rtol=1e-6)


@pytest.mark.parametrize("time", [{}, {"tolerance": 1e-3}])
def test_a_density_is_that_of_the_probes_own_place(time):
    table = {"basal": "1e-6*distance", "apical": 0.001}
    places = {"inside": [47.3, 0, 0], "border": {"point": 3}, "tip": {"point": 4}, "soma": "soma"}
    wanted = {name: {"at": at, "of": "leak.current"} for name, at in places.items()}
    neuron = cablefx.Neuron(
        swc(STICK),
        gamma=1,
        channels={"leak": {"conductance": table, "reversal": {"basal": -20, "apical": -90}}},
        probes=wanted | {f"v {name}": at for name, at in places.items()},
    )
    result = cablefx.solve(neuron, cablefx.Scheme(end=1, steps=4, **time))
    expected = {"inside": (37.3e-6, -20), "border": (1e-4, -20), "tip": (1e-3, -90), "soma": (0, 0)}
    for name, (density, reversal) in expected.items():
        current = density * (result.probes[f"v {name}"] - reversal)
        np.testing.assert_allclose(result.probes[name], current, rtol=1e-9)
    assert any("probes.soma: channels.leak has no" in note for note in result.summary["notes"])


def test_synapses_report_their_own_conductance_and_current():
    synapses = [
        {"at": "soma", "reversal": 0, "times": [0.33, 1], "weight": 0.002, "decay": 2},
        {"at": "soma", "reversal": -80, "times": [0.5], "weight": 0.001, "rise": 1, "decay": 1},
        {"at": "soma", "reversal": 10, "conductance": "0.001*step(t - 1.02)*exp(v/50)"},
    ]
    names = [f"synapse[{k}].{part}" for k in range(3) for part in ("conductance", "current")]
    neuron = cablefx.Neuron(
        swc(STICK),
        gamma=0.7,
        synapses=synapses,
        stimuli={"at": "soma", "current": "step(t - 2)"},
        probes={"v": "soma"} | {name: {"of": name} for name in names},
    )
    result = cablefx.solve(neuron, cablefx.Scheme(end=3, steps=30))
    t, v = result.times, result.probes["v"]
    conductances = [
        sum(0.002 * (t > start + 1e-9) * np.exp((start - t) / 2) for start in (0.33, 1)),
        0.001 * (t - 0.5).clip(0) * np.exp(1.5 - t),
        0.001 * (t > 1.02) * np.exp(v / 50),
    ]
    for k, g in enumerate(conductances):
        current = g * (v - synapses[k]["reversal"])
        np.testing.assert_allclose(result.probes[names[2 * k]], g, rtol=1e-5, atol=1e-15)
        np.testing.assert_allclose(result.probes[names[2 * k + 1]], current, rtol=1e-5, atol=1e-13)


@pytest.mark.parametrize(
    ("probe", "message"),
    [
        ({"at": "soma", "of": "na.n"}, "probes.p.of: .* Choose from: na.m, na.h, na.current"),
        ({"at": "soma", "of": "nat.current"}, "Did you mean 'na.current'"),
        ({"at": "soma", "of": 3}, "probes.p.*not a name"),
        ({"of": "na.m"}, "probes.p: it has no location"),
        ({"point": 2, "of": "na.m"}, "'point' is no key of a probe"),
        ({"at": "soma", "of": "x.current"}, "two meanings"),
    ],
)
def test_a_wrong_probe_is_refused(probe, message):
    odd = {"conductance": 1, "reversal": 0, "gates": {"current": GATE}}
    with pytest.raises(cablefx.InputError, match=message):
        cablefx.Neuron(swc(BALL), gamma=1, channels=HH | {"x": odd}, probes={"p": probe})


def clamped(**sections):
    return {
        "model": {"gamma": 1},
        "mesh": {"file": swc(BALL)},
        "time": {"end": 4, "steps": 40},
        "channels": {"k": {"conductance": 0.004, "reversal": -80, "gates": {"x": GATE}}},
        "clamp": [{"at": "soma", "voltage": -20}],
        "probes": {"i": {"at": [0, 0, 0], "of": "k.current"}, "a.b": {"point": 2}, "v": "soma"},
    } | sections


def test_a_saved_case_keeps_the_order_of_its_probes():
    succeed("run", write(clamped(probes=probes("k.x") | {"v": {"at": "soma"}})), "--output", "out")
    assert Path("out/probes.csv").read_text().startswith("t,k.x,v,clamp_current\n")
    case = cablefx.load(write(clamped()), {"probes": clamped()["probes"]})
    cablefx.solve(case, output="saved")
    assert list(cablefx.load("saved/case.toml").problem.probes) == ["i", "a.b", "v"]
    succeed("run", "saved/case.toml", "--output", "saved", "--resume")


@pytest.mark.parametrize("unit", ["mA/cm^2", "µA/cm²", "pA/um2", "nA"])
def test_a_density_is_fitted_in_its_own_unit_only(unit):
    t = np.linspace(0.2, 4, 20)
    first, last = 1 / (1 + np.exp([2.5, -2]))
    current = 0.002 * (last + (first - last) * np.exp(-t / 2)) ** 2 * 60
    np.savetxt("i.csv", np.c_[t, current], delimiter=",", header=f"t (ms),i ({unit})", comments="")
    fit = {"vary": {"channels.k.conductance": [1e-4, 0.1]}}
    case = cablefx.load(write(clamped(fit=fit, recording=[{"file": "i.csv", "probe": "i"}])))
    if unit == "mA/cm^2":
        found = cablefx.fit(case).parameters["channels.k.conductance"]
        assert found.value == pytest.approx(0.002, rel=1e-5)
    else:
        with pytest.raises(cablefx.InputError, match="Give the values in mA/cm²"):
            cablefx.fit(case)
