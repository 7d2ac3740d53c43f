"""Impedance, against the cable's transform and NEURON."""

from pathlib import Path

import numpy as np
import pytest
from cells import CYLINDER, cell
from helpers import CABLE, changed, command, succeed, write

import cablefx

ROD = changed(
    CABLE,
    model={"gamma": 0.6, "kappa": 0.8, "mu": 2},
    mesh={"cells": 200, "degree": 3},
    boundary={"left": {"gradient": 0}, "right": {"value": "1 + t"}},
    stimulus=[{"at": [0], "current": 0}, {"at": [0.5], "current": 5}],
    probes={"p": [0], "far": [0.75]},
)
FORK = "1 3 0 0 0 2 -1\n2 3 200 0 0 1 1\n3 3 500 400 0 0.5 2\n4 3 200 -300 0 0.3 2\n"
# From NEURON's Impedance on FORK, with 2,001 segments to a section, at 1, 30 and 1,000 Hz:
# MΩ and radians.
BY_NEURON = {
    "p": ([408.1661, 119.2245, 14.53282], [-0.111813, -0.970864, -0.936811]),
    "tip": ([311.8312, 75.72985, 0.03243468], [-0.143477, -1.851509, -1.833009]),
}


def impedance(case, frequencies, **sections):
    return cablefx.impedance(cablefx.load(write(changed(case, **sections))), frequencies)


def logarithm(found, name):
    """Its errors are relative ones, and count a lost turn of the phase."""
    return np.log(found.magnitude[name]) + 1j * np.radians(found.phase[name])


def on_the_rod(frequencies, x, gamma=0.6, kappa=0.8):
    """log of sinh(k (1 - x)) / (s^(1-γ) k cosh k)."""
    s = 2j * np.pi * np.asarray(frequencies)
    k = np.sqrt((s + 4 * s ** (1 - kappa)) / s ** (1 - gamma))
    ends = np.log(1 - np.exp(-2 * k * (1 - x))) - np.log(1 + np.exp(-2 * k))
    return ends - k * x - np.log(k) - (1 - gamma) * np.log(s)


@pytest.mark.parametrize("frequencies", [np.geomspace(2e-3, 2e3, 7), [2000, 1500]])
def test_the_transform_of_a_cable(frequencies):
    found = impedance(ROD, frequencies)
    assert not found.notes
    assert found.phase["far"].min() < -360
    for name, x in (("p", 0), ("far", 0.75)):
        assert np.abs(logarithm(found, name) - on_the_rod(frequencies, x)).max() < 1e-6


@pytest.mark.parametrize(("gamma", "kappa"), [(0.3, 0.9), (0.1, 1), (0.5, 0.5), (1, 0.1)])
@pytest.mark.parametrize("frequencies", [np.geomspace(0.01, 30, 5), [1e-3], [30]])
def test_the_phase_for_any_orders(gamma, kappa, frequencies):
    found = impedance(ROD, frequencies, model={"gamma": gamma, "kappa": kappa})
    for name, x in (("p", 0), ("far", 0.75)):
        exact = on_the_rod(frequencies, x, gamma, kappa)
        assert np.abs(logarithm(found, name) - exact).max() < 1e-5


def test_waves_that_shorten_towards_low_frequencies():
    frequencies = np.geomspace(1e-7, 1e8, 31)
    orders = {"gamma": 0.4, "kappa": 1}
    found = impedance(ROD, frequencies, model=orders)
    errors = np.abs(logarithm(found, "far") - on_the_rod(frequencies, 0.75, **orders))
    assert np.isnan(errors[[0, -1]]).all()
    assert (np.isnan(errors) == np.isnan(found.magnitude["far"])).all()
    assert np.nanmax(errors) < 0.05
    assert np.nanmax(found.phase["far"]) > 360
    assert any("up to the frequency" in note and "and from" in note for note in found.notes)
    coarse = impedance(ROD, [1e-3, 1], model=orders, mesh={"cells": 32, "degree": 1})
    assert any("too coarse for the frequency 0.001," in note for note in coarse.notes)


def test_a_tiny_value_is_right_or_named():
    frequencies = np.geomspace(1, 1000, 31)
    found = impedance(ROD, frequencies, model={"gamma": 1, "kappa": 1})
    (note,) = found.notes
    assert note.startswith("probes.far: from the frequency")
    first = float(note.split()[4].rstrip(","))
    errors = np.abs(logarithm(found, "far") - on_the_rod(frequencies, 0.75, 1, 1))
    assert first > 100
    assert errors[frequencies < 0.99 * first].max() < 1e-6
    assert np.nanmax(errors) < 0.05
    assert np.isnan(found.magnitude["far"][-1])


def test_neurons_impedance():
    found = impedance(
        cell(FORK, probes={"tip": {"point": 3}}), [1, 30, 1000], mesh={"max_length": 1}
    )
    for name, (magnitude, phase) in BY_NEURON.items():
        values = np.exp(logarithm(found, name))
        np.testing.assert_allclose(values, magnitude * np.exp(1j * np.array(phase)), rtol=2e-3)


@pytest.mark.parametrize(
    ("form", "memory", "phase"),
    [
        ("riemann-liouville", "membrane", -54),
        ("caputo", "none", -54),
        ("riemann-liouville", "none", -90),
    ],
)
def test_a_fractional_membrane_has_a_constant_phase(form, memory, phase):
    """A compact cell has Z = R / (1 + (τ s)^κ) with the memory, and is a capacitor without it."""
    Path("ball.swc").write_text("1 3 0 0 0 5 -1\n2 3 1 0 0 5 1\n")
    stimulus = {"at": {"point": 1}, "current": 1, "memory": memory}
    ball = cablefx.Neuron(
        "ball.swc", gamma=0.6, form=form, stimuli=[stimulus], probes={"p": {"point": 2}}
    )
    np.testing.assert_allclose(cablefx.impedance(ball, [3e4, 3e5]).phase["p"], phase, atol=0.5)


def test_rounding_at_a_low_frequency_is_named():
    sealed = changed(ROD, model={"gamma": 1, "mu": 0}, boundary={"right": {"gradient": 0}})
    assert "rounding can change" in impedance(sealed, [1e-7]).notes[0]
    assert not impedance(sealed, [1e-2]).notes


def test_a_coarse_mesh_is_named():
    coarse = impedance(ROD, [1, 1000], mesh={"cells": 32, "degree": 1})
    assert abs(logarithm(coarse, "far") - on_the_rod([1, 1000], 0.75))[1] > 0.01
    assert any("probes.far: the mesh is too coarse" in note for note in coarse.notes)
    assert not impedance(ROD, [1], mesh={"cells": 32, "degree": 1}).notes


def test_the_command_on_a_clamped_cell():
    case = cell(CYLINDER, clamp=[{"at": {"point": 2}, "voltage": 20}], probes={"=$": {"point": 2}})
    done = succeed("impedance", write(case), "--frequencies", "1:100:3", "--output", "out")
    assert 'memory = "none"' in done.stdout
    assert "u is held here" in done.stderr
    header, *rows = Path("out/impedance.csv").read_text().splitlines()
    assert header == "frequency,p_magnitude,p_phase,'=$_magnitude,'=$_phase"
    f, magnitude, phase, held, _ = np.loadtxt(rows, delimiter=",").T
    length_constant = np.sqrt(1e-4 * 20000 / (2 * 150))  # cm
    q = np.sqrt(1 + 2j * np.pi * f * 0.02)
    exact = 150e-6 / (np.pi * 1e-8) * length_constant * np.tanh(0.06 * q / length_constant) / q
    np.testing.assert_allclose(f, [1, 10, 100])
    np.testing.assert_allclose(magnitude * np.exp(1j * np.radians(phase)), exact, rtol=2e-4)
    assert not held.any()
    assert Path("out/impedance.png").stat().st_size


@pytest.mark.parametrize(
    ("sections", "frequencies", "message"),
    [
        ({"stimulus": None}, "1:2:2", "Add a [[stimulus]]"),
        ({"probes": None}, "1:2:2", "nowhere to measure"),
        ({"stimulus": [{"at": [1], "current": 1}]}, "1:2:2", "u is held here"),
        *(({}, text, "LOW:HIGH:N") for text in ("0:1:5", "2:1:5", "1:2", "1:nan:3", "1:2:9999")),
    ],
)
def test_refusals(sections, frequencies, message):
    done = command("impedance", write(changed(ROD, **sections)), "--frequencies", frequencies)
    assert done.returncode == 2
    assert message in done.stderr
    assert not Path("results").exists()
