"""The same answers on any number of ranks, and no failure that hangs."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from draws import random_tree
from helpers import (
    CABLE,
    MESHES,
    ROOT,
    assert_same_run,
    changed,
    commands_on,
    launch,
    on_file,
    probes,
    python,
    shared,
    succeed,
    summary,
    write,
)
from samples import AWKWARD_MESH, MSH_FILES, NETWORK, SWC_FILES, write_xdmf

pytestmark = pytest.mark.ranks
STARTS = ("averaged", "none", "exponents")
ENGINES = ("direct", "compressed", "reduced")
BASE = changed(
    CABLE,
    model={"kappa": 0.8, "initial": "x < 0.4", "source": "t*y", "exact": "x*t"},
    mesh={"shape": "rectangle", "cells": 6, "degree": 2},
    time={"steps": 30},
    boundary={"left": {"value": "y*t"}, "top": {"robin": {"coefficient": 2, "value": "x"}}},
    stimulus=[{"at": [0.5, 0.5], "current": "pulse(t, 0.1, 0.55)"}],
    probes={"p": [0.5, 0.5], "q": [0.31, 0.9]},
    output={"snapshots": 3},
)
NEURON = {
    "model": {"gamma": 0.7, "kappa": 0.9},
    "time": {"end": 10, "steps": 20},
    "stimulus": [{"at": "soma", "current": 0.1}],
    "probes": {"soma": "soma", "far": {"point": 60}},
    "output": {"snapshots": 1},
}


def compare_ranks(cases, ranks=(2, 3), tolerance=1e-10):
    for name, case in cases.items():
        succeed("run", write(case, f"{name}.toml"), "--output", f"1/{name}")
    for count in ranks:
        runs = [
            {"arguments": ["run", f"{name}.toml", "--output", f"{count}/{name}"]} for name in cases
        ]
        for name, (status, errors) in zip(cases, commands_on(count, runs), strict=True):
            assert status == 0, (name, errors)
            assert_same_run(f"1/{name}", f"{count}/{name}", tolerance)
            one, many = summary(f"1/{name}"), summary(f"{count}/{name}")
            assert many["ranks"] == count
            assert [note[:25] for note in many["notes"]] == [note[:25] for note in one["notes"]]
            assert many["measure"] == pytest.approx(one["measure"], rel=1e-12, abs=0)
            assert many.get("error", {}) == pytest.approx(one.get("error", {}), rel=1e-9, abs=0)


def test_starts_meshes_and_solvers():
    Path("awkward.msh").write_text(AWKWARD_MESH, encoding="utf-8")
    Path("network.geo").write_text(NETWORK)
    write_xdmf("halves.xdmf")
    plain = changed(BASE, boundary=None, stimulus=None, probes=None, time={"steps": 5})
    cases = {start: changed(BASE, time={"start": start}) for start in STARTS}
    cases["exponents"]["time"]["exponents"] = [0.6, 0.8, 1.2]
    cases["exponents"]["solver"] = {"engine": "compressed"}
    stepwise = {"left": {"value": "sin(y*t)"}, "right": {"gradient": "sin(y*t)"}}
    cases |= {
        "transform": changed(BASE, time={"steps": 5, "tolerance": 1e-10}),
        "mumps": changed(
            BASE,
            solver={"petsc": {"pc_type": "lu"}},
            model={"projection": "ritz", "initial": "sin(x)"},
        ),
        "stepwise": changed(
            BASE,
            model={"source": "cos(x*t)", "exact": "sin(x*t)"},
            boundary=stepwise,
            time={"steps": 3},
        ),
        "thin": changed(
            plain,
            model={"initial": "pulse(x, 0.71, 0.711)*(y > 0.9)", "source": "sin(900*t*x)"},
            boundary={"left": {"current": "pulse(y, 0.11, 0.111)"}},
        ),
        "one-cell": changed(plain, mesh={"shape": "interval", "cells": 1}, probes={"p": [0.5]}),
        "tetrahedra": changed(
            plain, mesh={"shape": "box", "cell": "tetrahedron", "cells": 2, "degree": 3}
        ),
        "network": changed(plain, mesh=on_file("network.geo")),
        "awkward": changed(
            plain,
            mesh=on_file("awkward.msh"),
            boundary={"seam": {"current": 1}, "corner": {"value": 1}},
        ),
        "xdmf": changed(
            plain,
            mesh=on_file("halves.xdmf"),
            model={"mu": {"1": 0, "2": 3}},
            boundary={"2": {"gradient": 1}},
        ),
    }
    # Three ranks share two cores, so they skip the cases that exchange most messages.
    talkative = {name: cases.pop(name) for name in ("exponents", "stepwise", "thin", "mumps")}
    compare_ranks(talkative, ranks=[2])
    compare_ranks(cases)


def multigrid_cases():
    """A strip leaves some ranks without a coarse point, and the last has fewer cells than ranks."""
    multigrid = {"engine": "reduced", "tolerance": 1e-10, "petsc": {"pc_type": "mg"}}
    case = changed(BASE, model={"exact": None}, solver=multigrid, output={"snapshots": 1})
    plain = changed(case, boundary=None, stimulus=None, probes={"q": None})
    return {
        "triangles": changed(plain, mesh={"cells": [23, 18], "cell": "triangle"}),
        "strip": changed(plain, mesh={"cells": [400, 2], "degree": 1}),
        "box": changed(
            plain,
            mesh={"shape": "box", "cells": [13, 9, 10], "degree": 1},
            probes={"p": [0.5, 0.5, 0.5]},
            time={"steps": 4},
            solver={"engine": "compressed"},
        ),
        "tiny": changed(case, mesh={"cells": 1}),
    }


def test_multigrid():
    compare_ranks(multigrid_cases(), ranks=[2], tolerance=1e-9)


def test_eight_ranks_agree_with_one():
    """They share few cores and spin while they wait, so the run is as short as can be."""
    case = changed(
        multigrid_cases()["box"],
        mesh={"cells": 5},
        model={"initial": 0},
        time={"steps": 2},
        output={"snapshots": 0},
    )
    compare_ranks({"box": case}, ranks=[8], tolerance=1e-9)


def test_random_trees():
    cases = {}
    for seed in range(4):
        Path(f"{seed}.swc").write_text(random_tree(seed))
        clamp = [{"at": {"point": 200}, "voltage": -50}] if seed % 2 else None
        cases[f"tree{seed}"] = changed(
            NEURON, mesh={"file": f"{seed}.swc"}, clamp=clamp, solver={"engine": ENGINES[seed % 3]}
        )
    Path("soma.swc").write_text("1 1 0 0 0 9 -1\n")
    cases["transform"] = changed(cases["tree1"], time={"tolerance": 1e-9}, solver=None)
    cases["soma"] = changed(NEURON, mesh={"file": "soma.swc"}, probes={"far": None})
    compare_ranks(cases)


def test_real_cells():
    compare_ranks(
        {name: changed(NEURON, mesh={"file": str(shared(f"swc/{name}"))}) for name in SWC_FILES}
    )


def test_other_peoples_meshes():
    plain = changed(
        BASE, boundary=None, stimulus=None, probes=None, time={"steps": 3}, mesh={"degree": 1}
    )
    cases = {name: changed(plain, mesh=on_file(shared(f"msh/{name}"))) for name in MSH_FILES}
    for group in ("tagged", "test"):
        cases[group] = changed(cases["skfem_tagged_gmsh4.msh"], boundary={group: {"gradient": 1}})
    compare_ranks(cases, ranks=[2])


def test_tolerances_and_fits_on_two_ranks():
    done = python(ROOT / "tests" / "on_ranks.py", "tolerance", "variable_steps", "fit", ranks=2)
    assert done.returncode == 0, done.stderr


def test_fast_engines_agree_with_direct_on_two_ranks():
    done = python(ROOT / "tests" / "on_ranks.py", "engines", ranks=2)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("ranks", [2, 3])
def test_library_on_a_users_mesh_and_communicator(ranks):
    done = python(ROOT / "tests" / "on_ranks.py", "library", ranks=ranks)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", ""), done.stderr


def test_convergence_in_space_on_two_ranks():
    Path("tree.swc").write_text(random_tree(2, 100))
    cases = [
        changed(NEURON, mesh={"file": "tree.swc"}),
        changed(BASE, model={"exact": None}, time={"steps": 5}),
    ]
    runs = [
        ["converge", write(case, f"{k}.toml"), "--in", "space", "--levels", "3"]
        for k, case in enumerate(cases)
    ]
    assert [status for status, _ in commands_on(2, [{"arguments": run} for run in runs])] == [0, 0]
    for k, run in enumerate(runs):
        succeed(*run, "--output", f"serial{k}")
        tables = [
            np.genfromtxt(f"{folder}/convergence.csv", delimiter=",", skip_header=1)
            for folder in (f"results/{k}", f"serial{k}")
        ]
        np.testing.assert_allclose(*tables, rtol=1e-5)


def test_a_run_stopped_on_two_ranks_resumes_on_one_and_three():
    rim = {"left": None, "top": None, "inlet": {"value": "t"}, "outlet": {"current": 1}}
    cases = {}
    for engine in ENGINES:
        for start in STARTS:
            case = changed(
                BASE,
                time={"start": start, "exponents": [0.6, 0.8] if start == "exponents" else None},
                solver={"engine": engine},
            )
            cases[f"{engine}-{start}"] = case
        cases[f"{engine}-gmsh"] = changed(
            cases[f"{engine}-averaged"], mesh=on_file(MESHES / "l-shape.geo"), boundary=rim
        )
    for start in STARTS:
        cases[f"long-{start}"] = changed(cases[f"reduced-{start}"], time={"steps": 240})
    cases["stepwise"] = changed(
        BASE,
        boundary={"left": {"value": "sin(y*t)"}},
        solver={"engine": "compressed"},
        time={"start": "none"},
    )
    for name, case in cases.items():
        succeed("run", write(case, f"{name}.toml"), "--output", f"whole/{name}")

    def runs(folder, **more):
        return [
            {
                "arguments": ["run", f"{name}.toml", "--resume", "--output", f"{folder}/{name}"],
                **more,
            }
            for name in cases
        ]

    assert {status for status, _ in commands_on(2, runs("one", stop_after=23))} == {75}
    shutil.copytree("one", "three")
    for ranks, folder in ((1, "one"), (3, "three")):
        assert {status for status, _ in commands_on(ranks, runs(folder))} == {0}
        for name in cases:
            assert summary(f"{folder}/{name}")["engine_reason"] == "as in the checkpoint"
            assert_same_run(f"whole/{name}", f"{folder}/{name}")


def test_bad_input_is_refused_once():
    Path("cut.msh").write_text(AWKWARD_MESH[:-30], encoding="utf-8")
    faults = [
        changed(BASE, model={"gama": 1}),
        changed(BASE, probes={"p": [2, 2]}),
        changed(BASE, model={"diffusivity": "0.9 - y"}),
        changed(BASE, model={"initial": "sqrt(0.9 - y)"}),
        changed(BASE, mesh=on_file("cut.msh")),
        changed(BASE, boundary={"lft": {"value": 1}}),
    ]
    runs = [{"arguments": ["run", write(case, f"{k}.toml")]} for k, case in enumerate(faults)]
    for status, errors in commands_on(3, [*runs, {"arguments": ["run", "--frobnicate"]}]):
        assert status == 2
        assert re.fullmatch("cablefx: error: .*\n", errors)
    assert not Path("results").exists()


@pytest.mark.parametrize("error", ["ZeroDivisionError", "cablefx.RunError('on rank 1')"])
def test_an_error_on_one_rank_ends_the_job(error):
    script = f"""import sys, cablefx
from cablefx.cli.main import main
from cablefx.solver.stepping.simulation import Simulation
from mpi4py import MPI
def fail(*_):
    raise {error}
if MPI.COMM_WORLD.rank == 1:
    Simulation.advance = fail
sys.exit(main(["run"]))"""
    done = python("-c", script, ranks=2, timeout=30)
    assert done.returncode == 1
    assert "cablefx: " in done.stderr


def test_only_rank_zero_prints():
    done = launch(ranks=2)
    assert done.stdout.count("remaining") >= 1
    assert done.stdout.count("boundary left") == done.stdout.count("cablefx init") == 1
    assert (done.returncode, done.stderr, len(probes("results/square"))) == (0, "", 501)
