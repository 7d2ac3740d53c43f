"""Reversal potentials by region, of the leak and of a channel, against closed forms."""

from pathlib import Path

import mpmath
import numpy as np
import pytest
from helpers import write

import cablefx

# A cylinder 2 µm thick: 300 µm of basal dendrite, then 300 µm of apical.
HALVES = "1 3 0 0 0 1 -1\n2 3 300 0 0 1 1\n3 4 600 0 0 1 2\n"
REST = {"basal": -70, "apical": -50}
TAU = 20  # ms
LAMBDA = 1e4 * np.sqrt(1e-4 * 20000 / (2 * 150))  # µm


def far_end(gamma=1, scheme=None, **keys):
    Path("cell.swc").write_text(HALVES)
    neuron = cablefx.Neuron("cell.swc", gamma=gamma, probes={"end": {"point": 3}}, **keys)
    return cablefx.solve(neuron, scheme or cablefx.Scheme(end=40, steps=4, tolerance=1e-6))


def by_transform(t, gamma):
    """The far end from -70 mV: the mean's relaxation, and the odd part, which is 0 midway."""

    def transform(s):
        rate = 1 + (s * TAU) ** gamma
        return 10 / (s * rate) * (2 - mpmath.sech(mpmath.sqrt(rate) * 300 / LAMBDA))

    return -70 + float(mpmath.invertlaplace(transform, t))


@pytest.mark.parametrize(("gamma", "form"), [(1, None), (0.6, None), (0.6, "caputo")])
def test_the_leak_pulls_each_region_to_its_own_rest(gamma, form):
    result = far_end(gamma, membrane={"rest": REST, "spines": 1}, form=form or "riemann-liouville")
    expected = [-70, *(by_transform(t, gamma) for t in result.times[1:])]
    np.testing.assert_allclose(result.probes["end"], expected, atol=2e-4, rtol=0)


def test_a_channel_pulls_each_region_to_its_own_reversal():
    result = far_end(
        scheme=cablefx.Scheme(end=40, steps=400),
        membrane={"rm": 1e15, "rest": -70, "reference_time": TAU},
        channels={"leak": {"conductance": 1 / 20000, "reversal": REST}},
    )
    expected = [by_transform(t, 1) for t in result.times[100::100]]
    np.testing.assert_allclose(result.probes["end"][100::100], expected, atol=1e-3, rtol=0)


def test_rest_by_region_is_a_leak_channel_also_with_spines_and_orders_by_region():
    keys = {"kappa": {"basal": 0.6, "apical": 0.9}, "scheme": cablefx.Scheme(end=20, steps=200)}
    keys |= {"max_length": 5, "initial": -60}
    common = {"spines": "1 + distance/300", "reference_time": 5}
    leak = {"leak": {"conductance": 1 / 20000, "reversal": REST}}
    by_rest = far_end(0.8, membrane=common | {"rest": REST}, **keys)
    by_channel = far_end(0.8, membrane=common | {"rm": 1e15}, channels=leak, **keys)
    assert by_rest.probes["end"][-1] > -59
    np.testing.assert_allclose(by_rest.probes["end"][50:], by_channel.probes["end"][50:], atol=2e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"membrane": {"rest": {"basal": -70}}}, "membrane.rest: region 'apical' has no value"),
        ({"membrane": {"rest": {"basel": -70}}}, "membrane.rest: .*Did you mean 'basal'"),
        ({"membrane": {"rest": {}}}, "membrane.rest: the table names no region"),
        (
            {"channels": {"k": {"conductance": 1e-4, "reversal": {"basal": -70}}}},
            "channels.k.reversal: the channel lies in region 'apical', which has no value",
        ),
    ],
)
def test_a_region_without_a_reversal_is_refused(keys, message):
    with pytest.raises(cablefx.InputError, match=message):
        far_end(**keys)


@pytest.mark.parametrize(
    ("key", "guess", "truth"), [("rest.apical", -70, -50), ("rest.basal", -60, -70), ("cm", 2, 1)]
)
def test_a_fit_finds_the_values_behind_a_relaxation(key, guess, truth):
    Path("cell.swc").write_text(HALVES)
    rows = [f"{t},{by_transform(t, 1)}" for t in range(2, 42, 2)]
    Path("end.csv").write_text("\n".join(["t (ms),v (mV)", *rows]))
    case = {
        "model": {"gamma": 1},
        "mesh": {"file": "cell.swc"},
        "membrane": {"rest": REST},
        "time": {"end": 40, "steps": 100},
        "probes": {"end": {"point": 3}},
        "recording": [{"file": "end.csv"}],
        "fit": {"vary": {f"membrane.{key}": sorted([truth / 4, truth * 3])}},
    }
    fit = cablefx.fit(cablefx.load(write(case), {f"membrane.{key}": guess}))
    assert fit.parameters[f"membrane.{key}"].value == pytest.approx(truth, rel=1e-3)


def test_an_impedance_is_taken_about_the_balance_of_all_regions():
    """A short cell has one voltage, at which a mean reversal draws the same current."""
    Path("cell.swc").write_text("1 3 0 0 0 5 -1\n2 3 2 0 0 5 1\n3 4 4 0 0 5 2\n")
    gate = {"steady": "1/(1 + exp((v + 70)/8))", "tau": 40}
    answers = []
    for rest, reversal in ((REST, {"basal": -20, "apical": -40}), (-60, -30)):
        neuron = cablefx.Neuron(
            "cell.swc",
            gamma=1,
            membrane={"rest": rest},
            channels={"h": {"conductance": 2e-4, "reversal": reversal, "gates": {"q": gate}}},
            stimuli={"at": {"point": 2}, "current": 0},
            probes={"v": {"point": 2}},
        )
        found = cablefx.impedance(neuron, [1, 10])
        answers.append([*found.magnitude["v"], found.rest["v"]])
    np.testing.assert_allclose(*answers, rtol=1e-5)
