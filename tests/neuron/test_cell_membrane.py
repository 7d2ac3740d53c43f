"""Regions that are left out, and a membrane that varies over the cell."""

from pathlib import Path

import numpy as np
import pytest
from cells import CHAIN, CYLINDER, cell
from helpers import refusal, solve
from scipy.integrate import solve_ivp

import cablefx
from cablefx.assembly.assemble import assemble
from cablefx.fem.cache import reuse
from cablefx.neuron.reconstruction import interpret
from cablefx.neuron.swc import parse_swc
from cablefx.support.diagnostics import Diagnostics

# A sphere, a dendrite, and an axon without radii that carries a piece of type 7.
WITH_AXON = (
    "1 1 0 0 0 8 -1\n2 3 10 0 0 1 1\n3 3 110 0 0 1 2\n"
    "4 2 -10 0 0 0 1\n5 2 -60 0 0 0 4\n6 7 -90 0 0 1 5\n"
)
STEADY = {"end": 600, "step": 3}
BRIEF = {"end": 0.1, "step": 0.05}


def assembled(text=CYLINDER, **keys):
    Path("cell.swc").write_text(text)
    neuron = cablefx.Neuron("cell.swc", gamma=1, **keys)
    diagnostics = Diagnostics()
    return assemble(neuron, reuse.space_of(neuron), 1.0, diagnostics), " ".join(
        diagnostics.warnings
    )


def test_omit_takes_what_hangs_on_a_region():
    done, warnings = assembled(WITH_AXON, omit="Axon", membrane={"rm": {7: 1, "default": 2e4}})
    assert done.measure == pytest.approx(np.pi * (256 + 200))
    assert "line 6: mesh.omit also leaves out" in warnings


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"probes": {"p": {"point": 6}}}, "point 6 is on a part that mesh.omit leaves out"),
        ({"probes": {"p": [-12, 0, 0]}}, "is on a part that mesh.omit leaves out"),
        ({"mesh": {"omit": ["soma"]}}, "the whole cell hangs on region soma"),
        ({"mesh": {"omit": ["axons"]}}, "mesh.omit: the mesh has no region 'axons'"),
        ({"mesh": {"omit": [True]}}, "is no region"),
        ({"membrane": {"rm": "100*(50 - distance)"}}, "membrane.rm: it is -50 in region basal"),
        ({"membrane": {"spines": "1 + t"}}, "only on distance, radius"),
        ({"model": {"exact": "distance"}}, "model.exact"),
    ],
)
def test_refusals(sections, message):
    assert message in refusal(cell(WITH_AXON, mesh={"omit": ["axon"]}), **sections)


def test_steady_state_of_a_varying_cable():
    def slopes(s, state):  # Of the voltage in mV and the axial current in nA.
        leak = 2 * np.pi * 1e-2 * (1 + s / 400) * (1 + s / 300) / 20000
        return [-state[1] * (150 + s / 4) / (100 * np.pi), -leak * state[0]]

    voltage, current = solve_ivp(slopes, (600, 0), [1, 0], rtol=1e-10, atol=1e-14).y[:, -1]
    membrane = {
        "rm": {"basal": "20000/(1 + distance/a)"},
        "ra": "150*radius + distance/4",
        "spines": "1 + distance/300",
    }
    result = solve(cell(CYLINDER, membrane=membrane, parameters={"a": 400}, time=STEADY))
    assert result.probes["p"][-1] == pytest.approx(0.1 * voltage / current, rel=1e-4)


def test_spines_scale_both_matrices_and_are_assembled_once():
    keys = {"membrane": {"spines": "1 + distance/a"}, "parameters": {"a": 300}}
    done, warnings = assembled(**keys)
    mass, _, leak = done.system.terms
    assert leak.matrix is mass.matrix
    assert leak.factor == pytest.approx(1 / 20)
    assert mass.matrix.petsc.getRowSum().sum() == pytest.approx(2e-5 * 1200 * np.pi)
    assert done.measure == pytest.approx(1200 * np.pi)
    assert (done.inputs.material.reference_time, warnings) == (20, "")
    assert assembled(**keys)[0].system.mass is done.system.mass
    other, _ = assembled(**keys | {"parameters": {"a": 600}})
    total = other.system.terms[0].matrix.petsc.getRowSum().sum()
    assert total == pytest.approx(1.5e-5 * 1200 * np.pi)


@pytest.mark.parametrize("spines", ["where(distance > 61.3, 2, 1)", "1 + step(distance - 61.3)"])
def test_a_jump_is_placed_exactly(spines):
    done, _ = assembled(max_length=50, membrane={"spines": spines})
    total = done.system.terms[0].matrix.petsc.getRowSum().sum()
    assert total == pytest.approx(2e-5 * np.pi * (1200 - 61.3), rel=1e-10)


def test_reference_time_is_capacitance_over_leak():
    done, _ = assembled(membrane={"rm": "30000/(1 + distance/600)"})
    assert done.inputs.material.reference_time == pytest.approx(20)


def test_distance_is_from_the_middle_of_the_soma():
    morphology, _ = interpret(parse_swc(CHAIN + "4 3 0 -30 0 1 1\n5 3 0 70 0 1 3\n"))
    distances = dict(
        zip(morphology.tree.ids, morphology.distances[morphology.node_of_point], strict=True)
    )
    assert distances == pytest.approx({1: 10, 2: 6, 3: 10, 4: 40, 5: 60})


@pytest.mark.parametrize(("parameters", "expected"), [({}, 601), ({"distance": 5}, 6)])
def test_initial_value_in_distance_unless_a_parameter_has_the_name(parameters, expected):
    model = {"initial": "distance + radius", "source": "1e-9*exp(-t - distance/50)"}
    case = cell(CYLINDER, model=model, parameters=parameters, probes={"p": {"point": 2}})
    assert solve(case, time=BRIEF).probes["p"][0] == pytest.approx(expected)


def test_a_narrow_feature_gets_a_warning():
    _, warnings = assembled(max_length=20, membrane={"cm": "1 + 99*(abs(distance - 104) < 0.5)"})
    assert "membrane.cm has a feature near (110, 0, 0)" in warnings
