"""A few of the recordings of benchmarks/fit_coverage.py, and minima that fit alike."""

import pytest

import cablefx
from benchmarks import fit_coverage as study
from cablefx.studies.fitting.driver import fit_case
from cablefx.support.threads import one_thread
from tests.helpers import CABLE, changed, solve, write

LONG_STEP = "-0.05*pulse(t, 20.05, 70.05)"


def rival(fit, name):
    return next(each for each in fit.rivals if each.name == name)


@pytest.mark.parametrize(
    ("flaw", "name", "key", "value"),
    [
        ("offset", "offset", "recording[0].offset", 0.18),
        ("bridge", "bridge", "recording[0].bridge", 5),
        ("shunt", "shunt", "shunt", 5),
        ("leaky tips", "leak", "leak", 5),
    ],
)
def test_the_rival_with_the_true_flaw_finds_it(flaw, name, key, value):
    [fit] = study.fits([0], [flaw], size=1)
    assert fit.supports_fractional is False
    assert fit.fits_within_noise is False
    assert rival(fit, name).fits_within_noise
    assert rival(fit, name).values[key] == pytest.approx(value, rel=0.1)
    assert all(fit.parameters[order].high == 1 for order in study.ORDERS)
    assert any("but membrane.rest is -65" in note for note in fit.notes) == (flaw == "offset")


def test_a_flawless_classical_cell_gets_lower_limits_on_its_orders():
    [fit] = study.fits([0], ["none"])
    assert fit.fits_within_noise
    assert any(note.startswith("model.gamma is above 0.9") for note in fit.notes)
    assert all(study.covered([fit], key, value) for key, value in study.TRUTH.items())


def test_no_model_fits_a_cell_with_ih(monkeypatch):
    monkeypatch.setitem(study.IH, "steady", "1/(1 + exp((v + 65)/4))")
    monkeypatch.setattr(study, "CASE", study.CASE.replace("0.2*pulse(t, 20.05, 22.05)", LONG_STEP))
    [fit] = study.fits([0], ["Ih"], size=1)
    assert fit.supports_fractional is False
    assert any(note.startswith("No model fits within the noise") for note in fit.notes)


def test_a_fractional_recording_beats_all_rivals_despite_an_offset():
    [found] = study.fits([0], ["offset"], study.FRACTIONAL, baseline="constant")
    assert found.supports_fractional
    assert "support a fractional cable" in found.notes[0]
    assert found.parameters["model.kappa"].value == pytest.approx(0.8, abs=0.02)
    assert found.parameters["model.kappa"].high < 0.85


def test_a_key_with_two_equal_minima_is_not_determined():
    case = changed(
        CABLE,
        parameters={"a": 1},
        model={"source": "10*a^2"},
        time={"steps": 200, "tolerance": 1e-6},
    )
    true = solve(case)
    values = true.probes["p"] + study.noise(0, len(true.times))
    case = changed(
        case,
        parameters={"a": 0.8},
        fit={"vary": {"a": [-2, 2]}, "starts": 3},
        recording=[{"times": true.times.tolist(), "values": values.tolist()}],
    )
    with one_thread():
        found = fit_case(cablefx.load(write(case)), lambda _: None)
    [estimate] = found.parameters.values()
    assert abs(estimate.value) == pytest.approx(1, abs=0.05)
    assert estimate.stderr < 0.05
    assert not estimate.determined
