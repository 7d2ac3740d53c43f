"""Impedance with channels, against closed forms and sinusoidal runs."""

import numpy as np
import pytest
from cells import BALL_AND_STICK, CYLINDER, cell
from helpers import CABLE, changed, commands_on, succeed, write
from resonance import AREA, HERTZ, REST, SOMA, admittance, impedance, logarithm, sinusoidal
from scipy.optimize import brentq

import cablefx

GATE = {"steady": "1/(1 + exp((v + 80)/8))", "tau": "40 + v/10"}
IH = {"conductance": 4e-4, "reversal": -30, "gates": {"q": GATE}}
SQUID = {
    "na": {
        "conductance": 0.12,
        "reversal": 50,
        "gates": {
            "m": {
                "power": 3,
                "alpha": "0.1*(v + 40)/(1 - exp(-(v + 40)/10))",
                "beta": "4*exp(-(v + 65)/18)",
            },
            "h": {"alpha": "0.07*exp(-(v + 65)/20)", "beta": "1/(1 + exp(-(v + 35)/10))"},
        },
    },
    "k": {
        "conductance": 0.036,
        "reversal": -77,
        "gates": {
            "n": {
                "power": 4,
                "alpha": "0.01*(v + 55)/(1 - exp(-(v + 55)/10))",
                "beta": "0.125*exp(-(v + 65)/80)",
            }
        },
    },
}


def with_ih(shape, memory="membrane", **sections):
    case = cell(shape, membrane={"rest": -75}, channels={"h": IH | {"memory": memory}})
    return changed(case, **sections)


@pytest.mark.parametrize("memory", ["membrane", "none"])
@pytest.mark.parametrize(("gamma", "kappa"), [(1, 1), (0.7, 0.7), (0.9, 0.6)])
def test_ih_in_one_compartment(gamma, kappa, memory):
    orders = {"gamma": gamma, "kappa": kappa}
    found = impedance(
        with_ih(SOMA, memory, model=orders, membrane={"ra": 0.1, "reference_time": 1})
    )
    s = 2e-3j * np.pi * HERTZ
    exact = 1e-6 / (AREA * admittance(s, kappa, memory))
    assert found.rest["p"] == pytest.approx(REST, abs=1e-6)
    assert np.abs(logarithm(found) - np.log(exact)).max() < 1e-6
    creeps = kappa < 1 and memory == "none"
    assert ["no resting state" in note for note in found.notes] == [True] * creeps


@pytest.mark.parametrize("frequencies", [np.geomspace(0.1, 5000, 8), [5000]])
@pytest.mark.parametrize(("gamma", "kappa"), [(1, 1), (0.8, 0.9)])
def test_ih_in_a_cable(gamma, kappa, frequencies):
    case = with_ih(
        CYLINDER,
        model={"gamma": gamma, "kappa": kappa},
        membrane={"reference_time": 1},
        mesh={"max_length": 2, "degree": 2},
        probes={"far": {"point": 2}},
    )
    found = impedance(case, frequencies)
    s = 2e-3j * np.pi * np.array(frequencies)
    axial = s ** (1 - gamma) * np.pi * 1e-8 / 150
    k = np.sqrt(2e-4 * np.pi * admittance(s, kappa) / axial)
    far = np.log(2e-6 / (axial * k)) - 0.06 * k - np.log(1 - np.exp(-0.12 * k))
    assert not found.notes
    assert found.phase["far"][-1] < -360
    assert np.abs(logarithm(found, "far") - far).max() < 1e-6


def uneven(**sections):
    channels = {"h": IH | {"conductance": "2e-4*exp(distance/50)"}}
    return with_ih(BALL_AND_STICK, channels=channels, probes={"tip": {"point": 5}}, **sections)


def test_an_uneven_cell_with_a_synapse_agrees_with_a_run():
    block = "0.002/(1 + exp(-v/16)/3.57)"
    case = uneven(synapse=[{"at": {"point": 5}, "reversal": 0, "conductance": block}])
    found = impedance(case, [20])
    assert not found.notes
    assert found.rest["tip"] - found.rest["p"] > 0.5
    for name, rest, z in sinusoidal(case, 20, 700, 0.1):
        assert found.rest[name] == pytest.approx(rest, abs=1e-4)
        assert abs(logarithm(found, name)[0] - np.log(z)) < 3e-4


def test_an_uneven_cell_rests_only_with_equal_orders():
    classical = impedance(uneven(), [10])
    equal = impedance(uneven(model={"gamma": 0.7, "kappa": 0.7}), [10])
    assert not equal.notes
    assert equal.rest == pytest.approx(classical.rest, abs=1e-7)
    (note,) = impedance(uneven(model={"gamma": 0.7, "kappa": 1}), [10]).notes
    assert "no resting state" in note


@pytest.mark.parametrize("resistance", [0, 50])
def test_a_clamp_holds_its_first_value(resistance):
    clamp = {"at": {"point": 5}, "voltage": "-90 + 50*step(t - 5)", "resistance": resistance}
    found = impedance(uneven(clamp=[clamp]), [10])
    assert any("clamp[0]" in note and "t = 0" in note for note in found.notes)
    held = uneven(clamp=[clamp | {"voltage": -90}], stimulus=[], time={"end": 400, "step": 0.5})
    run = cablefx.solve(cablefx.load(write(held)))
    assert found.rest["p"] == pytest.approx(run.probes["p"][-1], abs=1e-4)


@pytest.mark.parametrize("shape", [SOMA, "1 3 0 0 0 0.5 -1\n2 3 1500 0 0 0.5 1\n"])
@pytest.mark.parametrize(
    ("current", "is_stable"), [(9.7, True), (9.9, False), (153, False), (156, True)]
)
def test_the_squid_axon_is_unstable_between_its_hopf_points(shape, current, is_stable):
    """They lie at 9.78 and 154.5 µA/cm² (Rinzel and Miller, 1980). The leak carries the current."""
    membrane = {"rm": 1 / 3e-4, "rest": -54.4 + current / 0.3}
    case = cell(shape, model={"initial": -65}, membrane=membrane, channels=SQUID)
    if is_stable:
        assert np.isfinite(impedance(case, [50]).phase["p"]).all()
    else:
        with pytest.raises(cablefx.InputError, match="is unstable"):
            impedance(case, [50])


def test_a_kink_at_rest_and_closed_synapses_are_told_of():
    gates = {"q": {"steady": "min(1, max(0, (v + 75)/50))", "tau": 5}}
    synapse = {"at": {"point": 1}, "reversal": 0, "times": [1], "weight": 1, "decay": 2}
    channels = {"h": IH | {"reversal": -90, "gates": gates}}
    notes = " ".join(impedance(with_ih(SOMA, channels=channels, synapse=[synapse])).notes)
    assert "kink" in notes
    assert "closed at rest" in notes


@pytest.mark.parametrize(("initial", "bracket"), [(-80, (-80, -65)), (-40, (-20, 50))])
def test_a_bistable_cell_rests_where_it_starts(initial, bracket):
    gates = {"m": {"steady": "1/(1 + exp(-(v + 45)/4))", "tau": 1}}
    channels = {"h": {"conductance": 1e-4, "reversal": 50, "gates": gates}}
    found = impedance(with_ih(SOMA, channels=channels, model={"initial": initial}), [1])
    exact = brentq(lambda v: v + 75 + 2 * (v - 50) / (1 + np.exp(-(v + 45) / 4)), *bracket)
    assert found.rest["p"] == pytest.approx(exact, abs=1e-6)


@pytest.mark.ranks
def test_the_command_on_any_number_of_ranks():
    case = write(uneven(clamp=[{"at": {"point": 4}, "voltage": -70, "resistance": 2000}]))
    said = succeed("impedance", case, "--output", "one").stdout
    assert "linearised about rest" in said
    assert "a peak of" in said
    membrane = {"rm": 1 / 3e-4, "rest": 0}
    firing = write(cell(BALL_AND_STICK, membrane=membrane, channels=SQUID), "firing.toml")
    runs = [{"arguments": ["impedance", name, "--output", "three"]} for name in (case, firing)]
    done, refused = commands_on(3, runs)
    assert done == [0, ""]
    assert refused[0] == 2
    assert "is unstable" in refused[1]
    one, three = (
        np.loadtxt(f"{k}/impedance.csv", delimiter=",", skiprows=1) for k in ("one", "three")
    )
    assert three == pytest.approx(one, rel=1e-7)


def rod(reaction, **model):
    return changed(
        CABLE,
        model={"gamma": 1, "kappa": 1, "mu": 0, "reaction": reaction, "initial": 0.3} | model,
        mesh={"cells": 100, "degree": 3},
        boundary={"left": {"gradient": 0}, "right": {"gradient": 0}},
        stimulus=[{"at": [0], "current": 0}],
        probes={"p": [1]},
    )


@pytest.mark.parametrize("size", [1, 1e-9, 1e6])
@pytest.mark.parametrize("order", [1, 0.6])
def test_a_logistic_reaction_acts_as_a_leak_at_its_stable_zero(order, size):
    frequencies = np.geomspace(0.01, 10, 4)
    case = rod(f"3*u*(1 - u/{size})", gamma=order, kappa=order, initial=0.3 * size)
    found = impedance(case, frequencies)
    s = 2j * np.pi * frequencies
    k = np.sqrt((s + 3) / s ** (1 - order))
    exact = np.log(2 / k) - (1 - order) * np.log(s) - k - np.log(1 - np.exp(-2 * k))
    assert not found.notes
    assert found.rest["p"] == pytest.approx(size, rel=1e-9)
    assert np.abs(logarithm(found) - exact).max() < 1e-6


def test_a_reaction_about_a_state_that_is_not_uniform():
    """u'' = 6 u² has the solution 1/(1 + x)², and then v'' = 12 u v has (1 + x)⁴ and (1 + x)⁻³."""
    ends = {"left": {"current": 2}, "right": {"value": 0.25}}
    case = changed(rod("-6*u^2"), probes={"p": [0]}) | {"boundary": ends}
    found = impedance(case, [1e-9])
    assert found.rest["p"] == pytest.approx(1, rel=1e-7)
    assert found.magnitude["p"][0] == pytest.approx(127 / 388, rel=1e-6)


@pytest.mark.parametrize(
    ("reaction", "initial", "words"),
    [("u*(1 - u)", 0, "is unstable"), ("1 + u^2", 0, "no resting state was found")],
)
def test_a_reaction_without_a_stable_rest_is_refused(reaction, initial, words):
    with pytest.raises(cablefx.InputError, match=words):
        impedance(rod(reaction, initial=initial))


def test_reversals_by_region_and_a_probe_of_a_state():
    def ih(**keys):
        return IH | {"conductance": {"basal": 1e-3}} | keys

    probes = {"gate": {"at": {"point": 4}, "of": "h.q"}}
    by_region = {"h": ih(reversal={"soma": 0, "basal": -30})}
    found = impedance(with_ih(BALL_AND_STICK, channels=by_region, probes=probes))
    plain = impedance(with_ih(BALL_AND_STICK, channels={"h": ih()}))
    assert found.notes == ["probes.gate is left out, since it is no voltage"]
    assert logarithm(found) == pytest.approx(logarithm(plain), abs=1e-9)
