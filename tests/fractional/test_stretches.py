"""Work on a long run is done in pieces, and no result shows where they meet."""

import numpy as np
import pytest
from references import weights_by_series
from scipy.signal import fftconvolve

from cablefx.expressions.parse import parse
from cablefx.expressions.switches import is_staircase, switching_times
from cablefx.fractional import stretches
from cablefx.fractional.averages import staircase_integrals, step_integrals
from cablefx.fractional.circle import Circle
from cablefx.fractional.convolution import convolve
from cablefx.fractional.foresight import foresight
from cablefx.fractional.weights import Formula


@pytest.mark.parametrize(
    ("text", "expected"),
    [("2*(t > 0.3)*(3*t <= 2) - 1", True), ("t*(t > 0.3)", False), ("sin(9*t) > 0", False)],
)
def test_a_staircase_has_t_in_its_edges_alone(text, expected):
    assert is_staircase(parse(text, {})) is expected


@pytest.mark.parametrize("edge", [1e-9, 0.3, 0.999])
def test_an_edge_is_found_to_the_last_digit(edge):
    assert switching_times(parse(f"t < {edge}", {}), 1.0, 10).tolist() == [edge]
    assert switching_times(parse(f"t < {edge} + 1", {}), 1.0, 10).size == 0


def test_the_averages_of_a_staircase_are_the_areas_under_the_hats():
    def pulse(t):
        return 4.0 * ((t > 0.15) & (t < 0.3))

    found = staircase_integrals(pulse, 0.1, 5, np.array([0.15, 0.3])).averages()
    np.testing.assert_allclose(found, [0, 0.5, 3.5, 2, 0], rtol=0, atol=1e-14)


@pytest.mark.parametrize("length", [5, 7, 8])
def test_averages_and_foresight_do_not_depend_on_the_stretches(length, monkeypatch):
    breaks = np.array([0.0702, 0.1391, 0.1393, 0.1395, 0.1397, 0.1504])

    def function(t):  # One jump is not announced.
        return np.sin(9 * t) + np.searchsorted(breaks, t) + 0.2 * (t > 0.245)

    def results():
        integrals = step_integrals(function, 0.01, 40, breaks)
        return integrals.averages(), foresight(function, 0.01, integrals, breaks)

    monkeypatch.setattr("cablefx.fractional.averages._LEAST_PANELS", 40)
    averages, foreseen = results()
    monkeypatch.setattr(stretches, "_STEPS_AT_ONCE", length)
    in_pieces, foreseen_in_pieces = results()
    assert {7, 13, 15, 24} <= set(foreseen.steps)
    assert foreseen_in_pieces.steps.tolist() == foreseen.steps.tolist()
    np.testing.assert_allclose(foreseen_in_pieces.values, foreseen.values, rtol=0, atol=1e-10)
    np.testing.assert_allclose(in_pieces, averages, rtol=0, atol=1e-10)


@pytest.mark.parametrize("length", [2, 7])
@pytest.mark.parametrize(
    ("family", "alpha", "theta"), [("fbt", 0.4, 0.3), ("fbn", 0.7, -0.5), ("fbt", 1, 0)]
)
def test_the_weights_go_on_from_stretch_to_stretch(family, alpha, theta, length, monkeypatch):
    monkeypatch.setattr(stretches, "_STEPS_AT_ONCE", length)
    expected = weights_by_series(family, alpha, theta, 22).astype(float)
    found = Formula(alpha, theta, family).weights(22)
    np.testing.assert_allclose(found, expected, rtol=1e-13, atol=1e-17)


@pytest.mark.parametrize(("count", "length"), [(100, 90), (20_000, 20_000), (70_000, 65_536)])
def test_the_pieces_of_a_transform_make_up_numpys(count, length):
    circle = Circle(count)
    sequence = np.random.default_rng(0).normal(size=length)
    expected = np.fft.rfft(sequence * np.exp(-np.arange(length) / count), circle.size)
    pieces = list(circle.transform(sequence))
    every = np.arange(len(expected))
    np.testing.assert_allclose(sum(p.at(every) for p in pieces), expected, rtol=0, atol=1e-11)
    starts = circle.graded(1.25, both_ends=True)
    sums = np.add.reduceat(np.abs(expected), starts)
    np.testing.assert_allclose(sum(p.arc_sums(starts) for p in pieces), sums, rtol=1e-12)


def test_a_long_convolution_matches_scipys():
    kernel, sequence = np.random.default_rng(0).normal(size=(2, 60_000))
    sequence[:500] = sequence[40_000:] = 0
    found = convolve(kernel, sequence)
    assert not found[:500].any()
    np.testing.assert_allclose(found, fftconvolve(kernel, sequence)[:60_000], rtol=0, atol=1e-11)
