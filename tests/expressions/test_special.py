"""Bessel functions, gammainc, sech and exprel, wherever a function can stand."""

import mpmath
import numpy as np
import pytest

from cablefx.expressions.calculus import NotDifferentiableError, derivative
from cablefx.expressions.intervals import enclose
from cablefx.expressions.limits import at_times, limit_at_zero
from cablefx.expressions.names import names_for
from cablefx.expressions.parse import parse
from cablefx.expressions.peaks import peak_times
from cablefx.expressions.switches import switching_times
from cablefx.expressions.tree import Node, apply, multiply
from cablefx.support.errors import InputError

REFERENCES = {
    "sech(x)": mpmath.sech,
    "exprel(x)": lambda x: mpmath.expm1(x) / x,
    "exprel(-x)": lambda x: -mpmath.expm1(-x) / x,
    "gammainc(0.4, x)": lambda x: mpmath.gammainc(0.4, 0, x) / mpmath.gamma(0.4),
    "besselj(0.5, 9 - x)": lambda x: mpmath.besselj(0.5, 9 - x),
} | {
    text: lambda x, kind=kind, order=order: getattr(mpmath, f"bessel{kind}")(order, x)
    for kind in "jyik"
    for text, order in [
        (f"{kind}0(x)", 0),
        (f"{kind}1(x)", 1),
        (f"{kind}v(-0.3, x)", -0.3),
        (f"bessel{kind}(2.5, x)", 2.5),
    ]
}


@pytest.mark.parametrize("text", REFERENCES)
def test_values_and_derivatives(text):
    x = np.array([1e-3, 0.7, 8.5])
    node = parse(text)
    with mpmath.workdps(40):
        step = mpmath.mpf("1e-12")
        left, middle, right = (
            np.array([REFERENCES[text](mpmath.mpf(point) + k * step) for point in x])
            for k in (-1, 0, 1)
        )
        expected = [middle, (right - left) / (2 * step), (right - 2 * middle + left) / step**2]
    for values, tolerance in zip(expected, (1e-12, 1e-11, 1e-11), strict=True):
        np.testing.assert_allclose(node.evaluate({"x": x}), values.astype(float), rtol=tolerance)
        node = derivative(node, "x")


@pytest.mark.parametrize("text", [*REFERENCES, "jv(4, x)", "jv(-3, x)", "yv(-2.4, x)", "iv(2, x)"])
def test_bounds_hold_every_sample(text):
    random = np.random.default_rng(0)
    low = random.uniform(-4, 12, 150)
    high = low + 10 ** random.uniform(-2, 1, 150)
    node = parse(text)
    least, most = enclose(node, {"x": (low, high)})
    values = node.evaluate({"x": np.linspace(low, high, 30)})
    slack = 1e-12 * np.abs(values)
    assert (np.isnan(values) | ((least <= values + slack) & (values - slack <= most))).all()


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("(1 - j0(t))/t^2", 1 / 4),
        ("(i0(t) - 1)/t^2", 1 / 4),
        ("t*k1(t)", 1),
        ("t*y1(1 - exp(-t))", -2 / np.pi),
        ("(exprel(t) - 1)/t", 1 / 2),
        ("(1 - sech(t))/t^2", 1 / 2),
        ("gammainc(2, t)/t^2", 1 / 2),
    ],
)
def test_limits_and_digits(text, limit):
    node = parse(text)
    assert limit_at_zero(node) == pytest.approx(limit, rel=1e-10)
    assert at_times(node, np.array([1e-13])) == pytest.approx(limit, rel=1e-10)


def test_switches_and_peaks():
    zeros = [float(mpmath.besseljzero(0, k)) for k in (1, 2)]
    assert switching_times(parse("j0(t) > 0"), 6, 10) == pytest.approx(zeros, rel=1e-13)
    assert np.abs(peak_times(parse("sech(1e7*(t - 0.3))"), 1, np.zeros(0)) - 0.3).min() < 1e-8


def test_a_parameter_may_share_a_name_with_a_function():
    names = names_for(1, 1, None, {"k1": "2*i0", "i0": "i0(0) + 2", "sech": 5})
    assert parse("k1*i0 + sech*sech(0)", names).value == 23


@pytest.mark.parametrize("text", ["besselj(x, 1)", "kv(101, x)", "gammainc(0, x)", "jv(x)"])
def test_wrong_orders_are_refused(text):
    with pytest.raises(InputError, match="Write"):
        parse(text)


def test_derivative_by_any_variable_holds_the_other_parts():
    node = multiply(parse("step(t - 1)*abs(x)"), apply("sin", Node("u")))
    assert derivative(node, "u").evaluate({"t": 2, "x": -3, "u": 1}) == pytest.approx(3 * np.cos(1))
    with pytest.raises(NotDifferentiableError, match="kinks"):
        derivative(node, "x")
