"""What a fit says of a key at its bound, under much noise, or from a few samples."""

import numpy as np
import pytest
from cells import cell
from scipy import stats

import cablefx
from cablefx.studies.fitting.uncertainty import (
    Linearised,
    bounded_covariance,
    covariance,
    excesses,
    is_decisive,
)

TIMES = np.linspace(1, 40, 40)
# The mV that 0.01 nA give a soma of 400π µm², with rm = 20000 and cm = 1.
CHARGING = -50 / np.pi * np.expm1(-TIMES / 20)


def fitted_soma(vary, values=CHARGING, factor="a", **keys):
    cell("1 1 0 0 0 10 -1\n")
    neuron = cablefx.Neuron(
        "cell.swc",
        gamma=1,
        parameters={"a": 1},
        membrane={"rm": 20000, "cm": 0.9 if "membrane.cm" in vary else 1, "rest": 0},
        stimuli={"at": "soma", "current": f"0.01*{factor}"},
        probes={"p": "soma"},
    )
    recording = {"times": TIMES, "values": values, "probe": "p", **keys}
    scheme = cablefx.Scheme(end=40, steps=40, tolerance=1e-6)
    return cablefx.fit(neuron, scheme, vary=vary, recordings=recording, starts=1)


@pytest.mark.parametrize(("noise", "is_determined"), [(3, True), (30, False)])
def test_wide_bounds_do_not_make_a_positive_key_determined(noise, is_determined):
    scatter = noise * np.random.default_rng(0).normal(size=len(TIMES))
    scatter -= CHARGING * (scatter @ CHARGING) / (CHARGING @ CHARGING)
    fit = fitted_soma({"parameters.a": [1e-6, 1e6]}, CHARGING + scatter)
    estimate = fit.parameters["parameters.a"]
    assert estimate.value == pytest.approx(1, rel=1e-2)
    assert estimate.determined == is_determined


@pytest.mark.parametrize(("high", "is_cut_off"), [(0.999, True), (2, False)])
def test_a_key_that_its_bound_cuts_off_is_not_determined(high, is_cut_off):
    fit = fitted_soma({"membrane.cm": [0.5, high]})
    estimate = fit.parameters["membrane.cm"]
    assert estimate.value == pytest.approx(min(high, 1), rel=1e-4)
    assert estimate.stderr < 0.01
    assert estimate.at_bound == is_cut_off
    assert estimate.determined != is_cut_off
    assert any("Widen it" in note for note in fit.notes) == is_cut_off


@pytest.mark.parametrize("count", [4, 7, 30])
def test_a_slope_under_white_noise_has_students_interval(count):
    """At a single instant correlated noise is an offset, so the slope sees only white noise."""
    x = np.linspace(-1, 1, count)
    y = np.random.default_rng(count).normal(size=count)
    line = stats.linregress(x, y)
    residuals = y - line.intercept - line.slope * x
    variance = covariance(np.column_stack([np.ones(count), x]), residuals, [np.zeros(count)])[1, 1]
    expected = stats.t.ppf(0.975, count - 2) * line.stderr
    assert 1.96 * np.sqrt(variance) == pytest.approx(expected, rel=1e-3)


def test_a_key_at_its_bound_never_narrows_the_interval_of_another():
    """A drift that only the bounded key could absorb stays in the fit, and moves the other."""
    times = np.linspace(0, 1, 200)
    jacobian = np.column_stack([np.ones(200), times - 0.5])
    residuals = 10 * jacobian[:, 1] + np.random.default_rng(0).normal(size=200)
    alone = covariance(jacobian[:, :1], residuals, [times])[0, 0]
    assert covariance(jacobian, residuals, [times])[0, 0] < alone / 2
    found = bounded_covariance(jacobian, residuals, [times], np.array([False, True]))
    assert found[0, 0] == pytest.approx(alone)


@pytest.mark.parametrize(("freedom", "critical"), [(1, 5.024), (2, 7.378)])
def test_an_excess_is_judged_by_chi_squared(freedom, critical):
    """The critical values are the tabulated ones for 2.5%."""
    assert is_decisive(1.01 * critical, freedom)
    assert not is_decisive(0.99 * critical, freedom)


def test_the_excess_of_a_line_without_its_slope_is_students_t_squared():
    x = np.linspace(-1, 1, 30)
    y = 0.4 * x + np.random.default_rng(1).normal(size=30)
    line = stats.linregress(x, y)
    design = np.column_stack([np.ones(30), x])
    best = Linearised(design, y - line.intercept - line.slope * x, [np.zeros(30)])
    score = line.slope / line.stderr * 1.96 / stats.t.ppf(0.975, 28)
    assert excesses(best, [y - y.mean()])[0] == pytest.approx(score**2, rel=3e-3)


def test_an_interval_follows_a_model_that_is_not_linear_in_its_key():
    """The trace is proportional to a, or to a², so the ends of one interval give the other's."""
    values = CHARGING + 3 * np.random.default_rng(0).normal(size=len(TIMES))
    plain = fitted_soma({"parameters.a": [0.6, 1.5]}, values).parameters["parameters.a"]
    assert plain.high - plain.value == pytest.approx(1.96 * plain.stderr, rel=0.03)
    squared = fitted_soma({"parameters.a": [0.7, 1.3]}, values, "a^2").parameters["parameters.a"]
    assert [squared.low**2, squared.high**2] == pytest.approx([plain.low, plain.high], rel=5e-3)


def test_an_interval_stays_inside_the_bounds():
    values = CHARGING + 30 * np.random.default_rng(0).normal(size=len(TIMES))
    estimate = fitted_soma({"parameters.a": [0.8, 1.1]}, values).parameters["parameters.a"]
    assert (estimate.low, estimate.high) == (0.8, 1.1)
    assert estimate.stderr > 0.2


@pytest.mark.parametrize(("baseline", "drift"), [("constant", 0), ("linear", -0.01)])
def test_a_baseline_is_fitted_along_with_the_rest(baseline, drift):
    values = CHARGING + 0.3 + drift * TIMES
    fit = fitted_soma({"membrane.cm": [0.5, 2]}, values, baseline=baseline)
    assert fit.parameters["membrane.cm"].value == pytest.approx(1, rel=1e-4)
    [trace] = fit.traces
    assert trace.fitted == pytest.approx(values, abs=1e-4)
    assert trace.baseline["offset"] == pytest.approx(0.3, abs=1e-4)
    assert trace.baseline.get("drift", 0) == pytest.approx(drift, abs=1e-5)
    assert fit.fits_within_noise is None
