"""Reactions keep to their branch, keep the mesh's order at a jump, and name why they fail."""

import numpy as np
import pytest
from references import invert

import cablefx
from cablefx.model.meshes import Shape

SEALED = {"rest": {"gradient": 0}}
HELD = {"rest": {"value": 1}}


def run(reaction, end, steps, *, cells=2, degree=1, at=(0.5,), start="averaged", **keys):
    keys = {"gamma": 1, "mu": 0, "initial": 1, "boundary": SEALED} | keys
    mesh = Shape(shape="interval" if len(at) == 1 else "rectangle", cells=cells)
    problem = cablefx.Problem(mesh, degree=degree, reaction=reaction, probes={"p": at}, **keys)
    return cablefx.solve(problem, cablefx.Scheme(end, steps, start=start))


@pytest.mark.parametrize(
    "reaction",
    [
        "-5*u/(0.001 + u)",
        "-5*u*abs(u)/(0.001 + u)^2",
        lambda u: -5 * u / (0.001 + u),
        lambda u, x: -5 * u / (0.001 + u) * (1 + x[0] / 9),
    ],
)
def test_uptake_stops_short_of_its_pole(reaction):
    found = run(reaction, 1, 30).probes["p"]
    assert found.min() > -0.001
    assert found[-1] == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("reaction", ["1/(1 - u)", "1/(1 - u)^2", lambda u: (1 - u) ** -2.0])
def test_a_solution_that_ends_at_a_pole_stops(reaction):
    with pytest.raises(cablefx.RunError, match=r"model\.reaction"):
        run(reaction, 2, 15, initial=0)


@pytest.mark.parametrize(
    "reaction", ["u - u^3", "u*(1 - u)*(u - 0.4)", "-5*u^2", lambda u: u - u**3]
)
def test_a_long_step_is_not_thrown_over_an_equilibrium(reaction):
    with pytest.raises(cablefx.RunError, match="shorter steps"):
        run(reaction, 3, 3, initial=30)


def test_a_source_may_carry_u_over_an_equilibrium():
    found = run("u - u^3", 10, 40, source=-6).probes["p"]
    assert found[-1] == pytest.approx(-2)


@pytest.mark.parametrize(
    ("reaction", "at"),
    [
        ("-20*u*(x < 0.5)", (0.9,)),
        ("where(x < 0.5, -20*u, 0)", (0.9, 0.5)),
        (lambda u, x: -20 * u * (x[0] < 0.5), (0.9,)),
    ],
)
def test_a_jump_in_space_keeps_the_order_of_the_mesh(reaction, at):
    def transform(s):
        import mpmath

        a, b = mpmath.sqrt(s**0.5 + 20), s**0.25
        gap = 1 / s - s**-0.5 / a**2
        weight = mpmath.cosh(b / 2) + b * mpmath.sinh(b / 2) / (a * mpmath.tanh(a / 2))
        return 1 / s - gap * mpmath.cosh(b / 10) / weight

    found = run(reaction, 0.5, 50, cells=8, degree=2, at=at, gamma=0.5, form="caputo")
    assert found.probes["p"][-1] == pytest.approx(invert(transform, 0.5), abs=1e-4)


@pytest.mark.parametrize(
    ("reaction", "initial", "rest"),
    [("-sqrt(u)", 1, 0), ("-u^0.2", 1, 0), ("sqrt(1 - u)", 0, 1), (lambda u: -np.sqrt(u), 1, 0)],
)
def test_a_root_reaches_its_zero_and_stays(reaction, initial, rest):
    assert run(reaction, 3, 30, initial=initial).probes["p"][-3:] == pytest.approx(rest, abs=1e-4)


@pytest.mark.parametrize(
    "reaction", ["-192*sqrt(u)", lambda u: -192 * np.sqrt(u), "-192*sqrt(u)*(x < 2)"]
)
@pytest.mark.parametrize(("x", "steady"), [(0.125, 1 / 16), (0.5, 0)])
def test_a_dead_core(reaction, x, steady):
    """The steady state is (1 - 4x)⁴ up to x = 1/4."""
    found = run(reaction, 0.2, 20, cells=48, at=(x,), boundary=HELD)
    assert found.probes["p"][-1] == pytest.approx(steady, abs=2e-3)


def test_a_sink_may_not_drain_u_out_of_the_domain():
    with pytest.raises(cablefx.RunError, match="not defined beyond u = 0"):
        run("-sqrt(u)", 3, 30, source=-0.5)


def test_a_front_that_the_mesh_does_not_resolve_is_named():
    front = {"cells": 100, "diffusivity": 1e-5, "initial": "x < 0.3"}
    with pytest.raises(cablefx.RunError, match="refine the mesh"):
        run("u*(1 - u)", 10, 100, **front)
    assert any("undershoots" in note for note in run("u*(1 - u)", 1, 10, **front).summary["notes"])
