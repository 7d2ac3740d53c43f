"""Changing and reading the keys of a case that is already loaded, or was made in Python."""

from dataclasses import replace

import pytest
from dolfinx.mesh import create_unit_interval
from mpi4py import MPI

import cablefx
from cablefx.case.changes import changed
from cablefx.case.keys import canonical, value_of
from cablefx.model.case import Case
from cablefx.support.errors import InputError

CELL = """
[model]
gamma = 0.8
[Parameters]
a = 2
Tau = "10*a"
[mesh]
file = "cell.swc"
[membrane]
rm = "1000*Tau"
cm = { Soma = 2, default = 1 }
[time]
end = "5*a"
steps = 10
[stimulus]
at = "soma"
current = "a/10"
[[clamp]]
at = { point = 2 }
voltage = "-65 + t"
"""


@pytest.fixture
def loaded(tmp_path):
    (tmp_path / "cell.swc").write_text("1 1 0 0 0 5 -1\n2 3 50 0 0 1 1\n")
    (tmp_path / "case.toml").write_text(CELL)
    case = cablefx.load(tmp_path / "case.toml")
    for file in tmp_path.iterdir():
        file.unlink()
    return case


def test_values_computed_from_a_parameter_follow_it(loaded):
    case = changed(changed(loaded, {"a": 3}), {"stimulus[0].current": "a/5"})
    assert (case.problem.membrane.rm, case.scheme.end) == (30000, 15)
    assert value_of(case, "stimulus.current") == 0.6
    assert changed(loaded, {"gamma": 0.5}).problem.membrane.rm == 20000


def test_what_was_replaced_after_loading_stays(loaded):
    case = replace(loaded, scheme=cablefx.Scheme(end=1, step=0.5))
    case = changed(changed(case, {"a": 3}), {"a": 4, "time.steps": 8})
    assert (case.scheme.end, case.scheme.count, case.problem.membrane.rm) == (1, 8, 40000)
    case = changed(replace(loaded, problem=replace(loaded.problem, gamma=0.3)), {"ra": 90})
    assert (case.problem.gamma, case.problem.membrane.ra) == (0.3, 90)


@pytest.mark.parametrize(
    ("key", "spelled", "value"),
    [
        ("Model.Kappa", "model.kappa", 0.8),
        ("Tau", "parameters.Tau", 20),
        ("membrane.cm.soma", "membrane.cm.Soma", 2),
        ("ra", "membrane.ra", 150),
        ("membrane.reference_time", "membrane.reference_time", 20),
        ("stimulus.0.current", "stimulus[0].current", 0.2),
    ],
)
def test_a_key_is_read_and_set(loaded, key, spelled, value):
    for case in (loaded, Case(loaded.problem, loaded.scheme)):
        assert (canonical(case, key), value_of(case, key)) == (spelled, value)
        assert value_of(changed(case, {spelled: 0.25}), key) == 0.25


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("membrane.rn", "has no 'rn'"),
        ("gama", "Did you mean 'gamma'"),
        ("time.steps", "whole numbers"),
        ("membrane.cm", "as in membrane.cm.Soma"),
        ("clamp.voltage", "under .parameters."),
        ("stimulus[1].current", "1 entries"),
        ("mesh.max_length", "no value"),
    ],
)
def test_a_key_that_is_no_number_is_refused(loaded, key, words):
    with pytest.raises(InputError, match=words):
        value_of(loaded, key)


def test_a_problem_keeps_its_mesh_and_functions():
    mesh = create_unit_interval(MPI.COMM_SELF, 4)
    problem = cablefx.Problem(mesh, gamma=0.5, initial=lambda x: x[0], parameters={"a": 1})
    case = Case(problem, cablefx.Scheme(1, 4))
    other = changed(case, {"model.mu": 3, "a": 2, "mesh.degree": 2}).problem
    assert (other.mu, other.parameters, other.degree) == (3, {"a": 2}, 2)
    assert other.mesh is mesh
    assert other.initial is problem.initial
    for key in ("model.nu", "mesh.cells", "membrane.rm"):
        with pytest.raises(InputError, match="unknown key"):
            changed(case, {key: 1})
