"""Probes of .mod files' variables and of ions, against closed forms under a clamp."""

from pathlib import Path

import numpy as np
import pytest
from helpers import commands_on, probes, succeed, write

import cablefx

pytest.importorskip("neuron")

STICK = "1 1 0 0 0 10 -1\n2 3 10 0 0 1 1\n3 3 110 0 0 1 2\n4 4 210 0 0 1 3\n"
CHANNEL = """
NEURON { SUFFIX gated USEION ca WRITE ica NONSPECIFIC_CURRENT i RANGE gbar }
PARAMETER { gbar = 0.001 (S/cm2) }
ASSIGNED { v ica i g (S/cm2) m_inf }
STATE { m }
INITIAL { m = 0 }
BREAKPOINT { SOLVE states METHOD cnexp  g = gbar*m  ica = g*(v - 80)  i = 0.001*v }
DERIVATIVE states { m_inf = (v + 20)/(1 - exp(-(v + 20)))/2  m' = (0.5 - m)/2 }
"""
POOL = """
NEURON { SUFFIX pool USEION ca READ ica WRITE cai }
ASSIGNED { ica }
STATE { cai (mM) }
BREAKPOINT { SOLVE states METHOD cnexp }
DERIVATIVE states { cai' = -0.01*ica }
"""


def clamped(wanted):
    for name, text in {"cell.swc": STICK, "gated.mod": CHANNEL, "pool.mod": POOL}.items():
        Path(name).write_text(text)
    parameters = {"gbar": {"soma": 0.002, "default": 0.0005}}
    return {
        "model": {"gamma": 0.8, "initial": -20},
        "mesh": {"file": "cell.swc", "max_length": 20},
        "membrane": {"spines": 2, "temperature": 30},
        "time": {"end": 4, "steps": 200},
        "mechanisms": {
            "gated": {"file": "gated.mod", "parameters": parameters},
            "twin": {"file": "gated.mod", "regions": ["soma"], "memory": "none"},
            "pool": {"file": "pool.mod", "regions": ["soma", "basal"]},
        },
        "ions": {"ca": {"inside": 0.001}},
        "clamp": [{"at": "soma", "voltage": -20}],
        "probes": wanted,
        "output": {"snapshots": 0},
    }


def closed_forms(t):
    m = 0.5 * -np.expm1(-t / 2)
    inside = 0.001 + 0.01 * 0.003 * 100 * (t / 2 - 2 * m)
    return {
        "gated.m": m,
        "gated.g": 0.002 * m,
        "gated.m_inf": 0.5 + 0 * t,
        "gated.current": -0.2 * m - 0.02,
        "twin.ica": -0.1 * m,
        "ca.current": -0.3 * m,
        "ca.inside": inside,
        "pool.cai": inside,
        "ca.outside": 2 + 0 * t,
        "ca.reversal": 1000 * 8.314462618 * 303.15 / (2 * 96485.33212) * np.log(2 / inside),
    }


AT_THE_SOMA = {name: {"at": "soma", "of": name} for name in closed_forms(0.0)}


@pytest.mark.parametrize("time", [{}, {"time.tolerance": 1e-4, "time.steps": 4}])
def test_the_soma_reports_its_own_states_currents_and_ions(time):
    result = cablefx.solve(cablefx.load(write(clamped(AT_THE_SOMA)), time))
    for name, expected in closed_forms(result.times).items():
        miss = np.abs(result.probes[name] - expected).max()
        assert miss < 1e-4 * np.abs(expected).max(), name
    assert result.summary["spikes"] == {}


def test_a_current_between_nodes_belongs_to_the_voltage_there():
    at = [47.3, 0, 0]
    case = clamped({"v": at, "i": {"at": at, "of": "ca.current"}})
    result = cablefx.solve(cablefx.load(write(case)))
    expected = 0.0005 * closed_forms(result.times)["gated.m"] * (result.probes["v"] - 80)
    np.testing.assert_allclose(result.probes["i"], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("of", "message"),
    [
        ("pool.cai", "it lies in apical, and pool.cai exists only in soma, basal"),
        ("gated.h", "Choose from: gated.current, gated.m, "),
        ("na.inside", "Did you mean 'ca.inside'"),
    ],
)
def test_what_is_not_there_is_refused(of, message):
    with pytest.raises(cablefx.InputError, match=message):
        cablefx.solve(cablefx.load(write(clamped({"p": {"at": {"point": 4}, "of": of}}))))


@pytest.mark.ranks
def test_ranks_agree_and_resume():
    far = {"far": {"at": [153, 0, 0], "of": "gated.current"}}
    path = str(write(clamped(AT_THE_SOMA | far | {"edge": {"at": {"point": 3}, "of": "pool.cai"}})))
    succeed("run", path, "--output", "1")
    runs = [
        {"arguments": ["run", path, "--output", "moved"], "stop_after": 70},
        {"arguments": ["sweep", path, "--vary", "ions.ca.inside=0.001,0.002", "--output", "s"]},
    ]
    assert [status for status, _ in commands_on(2, runs)] == [75, 0]
    succeed("run", path, "--output", "moved", "--resume")
    np.testing.assert_allclose(probes("moved"), probes("1"), rtol=1e-8, atol=1e-12)
