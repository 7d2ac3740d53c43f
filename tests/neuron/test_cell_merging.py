"""Elements that span several of a file's points."""

import json
import shutil
from itertools import pairwise
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
from cells import cell
from helpers import DATA, changed, command, probes, refusal, shared, solve, succeed, summary, write
from scipy.integrate import quad
from worker import stopping_after

import cablefx
from cablefx.assembly.assemble import assemble
from cablefx.fem import quadrature
from cablefx.fem.cache import reuse
from cablefx.fem.space import Space
from cablefx.geometry.refine import refine
from cablefx.neuron import reconstruction
from cablefx.support.diagnostics import Diagnostics

RELEASED = DATA / "checkpoints" / "format-1"
X = np.linspace(0, 200, 41)
RADII = np.random.default_rng(1).uniform(0.7, 1.0, len(X))


def chain(points, radii):
    rows = enumerate(zip(points, radii, strict=True), 1)
    return "".join(f"{k} 3 {x} {y} 0 {r} {k - 1 or -1}\n" for k, ((x, y), r) in rows)


BEADED = chain([(x, 0) for x in X], RADII)


def neuron(text=BEADED, **keys):
    Path("cell.swc").write_text(text)
    return cablefx.Neuron("cell.swc", gamma=1, **keys)


def resistance(stop):
    """∫ dx / (π ρ²) from 0."""
    bounds = np.append(X[stop > X], stop)
    parts = (quad(lambda x: np.interp(x, X, RADII) ** -2, *ends)[0] for ends in pairwise(bounds))
    return sum(parts) / np.pi


def test_one_element_has_the_exact_matrices():
    problem = neuron(max_length=1000)
    mass, stiffness, _ = assemble(problem, reuse.space_of(problem), 1.0, Diagnostics()).system.terms
    whole = resistance(200)
    points, weights = np.polynomial.legendre.leggauss(6)
    x = X[:-1, None] + 2.5 * (1 + points)
    areas = np.pi * np.interp(x, X, RADII) * np.hypot(5, np.diff(RADII))[:, None] * weights
    share = np.vectorize(resistance)(x) / whole
    expected = [1e-5 * (areas * shape**2).sum() for shape in (1 - share, share)]
    np.testing.assert_allclose(np.sort(mass.matrix.diagonal()), np.sort(expected), rtol=1e-10)
    np.testing.assert_allclose(stiffness.matrix.diagonal(), 100 / 150 / whole, rtol=1e-10)


@pytest.mark.parametrize("degree", [1, 2, 4])
def test_probes_read_the_right_place_and_get_no_node(degree):
    # With no membrane to speak of, the voltage falls with the resistance from the stimulus.
    result = solve(
        cell(BEADED),
        mesh={"max_length": 70, "merge": True, "degree": degree},
        membrane={"rm": 1e15, "cm": 1e-9},
        time={"step": 1},
        stimulus=[{"at": {"point": 32}, "current": 0.1}],
        clamp=[{"at": {"point": 1}, "voltage": 0}],
        probes={"p": {"point": 8}, "between": [62.1, 0, 0], "beyond": {"point": 36}},
    )
    assert result.summary["cells"] == 3 + 1
    for name, x in (("p", 35), ("between", 62.1), ("beyond", 155)):
        assert result.probes[name][-1] == pytest.approx(0.1 * 1.5 * resistance(x), rel=1e-7)


def test_halving_keeps_the_area_the_radius_and_the_locations():
    coarse = neuron(max_length=70).build_domain()
    for domain in (coarse, refine(refine(coarse).domain).domain):
        area = sum(weights.sum() for _, weights in quadrature.samples(Space(domain, 1), 1))
        sides = np.pi * (RADII[1:] + RADII[:-1]) * np.hypot(5, np.diff(RADII))
        assert area == pytest.approx(sides.sum(), rel=1e-12)
        spot = domain.locator([62.1, 0, 0])
        found = domain.medium.variables(spot.cells, spot.reference[None])
        assert found["distance"].item() == pytest.approx(62.1, rel=1e-10)
        assert found["radius"].item() == pytest.approx(np.interp(62.1, X, RADII), rel=1e-10)


def test_a_jump_on_one_of_the_points_keeps_its_node():
    problem = neuron(max_length=1000, membrane={"spines": "1 + step(distance - 60)"})
    assert sorted(problem.build_domain().mesh.geometry.x[:, 0]) == [0, 60, 200]


def test_loops_are_not_drawn_as_points():
    square = [(0, 0), (10, 0), (10, 10), (0, 10)]
    domain = neuron(chain([*square * 3, (0, 0)], [1] * 13), max_length=40).build_domain()
    ends = domain.mesh.geometry.x[domain.mesh.geometry.dofmaps[0]]
    assert len(ends) == 3
    assert np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).min() > 0.1


def test_a_swelling_gets_a_node_and_no_weight_is_negative():
    radii = np.where(np.abs(X - 50) < 12, 5, 0.1)
    domain = neuron(chain([(x, 0) for x in X], radii), max_length=1000).build_domain()
    assert 1 < domain.cell_count < 10
    for halved in (domain, refine(domain).domain):
        assert all((weights > 0).all() for _, weights in quadrature.samples(Space(halved, 1), 12))


@pytest.mark.parametrize(
    ("keys", "cells"),
    [
        ({"source": "distance*t"}, 2),
        ({"merge": False}, 40),
        ({"degree": 2}, 40),
        ({"initial": {"basal": "x"}}, 40),
        ({"source": lambda x, t: x[0]}, 40),
        ({"membrane": {"rm": "1e4*radius"}}, 40),
        ({"initial": "x", "merge": True}, 2),
    ],
)
def test_points_keep_their_nodes_where_they_matter(keys, cells):
    assert neuron(max_length=100, **keys).build_domain().cell_count == cells


def test_a_new_mesh_reads_the_file_again_only_if_it_changed(monkeypatch):
    spy = Mock(wraps=reconstruction.read_tracing)
    monkeypatch.setattr(reconstruction, "read_tracing", spy)
    short = chain([(0, 0), (123, 0)], [1, 1])
    assert [neuron(short, max_length=h).build_domain().cell_count for h in (41, 123)] == [3, 1]
    assert spy.call_count == 1
    assert neuron(short.replace("123", "246"), max_length=123).build_domain().cell_count == 2


def test_merge_is_true_or_false():
    assert "mesh.merge: 'no' is neither" in refusal(cell(BEADED), mesh={"merge": "no"})


def test_a_large_cell_needs_few_unknowns():
    path = shared("swc/l5pc_with_axon.swc")
    assert 2000 < cablefx.Neuron(path, gamma=1).build_domain().cell_count < 4000


def test_a_released_checkpoint_keeps_its_mesh_through_a_second_stop():
    Path("out/checkpoint").mkdir(parents=True)
    shutil.copy(RELEASED / "neuron.h5", "out/checkpoint/state.h5")
    arguments = ("run", RELEASED / "neuron.toml", "--resume", "--output", "out")
    with stopping_after(40):
        assert command(*arguments).returncode == 75
    assert "resuming after step 40" in succeed(*arguments).stdout
    assert summary("out")["merged"] is False
    expected = np.loadtxt(RELEASED / "neuron.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(probes("out"), expected, rtol=0, atol=1e-10)


def test_a_finished_folder_is_read_back_on_its_own_mesh():
    case = cell(BEADED, time={"end": 0.1})
    succeed("run", write(changed(case, mesh={"merge": False})), "--output", "out")
    # As the release wrote it.
    stored = summary("out")
    del stored["merged"]
    for form in stored["identity"]:
        del form["mesh.merge"]
    Path("out/summary.json").write_text(json.dumps(stored))
    result = cablefx.solve(cablefx.load(write(case)), output="out", resume=True)
    assert len(result.u.x.array) == stored["dofs"] > solve(case).summary["dofs"]
    merged = cablefx.load(write(changed(case, mesh={"merge": True})))
    with pytest.raises(cablefx.InputError, match=r"mesh\.merge was False and is now True"):
        cablefx.solve(merged, output="out", resume=True)
