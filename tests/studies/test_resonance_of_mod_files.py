"""Impedance with mechanisms from .mod files, against closed forms and sinusoidal runs."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from cells import BALL_AND_STICK, cell
from helpers import ROOT, commands_on, shared, succeed, write
from resonance import AREA, HERTZ, REST, SOMA, admittance, impedance, logarithm, sinusoidal
from scipy.optimize import brentq

import cablefx

pytestmark = pytest.mark.skipif(not find_spec("neuron"), reason="needs the extra nmodl")

HEAD = """NEURON { SUFFIX h NONSPECIFIC_CURRENT i }
PARAMETER { g = 4e-4 }
ASSIGNED { v i dt }
FUNCTION inf(v) { inf = 1/(1 + exp((v + 80)/8)) }
FUNCTION tau(v) { tau = 40 + v/10 }
"""
SCHEME = """STATE { c q } INITIAL { c = 1 }
BREAKPOINT { SOLVE gate METHOD sparse i = g*q*(v + 30) }
KINETIC gate { ~ c <-> q (inf(v)/tau(v), (1 - inf(v))/tau(v)) %s }
"""
GATE = "STATE { q n } BREAKPOINT { SOLVE gate METHOD cnexp i = g*q*(v + 30) }\n"
STEPPED = "STATE { q } BREAKPOINT { SOLVE gate i = g*q*(v + 30) }\n"
WAYS_TO_WRITE_IH = {
    "with a counter": GATE + "DERIVATIVE gate { q' = (inf(v) - q)/tau(v) n' = q }",
    "conserved": SCHEME % "CONSERVE c + q = 1",
    "not conserved": SCHEME % "",
    "stepped": STEPPED + "PROCEDURE gate() { q = q + (1 - exp(-dt/tau(v)))*(inf(v) - q) }",
}
S = 2e-3j * np.pi * HERTZ


def compartment(mechanisms, kappa=1, **sections):
    membrane = {"rest": -75, "ra": 0.1, "reference_time": 1, "temperature": 34}
    model = {"gamma": kappa, "kappa": kappa}
    return cell(SOMA, model=model, membrane=membrane, mechanisms=mechanisms, **sections)


def of_text(text, name="h", **keys):
    Path(f"{name}.mod").write_text(text)
    return {name: {"file": f"{name}.mod", **keys}}


def error(found, per_area):
    return np.abs(logarithm(found) - np.log(1e-6 / (AREA * per_area))).max()


@pytest.mark.parametrize("way", WAYS_TO_WRITE_IH)
def test_ih_in_one_compartment(way):
    for kappa, memory in [(1, "membrane"), (0.7, "membrane"), (0.7, "none")]:
        mechanisms = of_text(HEAD + WAYS_TO_WRITE_IH[way], memory=memory)
        found = impedance(compartment(mechanisms, kappa))
        assert found.rest["p"] == pytest.approx(REST, abs=1e-6)
        assert error(found, admittance(S, kappa, memory)) < 1e-6


def test_the_ih_of_hay_et_al():
    def rates(v):
        return 0.00643 * (v + 154.9) / (np.exp((v + 154.9) / 11.9) - 1), 0.193 * np.exp(v / 33.1)

    def opened(v):
        return rates(v)[0] / sum(rates(v))

    v = brentq(lambda v: (v + 75) / 20000 + 2e-3 * opened(v) * (v + 45), -75, -45, xtol=1e-13)
    slope = opened(v + 1e-20j).imag / 1e-20
    ih = 2e-3 * (opened(v) + (v + 45) * slope / (1 + S / sum(rates(v))))
    given = {"file": str(shared("mod/hay2011/Ih.mod")), "parameters": {"gIhbar": 2e-3}}
    assert error(impedance(compartment({"Ih": given})), 1e-3 * S + 1 / 20000 + ih) < 1e-6


POOL = """NEURON { SUFFIX pool USEION ca READ ica WRITE cai }
ASSIGNED { ica } STATE { cai }
BREAKPOINT { SOLVE filling METHOD cnexp %s }
DERIVATIVE filling { cai' = -0.01*ica - %s*cai }
"""
CALCIUM = """NEURON { SUFFIX ca USEION ca READ eca WRITE ica }
ASSIGNED { v eca ica } BREAKPOINT { ica = 1e-5*(v - eca) }
"""


@pytest.mark.parametrize("least", [0, 0.01])
def test_a_pool_moves_its_reversal_unless_it_rests_at_a_bound(least):
    """The pool sees the current without its memory."""
    slope = 1000 * 8.314462618 * 307.15 / (2 * 96485.33212)

    def inward(v):
        return 1e-5 * (slope * np.log(2 / calcium(v)) - v)

    def calcium(v):
        free = brentq(lambda c: 1e-7 * (slope * np.log(2 / c) - v) - 0.02 * c, 1e-9, 1, xtol=1e-18)
        return max(free, least)

    v = brentq(lambda v: (v + 75) / 20000 - inward(v), -75, 0, xtol=1e-12)
    feedback = 0 if least else 1e-7 * slope / calcium(v) / (S + 0.02)
    pool = POOL % (f"if (cai < {least}) {{ cai = {least} }}", 0.02)
    found = impedance(compartment(of_text(pool, "pool") | of_text(CALCIUM, "ca"), 0.8))
    assert found.rest["p"] == pytest.approx(v, abs=1e-6)
    assert error(found, 1e-3 * S + S**0.2 * (1 / 20000 + 1e-5 / (1 + feedback))) < 1e-6


def adapting():
    """Calcium flows at rest, and opens potassium channels in the soma."""
    files = {n: {"file": str(ROOT / f"demos/mod/{n}.mod")} for n in ("calcium", "pool", "ahp")}
    files["pool"]["parameters"] = {"tau": 15, "free": 0.05}
    files["ahp"] |= {"regions": ["soma"], "memory": "none"}
    membrane = {"rest": -30, "rm": 5000, "temperature": 34}
    probes = {"tip": {"point": 5}}
    return cell(BALL_AND_STICK, membrane=membrane, mechanisms=files, probes=probes)


def test_a_calcium_activated_current_agrees_with_a_run():
    found = impedance(adapting(), [20])
    for name, rest, z in sinusoidal(adapting(), 20, 400, 0.1):
        assert found.rest[name] == pytest.approx(rest, abs=1e-3)
        assert abs(logarithm(found, name)[0] - np.log(z)) < 1e-3


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (GATE + "DERIVATIVE gate { q' = 1e-3 }", r"h\.q finds no steady value"),
        (GATE + "DERIVATIVE gate { q' = sin(t) - q }", r"h\.q depends on t"),
        (GATE + "DERIVATIVE gate { q' = 0.1*q - n n' = q }", "unstable even with v held"),
        (STEPPED + "PROCEDURE gate() { q = (q + inf(v))/2 }", r"h\.q depends on its earlier"),
    ],
)
def test_states_that_do_not_rest_are_refused(text, words):
    with pytest.raises(cablefx.InputError, match=words):
        impedance(compartment(of_text(HEAD + text)))


@pytest.mark.ranks
def test_any_number_of_ranks():
    case = write(adapting())
    succeed("impedance", case, "--output", "one")
    assert commands_on(3, [{"arguments": ["impedance", case, "--output", "three"]}]) == [[0, ""]]
    one, three = (
        np.loadtxt(f"{k}/impedance.csv", delimiter=",", skiprows=1) for k in ("one", "three")
    )
    assert three == pytest.approx(one, rel=1e-7)
