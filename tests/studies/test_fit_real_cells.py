"""Fits of three human neurons (Eyal et al., eLife 2016), against fits on NEURON's geometry."""

import numpy as np
import pytest

import cablefx
from cablefx.case import changes
from cablefx.studies.fitting.driver import fit_case
from cablefx.support.threads import one_thread
from tests.helpers import changed, shared, write

MEMBRANE = {"membrane.cm": [0.1, 3], "membrane.rm": [5000, 200000], "membrane.ra": [5, 1000]}
ORDERS = {"model.gamma": [0.5, 1], "model.kappa": [0.5, 1]}
# From 1 to 100 ms after the pulse, as published.
WINDOW = [30.06, 129.06]


def case_of(cell):
    recording = shared(f"recordings/{cell}_p200pA.dat")
    return {
        "model": {"gamma": 1, "kappa": 1},
        "mesh": {"file": str(shared(f"recordings/{cell}.ASC")), "omit": ["axon"]},
        "membrane": {
            "cm": 1,
            "rm": 20000,
            "ra": 150,
            "rest": -86,
            "spines": "where(distance > 60, 1.9, 1)",
        },
        "time": {"end": 130, "step": 0.02},
        "stimulus": [{"at": "soma", "current": "0.2*pulse(t, 27.06, 29.06)"}],
        "probes": {"soma": "soma"},
        "recording": [{"file": str(recording), "window": WINDOW}],
    }


def fit(cell, vary, **keys):
    case = changed(case_of(cell), fit={"vary": vary, **keys})
    with one_thread():
        return fit_case(cablefx.load(write(case)), lambda _: None)


def assert_matches(found, cm, rm, ra, rms):
    assert found.parameters["membrane.cm"].value == pytest.approx(cm, rel=0.02)
    assert found.parameters["membrane.rm"].value == pytest.approx(rm, rel=0.02)
    assert found.parameters["membrane.ra"].value == pytest.approx(ra, rel=0.05)
    assert found.rms == pytest.approx(rms, rel=0.02)
    assert found.parameters["membrane.cm"].determined
    assert found.parameters["membrane.rm"].determined


def test_cell08_is_classical_and_predicts_its_other_trace():
    found = fit("0306_cell08", MEMBRANE | ORDERS)
    assert_matches(found.classical, 0.4707, 37568, 206.4, 0.01556)
    assert found.supports_fractional is False
    assert "no support for orders below 1" in found.notes[0]
    for key, classical in found.classical.parameters.items():
        assert found.parameters[key].stderr > 0.99 * classical.stderr

    opposite = changes.changed(
        found.classical.case, {"stimulus[0].current": "-0.1*pulse(t, 27.06, 29.06)"}
    )
    published = changes.changed(opposite, dict(zip(MEMBRANE, (0.452, 38907, 203), strict=True)))
    assert rms_at_minus_100(opposite) < rms_at_minus_100(published)


def rms_at_minus_100(case):
    times, recorded = np.loadtxt(shared("recordings/0306_cell08_m100pA.dat"), skiprows=2).T
    inside = (times >= WINDOW[0]) & (times <= WINDOW[1])
    run = cablefx.solve(case)
    misfit = np.interp(times, run.times, run.probes["soma"]) - recorded
    return np.sqrt(np.mean(misfit[inside] ** 2))


def test_a_second_minimum_of_cell08_is_named_and_ruled_out():
    """At ra = 25 the rms is within 0.2% of the best, but the first millisecond is missed."""
    found = fit("0306_cell08", MEMBRANE, starts=10)
    assert_matches(found, 0.4707, 37568, 206.4, 0.01556)
    assert found.parameters["membrane.ra"].determined
    assert any("The starts disagree" in note for note in found.notes)


def test_a_rival_explains_what_kappa_gains_in_cell11():
    found = fit("0306_cell11", MEMBRANE | ORDERS)
    assert_matches(found.classical, 0.4547, 47433, 273.6, 0.01504)
    assert found.rms == pytest.approx(0.01154, rel=0.02)
    assert found.supports_fractional is False
    assert min(rival.rms for rival in found.rivals) < found.rms


def test_cell03_does_not_determine_ra():
    fractional = fit("0313_cell03", MEMBRANE | ORDERS)
    assert fractional.supports_fractional is False
    found = fractional.classical
    assert found.rms == pytest.approx(0.03958, rel=0.02)
    assert not found.parameters["membrane.ra"].determined
    assert any("do not determine membrane.ra" in note for note in found.notes)
