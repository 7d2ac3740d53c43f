"""Limits at t = 0, tiny times, and factors that are switched off."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cablefx.expressions.limits import at_times, limit_at_zero, precise_values
from cablefx.expressions.parse import parse
from cablefx.expressions.separate import separate

LIMITS = {
    "2 + t": 2,
    "(t > 0)*sin(t)/t": 0,
    "(1 - exp(-t))/t": 1,
    "1e-200*(1 - exp(-t))/t": 1e-200,
    "1e200*(sin(t) - t)/t^3": -1e200 / 6,
    "(1 - cos(t))/t^2": 0.5,
    "(sin(t) - t)*t^-3": -1 / 6,
    "(cos(t) - 1 + t^2/2 - t^4/24)/t^6": -1 / 720,
    "t*log(t)": 0,
    "t^0.05*log(t)": 0,
    "(1 - exp(-t^0.3))/t^0.3": 1,
    "(1 - exp(-t^0.02))/t^0.02": 1,
    "1/t - 1/sin(t)": 0,
    "1/t - 1/(exp(t) - 1)": 0.5,
    "(1 + t)^(1/t)": math.e,
    "log(1 + 2*t)/t": 2,
    "(sqrt(2 + t) - sqrt(2))/t": 8**-0.5,
    "sin(pi*(1 + t))/t": -math.pi,
    "(exp(-0.1*t) - 1 + t/10)/t^2": 0.005,
    "exp(-1/t)/t^1.5": 0,
    "t*sin(1/t)": 0,
    "min(t, 1)/t": 1,
    "max(0, t)/t": 1,
    "step(t)*sin(t)/t": 1,
    "(1 - mittag_leffler(-t^0.5, 0.5))/t^0.5": 1 / math.gamma(1.5),
}


@pytest.mark.parametrize("text", LIMITS)
def test_limits(text):
    assert float(limit_at_zero(parse(text))) == pytest.approx(LIMITS[text], rel=1e-10, abs=0)


@pytest.mark.parametrize(
    "text",
    ["1/t", "t^-0.01", "log(t)", "sin(1/t)", "(1 - cos(t))/t^3", "sqrt(t - 1)", "exp(exp(1/t))"],
)
def test_no_limit_is_invented(text):
    assert not np.isfinite(limit_at_zero(parse(text)))


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("(1 - exp(-t*x))/t", lambda x, y: x),
        ("(1 - cos(t*x*y))/t^2", lambda x, y: (x * y) ** 2 / 2),
        ("(sin(t*x) - t*x)/t^3 + y", lambda x, y: y - x**3 / 6),
        ("exp(-(x + y)^2/t)/sqrt(t)", lambda x, y: 0 * x),
    ],
)
def test_limits_and_tiny_times_in_space(text, limit):
    x, y = np.meshgrid(np.linspace(0, 2, 5), np.linspace(1, 2, 3))
    space = {"x": x, "y": y}
    assert_allclose(limit_at_zero(parse(text), space), limit(x, y), rtol=1e-11, atol=0)
    near = precise_values(parse(text), space | {"t": 1e-20})
    assert_allclose(near, limit(x, y), rtol=1e-11, atol=0)


@pytest.mark.parametrize(
    ("text", "series"),
    [
        ("(1 - exp(-t))/t", lambda t: 1 - t / 2 + t**2 / 6),
        ("(1 - cos(t))/t^2", lambda t: 1 / 2 - t**2 / 24),
        ("(sin(t) - t)/t^3", lambda t: t**2 / 120 - 1 / 6),
        ("(exp(t) - 1 - t)/t^2", lambda t: 1 / 2 + t / 6 + t**2 / 24),
        ("log(1 - exp(-t))", lambda t: np.log(-np.expm1(-t))),
        ("(1 + t)^(1/t)", lambda t: np.exp(np.log1p(t) / t)),
        ("(1 - exp(-t^0.3))/t^0.3", lambda t: -np.expm1(-(t**0.3)) / t**0.3),
    ],
)
def test_tiny_times_keep_their_digits(text, series):
    times = np.logspace(-40, -4, 73)
    assert_allclose(at_times(parse(text), times), series(times), rtol=1e-10, atol=0)


@pytest.mark.parametrize(
    "switch",
    [
        "step(t - 0.8)",
        "pulse(t, 0.8, 2)",
        "where(t > 0.8, t, 0)",
        "max(0, t - 0.8)",
        "max(t - 0.8, 0)^2",
        "(1 - step(0.8 - t))",
        "(step(t - 0.8) - step(t - 2))",
        "(1 + sign(t - 0.8))/2",
        "(1 - exp(-max(0, t - 0.8)))",
        "(x - x*step(0.8 - t))",
        "(1 - step(0.8 - t)*step(x))",
        "step(x - 2)",
    ],
)
@pytest.mark.parametrize(
    "rest", ["*(t - 0.8)/0.001*exp(-(t - 0.8)/0.001)*x", "*x/sqrt(t - 0.8)", "/step(t - 0.8)"]
)
def test_a_factor_that_is_off_makes_its_product_zero(switch, rest):
    node = parse(switch + rest)
    grid = {"t": np.linspace(0, 0.7, 15)[:, None], "x": np.linspace(0.1, 1, 4)}
    assert np.all(node.evaluate(grid) == 0)
    assert np.all(precise_values(node, grid) == 0)
    terms, inseparable = separate(node, lambda part: not np.any(part.evaluate(grid) > 200))
    products = [time.evaluate(grid) * space.evaluate(grid) for time, space in terms]
    assert np.all(sum(products) + inseparable.evaluate(grid) == 0)


def test_a_factor_that_is_on_hides_nothing():
    assert np.isnan(at_times(parse("step(t)*sqrt(t - 1)"), np.array([0.5]))).all()


def test_poles_that_cancel_are_not_separated():
    node = parse("((x + t)^2 - x^2)/t")
    assert separate(node, lambda _: True) == ([], node)
    assert len(separate(parse("x/sqrt(t) + y/t^0.3"), lambda _: True)[0]) == 2


def test_a_denominator_that_overflows_gives_zero():
    spike = parse("1 + 1e8/cosh(1e8*t - 3.1e7)^2")
    found = at_times(spike, np.array([0.1, 0.31, 0.9]))
    np.testing.assert_allclose(found, [1, 1 + 1e8, 1], rtol=1e-12, atol=0)
