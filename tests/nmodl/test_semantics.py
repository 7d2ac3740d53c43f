"""What statements mean. Each kind was also compared with NEURON 9.0.2's compiled code."""

from pathlib import Path

import numpy as np
import pytest

from cablefx import InputError
from cablefx.nmodl.program import evaluated
from cablefx.nmodl.source import read_sources
from cablefx.nmodl.translation import NONSPECIFIC, translate

VOLTAGES = np.array([-80.0, -40.0, 20.0])
RETURN = "\nVERBATIM\nreturn 0;\nENDVERBATIM\n"
GATE = """STATE { m } ASSIGNED { minf }
INITIAL { rates(v) m = minf %s }
DERIVATIVE states { rates(v) m' = minf - m }
PROCEDURE rates(v) {
    TABLE minf %s FROM -60 TO 0 WITH 2
    %s
}"""
SOLVE = "SOLVE states METHOD cnexp\n"


def currents(lines, blocks):
    """The current that BREAKPOINT's `lines` give just after INITIAL, at `VOLTAGES` and 34 °C."""
    heading = "NEURON { SUFFIX own NONSPECIFIC_CURRENT i } ASSIGNED { v i q celsius }"
    Path("own.mod").write_text(f"{heading}\n{blocks}\nBREAKPOINT {{ {lines} }}\n")
    translation = translate("own", *read_sources(["own.mod"]))
    values = {f"own.{name}": np.array(x) for name, x in translation.declared.values.items()}
    values |= {"v": VOLTAGES, "celsius": np.array(34.0)}
    values |= translation.initial.evaluate(values, len(VOLTAGES))
    (current,) = evaluated([translation.dynamics.currents[NONSPECIFIC]], values)
    return np.broadcast_to(current, VOLTAGES.shape)


SETS_Q = "FUNCTION f() { q = 30 f = 1 }"
MEANINGS = {
    "precedence": ("i = -2^2 + 2^3^2 + 2^-1 + 7/2", "", 512),
    "&& skips its right side": ("q = 1 i = v > 0 && f() i = i + q", SETS_Q, [1, 1, 31]),
    "|| skips its right side": ("q = 1 i = v > 0 || f() i = i + q", SETS_Q, [31, 31, 2]),
    "a return inside ifs": (
        "p() i = q",
        f"PROCEDURE p() {{ q = 1 if (v > -70) {{ if (v > 0) {{ q = 7 }} else {{ q = 3 {RETURN} }}"
        "q = 2*q } q = q + 10 }",
        [11, 3, 24],
    ),
    "a return gives a function 0": (
        "i = f(v)",
        f"FUNCTION f(v) {{ f = 1 if (v > 0) {{ {RETURN} }} f = 2 }}",
        [2, 2, 0],
    ),
    "WHILE": ("LOCAL k k = 0 i = 0 WHILE (k < 3) { i = i + v k = k + 1 }", "", 3 * VOLTAGES),
    "a value kept until the temperature changes": (
        "if (last != celsius) { last = celsius q = 2*celsius } i = q",
        "LOCAL last",
        68,
    ),
    "a standard header": ("i = 1", "VERBATIM\n#include <math.h> /* exp */\nENDVERBATIM", 1),
    "the file's own units": (
        "i = F",
        "UNITS { (kC) = (kilocoulomb)\nF = (faraday) (kC) }",
        96.48533212,
    ),
    "powers of units": ("i = n", "UNITS { n = (liter) (micron3) }", 1e15),
    "an undeclared m0": ("i = m", "STATE { m START 0.4 } INITIAL { m = m0 + 0.3 }", 0.7),
    "a table's lines and ends": (SOLVE + "i = m", GATE % ("", "", "minf = v*v"), [3600, 1800, 0]),
    "a constant beside a table": (
        SOLVE + "i = m*q",
        GATE % ("", "", "q = celsius minf = 2"),
        68,
    ),
    "a table's unused side": (SOLVE + "i = m", GATE % ("", "", "q = v minf = q"), [-60, -40, 0]),
    "a table that depends on a state": (
        SOLVE + "i = minf",
        GATE % ("", "DEPEND m", "minf = m + 1"),
        2,
    ),
    "CONSERVE weighs by COMPARTMENT": (
        "SOLVE k METHOD sparse\ni = b",
        "STATE { a b } INITIAL { SOLVE k STEADYSTATE sparse }\n"
        "KINETIC k { COMPARTMENT 2 { a }\n~ a <-> b (3, 1)\nCONSERVE a + b = 1 }",
        0.6,
    ),
}


@pytest.mark.parametrize("name", MEANINGS)
def test_a_construct_means_what_it_does_in_neuron(name):
    lines, blocks, expected = MEANINGS[name]
    assert currents(lines, blocks) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("lines", "blocks", "words"),
    [
        (SOLVE + "i = m*q", GATE % ("", "", "q = v minf = 1"), "line 6: rates sets q, which its"),
        (SOLVE + "i = m", GATE % ("", "", "minf = m + 1"), "line 6: rates uses m, which changes"),
        (SOLVE + "i = m", GATE % ("q = 3", "", "minf = q"), "line 6: rates uses q, which changes"),
        ("m = m + 0.1*(v - m) i = m", "STATE { m }", "line 3: m depends on its own earlier value"),
        ("i = v WHILE (i < 0) { i = i + 1 }", "", "line 3: the turns of WHILE"),
        ("i = 0 WHILE (1) { }", "", "over 200,000 operations"),
        ("i = 1", "ASSIGNED { m' }", "line 2: m' is a derivative"),
        ("p(1) i = 1", "PROCEDURE p(m') { }", "line 2: an argument must be a plain name"),
        ("i = q", "BEFORE BREAKPOINT { q = v }", "line 2: BEFORE is not supported"),
        ("i = 1", "VERBATIM\n#define exp sin\nENDVERBATIM", "line 2: VERBATIM holds C code"),
    ],
)
def test_what_would_differ_from_neuron_is_refused(lines, blocks, words):
    with pytest.raises(InputError, match=words):
        currents(lines, blocks)
