"""Results from Python: kept in memory, written to a folder, and resumed."""

import os
from pathlib import Path

import numpy as np
import pytest
from dolfinx import mesh
from helpers import CABLE, MESHES, changed, probes, python, succeed, summary, write
from mpi4py import MPI

import cablefx
from cablefx import InputError, Neuron, Problem, Scheme
from cablefx.fem.cache import keeping
from cablefx.solver.stepping.simulation import Simulation

CASE = changed(CABLE, model={"initial": "x < 0.5", "exact": "x*t"}, checkpoint={"every": 5})


def interrupted(monkeypatch, *arguments, **options):
    """Press Ctrl-C after step 12, with a checkpoint after each step."""
    advance = Simulation.advance

    def until_twelve(simulation, limit):
        if simulation.step == 12:
            raise KeyboardInterrupt
        return advance(simulation, limit)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Simulation, "advance", until_twelve)
        patch.setattr("cablefx.output.schedule.seconds", lambda _: 0)
        cablefx.solve(*arguments, **options)


def test_output_is_what_the_command_writes(capsys):
    succeed("run", path := write(CASE), "--output", "command")
    result = cablefx.solve(cablefx.load(path), output="library")
    assert sorted(os.listdir("library")) == sorted(os.listdir("command"))
    assert Path("library/case.toml").read_text() == Path("command/case.toml").read_text()
    np.testing.assert_array_equal(probes("library"), probes("command"))
    np.testing.assert_array_equal(probes("library")[:, 1], result.probes["p"])
    assert result.summary == summary("library")
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("snapshots", [0, 3])
def test_resuming_a_finished_run_returns_it(snapshots):
    case = cablefx.load(write(changed(CASE, output={"snapshots": snapshots})))
    first = cablefx.solve(case, output="out", resume=True)
    written = Path("out/summary.json").stat().st_mtime_ns
    again = cablefx.solve(case, output="out", resume=True)
    assert Path("out/summary.json").stat().st_mtime_ns == written
    for name in ("times", "errors"):
        np.testing.assert_array_equal(getattr(again, name), getattr(first, name))
    np.testing.assert_array_equal(again.probes["p"], first.probes["p"])
    np.testing.assert_array_equal(again.u.x.array, first.u.x.array)


def test_the_command_resumes_a_neuron_from_python(monkeypatch):
    stimuli = [{"at": "soma", "current": "0.1*pulse(t, 1, 4)"}]
    cell = Neuron(MESHES / "branched-cell.swc", gamma=0.8, stimuli=stimuli, probes={"s": "soma"})
    interrupted(monkeypatch, cell, Scheme(5, 30), output="out")
    with pytest.raises(InputError, match="overwrite"):
        cablefx.solve(cell, Scheme(5, 30), output="out")
    assert "resuming after step 12" in succeed("run", "out/case.toml", "--resume").stdout
    expected = cablefx.solve(cell, Scheme(5, 30)).probes["s"]
    np.testing.assert_allclose(probes("out")[:, 1], expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("key", ["initial", "source", "diffusivity"])
def test_python_functions_resume_only_with_the_same_values(key, monkeypatch):
    def problem(factor):
        line = mesh.create_unit_interval(MPI.COMM_WORLD, 8)
        data = {"initial": 1, key: lambda x: 1 + factor * x[0]}
        return Problem(line, gamma=0.5, probes={"p": 0.5}, **data), Scheme(1, 30)

    interrupted(monkeypatch, *problem(1), output="out")
    assert not Path("out/case.toml").exists()
    for _ in ("a checkpoint", "a finished run"):
        with pytest.raises(InputError, match="has other values"):
            cablefx.solve(*problem(1.001), output="out", resume=True)
        resumed = cablefx.solve(*problem(1), output="out", resume=True)
        assert resumed.summary["engine_reason"] == "as in the checkpoint"
        expected = cablefx.solve(*problem(1)).probes["p"]
        np.testing.assert_allclose(resumed.probes["p"], expected, rtol=0, atol=1e-13)


def test_walltime_returns_the_steps_so_far():
    case = cablefx.load(write(changed(CASE, checkpoint={"walltime": "0.001s"})))
    result = cablefx.solve(case, output="out")
    assert result.summary["status"] == "stopped"
    assert len(result.times) == len(result.probes["p"]) == result.summary["steps"] + 1 < 21


def test_more_results_than_mpichs_2048_communicators_can_be_kept():
    line = mesh.create_unit_interval(MPI.COMM_WORLD, 2)
    sealed = {"boundary": {"rest": {"gradient": 0}}, "mu": 0, "gamma": 1}
    first = cablefx.solve(Problem(line, initial=7, **sealed), Scheme(1, 1))
    results = [cablefx.solve(Problem(line, **sealed), Scheme(1, 1)) for _ in range(2100)]
    assert all(result.u.function_space.mesh is line for result in results)
    np.testing.assert_allclose(first.u.x.array, 7, rtol=1e-12)


def test_results_on_more_meshes_than_mpi_allows_can_be_kept():
    path = write(changed(CABLE, model={"gamma": 1}, mesh={"cells": 2}, time={"steps": 1}))
    results = [cablefx.solve(cablefx.load(path, {"mesh.size": size})) for size in range(1, 400)]
    for size in (1, 399):
        assert results[size - 1].u.function_space.mesh.geometry.x.max() == size


@pytest.mark.parametrize("cell", ["triangle", "hexahedron"])
def test_a_result_that_was_kept_as_arrays_has_the_same_function(cell, monkeypatch):
    monkeypatch.setattr(keeping, "MOST_LIVE_SPACES", 0)
    shape = {"shape": "rectangle" if cell == "triangle" else "box", "cells": 2, "size": 1.5}
    steady = "x^2 - y^2 + x*y"
    case = changed(
        CABLE,
        model={"mu": 0, "initial": steady},
        mesh=shape | {"cell": cell, "degree": 3},
        boundary={"rest": {"value": steady}},
        probes=None,
    )
    result = cablefx.solve(cablefx.load(write(case)))
    x, y, _ = result.u.function_space.tabulate_dof_coordinates().T
    np.testing.assert_allclose(result.u.x.array, x**2 - y**2 + x * y, rtol=0, atol=1e-11)
    assert result.u is result.u


@pytest.mark.ranks
def test_keeping_reuse_and_output_on_two_ranks():
    done = python("-m", "on_ranks", "results", ranks=2)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(("variable", "inside"), [("", 1), ("2", 2)])
def test_a_solve_limits_blas_threads_and_gives_them_back(variable, inside):
    script = f"""import cablefx, threadpoolctl
from cablefx import Problem, Scheme
from dolfinx import mesh
from mpi4py import MPI
threads = lambda: {{pool["num_threads"] for pool in threadpoolctl.threadpool_info()}}
threadpoolctl.threadpool_limits(2)
before, seen = threads(), set()
problem = Problem(
    mesh.create_unit_interval(MPI.COMM_WORLD, 2), gamma=1,
    stimuli=[{{"at": 0.5, "current": lambda t: seen.update(threads()) or 0*t}}],
)
cablefx.solve(problem, Scheme(1, 1, start="none"))
assert max(seen) == {inside} and max(before) == 2 and threads() == before
assert all(threads() == before for _ in cablefx.evolve(problem, Scheme(1, 1, start="none")))"""
    done = python("-c", script, env={"OPENBLAS_NUM_THREADS": variable})
    assert done.returncode == 0, done.stderr


def test_a_changed_pulse_in_a_function_of_x_and_t_is_not_resumed():
    def solve(height):
        line = mesh.create_unit_interval(MPI.COMM_WORLD, 4)
        problem = Problem(line, gamma=1, source=lambda x, t: 1 + height * (0.6 < t < 0.7))
        return cablefx.solve(problem, Scheme(1, 10), output="out", resume=True)

    solve(1)
    with pytest.raises(InputError, match=r"has other values.*overwrite=True"):
        solve(100)


def test_boundary_values_in_another_order_are_not_resumed():
    values = {"left": {"value": 1}, "bottom": {"value": 5}}
    square = changed(CABLE, mesh={"shape": "rectangle", "cells": 2}, probes=None)
    cablefx.solve(cablefx.load(write(changed(square, boundary=values))), output="out")
    swapped = cablefx.load(write(changed(square, boundary=dict(reversed(values.items())))))
    with pytest.raises(InputError, match="another order"):
        cablefx.solve(swapped, output="out", resume=True)
