"""Data inside a mechanism get the checks that all other data get."""

from pathlib import Path

import numpy as np
import pytest
from dolfinx.mesh import create_unit_interval
from helpers import CABLE, changed, command, probes, solve, succeed, summary, write
from mpi4py import MPI

import cablefx

ROD = changed(CABLE, model={"gamma": 1, "mu": 0, "initial": 1}, boundary={"rest": {"gradient": 0}})
AXON = {
    "model": {"gamma": 1},
    "mesh": {"file": "axon.swc"},
    "time": {"end": 3, "step": 0.025},
    "stimulus": [{"at": {"point": 1}, "current": 1}],
    "probes": {"p": {"point": 1}},
}


@pytest.fixture(autouse=True)
def _axon(_in_a_fresh_folder):
    Path("axon.swc").write_text("1 3 0 0 0 1 -1\n2 3 500 0 0 1 1\n")


def notes(case, **sections):
    return " ".join(solve(case, **sections).summary["notes"])


@pytest.mark.parametrize(
    ("reaction", "word"),
    [
        ("-1000*u*exp(-((x - 0.505)/0.0003)^2)", "too thin"),
        ("u*(1 - u) - 1e4*sqrt(1.1 - u)*(abs(x - 0.3) < 1e-4)", "too thin"),
        ("-100*u*exp(-((t - 0.512)/0.001)^2)", "too narrow"),
        ("-u*cos(40*pi*t)", "too fast"),
        ("-u*cos(40*pi*t*(1 + x/100))", "too fast"),
        (lambda u, x: -1000 * u * np.exp(-(((x[0] - 0.505) / 0.0003) ** 2)), "too thin"),
        (lambda u, t: -u * np.cos(40 * np.pi * t), "too fast"),
        (lambda u, x, t: -u * x[0] * np.cos(40 * np.pi * t), "too fast"),
        ("-u*x*cos(t)", None),
        (lambda u, x, t: -u * x[0] * t, None),
    ],
)
def test_features_inside_a_reaction_are_named(reaction, word):
    mesh = create_unit_interval(MPI.COMM_WORLD, 16)
    problem = cablefx.Problem(mesh, gamma=1, mu=0, initial=1, reaction=reaction)
    said = " ".join(cablefx.solve(problem, cablefx.Scheme(1, 20)).summary["notes"])
    assert ("model.reaction" in said and word in said) if word else not said


def test_a_brief_synapse_is_named():
    synapse = {"at": {"point": 2}, "reversal": 0, "conductance": "exp(-((t - 1.01)/0.001)^2)"}
    assert "synapse[0].conductance has a pulse" in notes(AXON, synapse=[synapse])


def test_a_mechanism_without_effect_is_named():
    far = {"x": {"conductance": "0.1*(distance > 600)", "reversal": 0}}
    assert "channels.x lies on no membrane" in notes(AXON, channels=far)
    assert not notes(AXON, channels={"x": {"conductance": 0, "reversal": 0}})
    late = {"at": {"point": 2}, "reversal": 0, "times": [3, 50], "weight": 1, "decay": 2}
    assert "synapse[0].times: no event falls in the run" in notes(AXON, synapse=[late])


SHUNT = {"conductance": 0.4, "reversal": -65, "gates": {"n": {"power": 2, "steady": 0.5, "tau": 1}}}


def test_the_default_mesh_allows_for_channels_that_are_open_at_rest():
    result = solve(AXON, channels={"shunt": SHUNT}, membrane={"rm": 2e4, "ra": 100})
    length_constant = np.sqrt(1e-4 / (2 * 100 * (0.1 + 5e-5)))  # In cm.
    resistance = 100 * length_constant / (np.pi * 1e-8) / 1e6
    assert result.probes["p"][-1] + 65 == pytest.approx(resistance, rel=3e-4)


def test_a_run_whose_mesh_ignored_its_channels_resumes_on_that_mesh(monkeypatch):
    path = write(changed(AXON, channels={"shunt": SHUNT}))
    with monkeypatch.context() as earlier:
        earlier.setattr(cablefx.Neuron, "sizes_elements_by_channels", False)
        succeed("run", path, "--output", "whole")
        stop = command("run", path, "--output", "out", "--set", "checkpoint.walltime=0.001s")
    assert stop.returncode == 75
    succeed("run", path, "--output", "out", "--resume")
    np.testing.assert_allclose(probes("out"), probes("whole"), rtol=1e-12)
    succeed("run", path, "--output", "new")
    assert summary("new")["dofs"] > summary("out")["dofs"]
