"""How a reaction is read, and its values and slopes at the nodes."""

import math
from pathlib import Path

import numpy as np
import pytest
from helpers import CABLE, MESHES, changed, probes, refusal, solve, succeed, write

import cablefx
from cablefx.assembly.assemble import assemble
from cablefx.fem.cache import reuse
from cablefx.model.case import tables
from cablefx.model.meshes import Shape
from cablefx.support.diagnostics import Diagnostics

ROD = Shape(shape="interval", cells=4)
U = np.array([-1.5, -0.25, 0.5, 1, 2])


def system(reaction, **keys):
    return system_of(cablefx.Problem(ROD, gamma=0.6, reaction=reaction, **keys))


def system_of(problem):
    return assemble(problem, reuse.space_of(problem), 2.0, Diagnostics()).system


@pytest.mark.parametrize(
    ("given", "value", "slope"),
    [
        ("1 + u - u^3", lambda x: 1 + U - U**3, lambda x: 1 - 3 * U**2),
        ("x*sin(t)/t/u^2", lambda x: x / U**2, lambda x: -2 * x / U**3),
        ("u*abs(u)", lambda x: U * abs(U), lambda x: 2 * abs(U)),
        ("(u > 0)*log(u)", lambda x: (U > 0) * np.log(abs(U)), lambda x: (U > 0) / U),
        (np.sin, lambda x: np.sin(U), lambda x: np.cos(U)),
        (lambda u: math.exp(u), lambda x: np.exp(U), lambda x: np.exp(U)),
        (lambda u, x: u * x[0], lambda x: U * x, lambda x: x),
        (lambda u, t: u * (t + 2), lambda x: 2 * U, lambda x: 2),
        (lambda u, x, t: u * (x[0] + t), lambda x: U * x, lambda x: x),
    ],
)
def test_values_and_slopes(given, value, slope):
    found = system(given)
    x = found.space.x[:, 0]
    np.testing.assert_allclose(found.reaction.value(U, 0.0), value(x), rtol=1e-12)
    np.testing.assert_allclose(found.reaction.derivative(U, 0.0), slope(x), rtol=1e-6)


@pytest.mark.parametrize(("given", "limit"), [("u*log(u)", 0), ("(exp(t*u) - 1)/u", 1.5)])
def test_a_limit_serves_at_zero(given, limit):
    assert system(given).reaction.value(np.zeros(5), 1.5) == pytest.approx(limit)


def test_terms_without_u_are_ordinary_sources():
    source = "t^-0.5 + pulse(t, 0.31, 0.32)*x"
    assert not system(source).mechanisms
    apart = solve(CABLE, model={"reaction": "-u^3", "source": f"2*({source})"})
    joined = solve(CABLE, model={"reaction": f"2*({source} - u^3/2)"})
    np.testing.assert_allclose(joined.probes["p"], apart.probes["p"], atol=1e-10)
    assert not any("jumps" in note for note in joined.summary["notes"])


@pytest.mark.parametrize(
    ("factor", "jumps"), [("step(t - 0.5)", 1), ("step(t - 0.5)*(t - 0.5)", 0)]
)
def test_a_jump_in_time_earns_a_warning(factor, jumps):
    notes = solve(CABLE, model={"reaction": f"u*{factor}"}).summary["notes"]
    assert sum("jumps at t = 0.5," in note for note in notes) == jumps


def test_a_manufactured_source_still_separates():
    assert not system("u - u^3", source="manufactured", exact="t^2*sin(x) + x").varying


def test_the_capacity_does_not_multiply_the_reaction():
    model = {"gamma": 1, "mu": 0, "capacity": 4, "initial": 1, "reaction": "-u^2"}
    found = solve(CABLE, model=model, boundary={"rest": {"gradient": 0}}, time={"steps": 40})
    assert found.probes["p"][-1] == pytest.approx(1 / (1 + 1 / 4), rel=1e-4)


def test_on_a_neuron_it_is_a_current_per_area_in_the_voltage():
    def voltage(**keys):
        cell = cablefx.Neuron(
            MESHES / "rallpack1.swc", gamma=1, max_length=100, probes={"p": {"point": 1}},
            stimuli={"at": {"point": 1}, "current": 0.01}, **keys,
        )  # fmt: skip
        return cablefx.solve(cell, cablefx.Scheme(10, 20)).probes["p"]

    # 1 mV across 20,000 Ω cm² drives 5e-7 nA/µm².
    found = voltage(membrane={"rm": 20000, "rest": -65}, reaction="-5e-7*(u + 65)")
    np.testing.assert_allclose(found, voltage(membrane={"rm": 10000, "rest": -65}), atol=1e-6)


def test_each_region_gets_its_own_area():
    def current(**keys):
        found = system_of(cablefx.Neuron(MESHES / "branched-cell.swc", gamma=1, **keys))
        if reaction := found.reaction:
            return (reaction.mass @ reaction.value(np.full(found.space.owned, 3.0), 0.0)).sum()
        return found.load_vectors().sum()

    expected = current(source={"soma": 9, "default": "3*radius"})
    assert current(reaction={"soma": "u^2", "default": "u*radius"}) == pytest.approx(expected, 1e-4)
    expected = current(source={"soma": 9, "default": 3})
    assert current(reaction={"soma": "u^2", "default": "u"}) == pytest.approx(expected, 1e-10)


def test_refusals():
    assert "Rename parameters.u" in refusal(CABLE, model={"reaction": "u^2"}, parameters={"u": 1})
    assert "model.reaction: in 'v^2': unknown name" in refusal(CABLE, model={"reaction": "v^2"})
    for function, words in [
        (lambda u: u * u.mean(), "no sum, mean or norm"),
        (lambda x, u: u, r"must be f\(u\)"),
        (lambda u: u.missing, "the function failed"),
        (lambda u: 1j * u, "one real value"),
    ]:
        with pytest.raises(cablefx.InputError, match=f"model.reaction: .*{words}"):
            system(function)
    case = changed(CABLE, model={"reaction": "-t*u^3"}, stimulus=[{"at": [0.5], "current": 1}])
    with pytest.raises(cablefx.InputError, match=r"model\.reaction: a term with u depends on t"):
        cablefx.impedance(cablefx.load(write(case)))


def test_the_key_is_saved_only_where_it_is_given():
    path = write(changed(CABLE, model={"initial": "u*x"}, parameters={"u": 1}))
    assert "reaction" not in tables(cablefx.load(path))["model"]
    path = write(changed(CABLE, model={"initial": "x"}))
    succeed("run", path, "--set", "model.reaction=u - u^3", "--output", "out")
    assert 'reaction = "u - u^3"' in Path("out/case.toml").read_text()
    again = cablefx.solve(cablefx.load("out/case.toml"))
    np.testing.assert_allclose(again.probes["p"], probes("out")[:, 1], atol=1e-12)


def test_another_function_cannot_resume_a_run():
    def run(function):
        problem = cablefx.Problem(ROD, gamma=0.6, initial="x", reaction=function)
        return cablefx.solve(problem, cablefx.Scheme(1, 4), output="out", resume=True)

    run(lambda u: -(u**3))
    run(lambda u: -u * u * u)
    with pytest.raises(cablefx.InputError):
        run(lambda u: -2 * u**3)
