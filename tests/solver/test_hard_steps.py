"""Variable steps on data and reactions that an error estimate alone would get wrong."""

import math
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from dolfinx.mesh import create_unit_interval
from helpers import CABLE, DATA, changed, command, probes, solve, succeed, summary, write
from mpi4py import MPI

import cablefx

ROD = changed(
    CABLE,
    model={"gamma": 1, "mu": 0, "initial": 1},
    mesh={"cells": 2},
    boundary={"rest": {"gradient": 0}},
    time={"steps": 10, "tolerance": 1e-4},
)
ROOT_OF_PI = math.sqrt(math.pi)


@pytest.mark.parametrize(
    ("model", "exact"),
    [
        ({"reaction": "-1e5*u*exp(-((t - 0.537)/1e-6)^2)"}, math.exp(-0.1 * ROOT_OF_PI)),
        ({"reaction": "u*(cos(40*pi*t) - 0.4)"}, math.exp(-0.4)),
        ({"reaction": "30*u*(1 - u)", "initial": 1e-12}, 1 / (1 + 1e12 * math.exp(-30))),
        ({"reaction": "1e6*(u - u^3)", "initial": 10}, 1),
        ({"reaction": "-1e6*u^3"}, (1 + 2e6) ** -0.5),
        ({"reaction": "-50*u/(0.001 + u)"}, 0),
        ({"reaction": "-3*sqrt(u)"}, 0),
        ({"source": "1 + 100*exp(-((t - 0.537 - x/1e6)/0.001)^2)"}, 2 + 0.1 * ROOT_OF_PI),
        ({"source": "t^-0.7"}, 1 + 1 / 0.3),
        ({"source": lambda t: 1.0 * (t > 0.4001)}, 1.5999),
        ({"source": lambda x, t: 1.0 * (t > 0.4001) + 0 * x[0]}, 1.5999),
    ],
)
def test_the_end_of_a_sealed_rod(model, exact):
    rod = {"boundary": ROD["boundary"], "probes": ROD["probes"], **ROD["model"], **model}
    problem = cablefx.Problem(create_unit_interval(MPI.COMM_WORLD, 2), **rod)
    result = cablefx.solve(problem, cablefx.Scheme(1, 10, tolerance=1e-4), engine="compressed")
    assert result.summary["time_method"] == "adaptive"
    assert result.probes["p"][-1] == pytest.approx(exact, abs=1e-4 * max(exact, 1))
    assert not result.summary["notes"]


def test_dense_outputs_cost_no_solves():
    result = solve(ROD, model={"reaction": "-u"}, time={"steps": 20_000, "tolerance": 1e-8})
    assert abs(result.probes["p"] - math.e**-result.times).max() < 1e-8 * (1 - 1 / math.e)
    assert result.summary["linear_solves"] < 1000


@pytest.mark.parametrize(
    ("reaction", "cause", "when"),
    [("exp(u - 1)", "blows up", 1), ("1/(2 - u)", "pole of model.reaction", 0.5)],
)
def test_an_end_of_the_solution_is_named_with_its_time(reaction, cause, when):
    case = changed(ROD, model={"reaction": reaction}, time={"end": 1.3})
    done = command("run", write(case), "--output", "out")
    assert done.returncode == 1
    assert cause in done.stderr
    assert float(re.search(r"t = ([\d.]*\d)", done.stderr)[1]) == pytest.approx(when, abs=1e-3)
    assert when - 0.13 < probes("out")[-1, 0] < when


def test_a_front_that_the_mesh_does_not_resolve_is_named():
    model = {"initial": "x < 0.3", "diffusivity": 1e-5, "reaction": "u*(1 - u)"}
    with pytest.raises(cablefx.RunError, match="refine the mesh"):
        solve(ROD, model=model, mesh={"cells": 100}, time={"end": 10, "tolerance": 1e-2})


def test_a_released_checkpoint_of_subdivision_goes_on_by_subdivision():
    released = DATA / "released" / "subdivision"
    Path("out/checkpoint").mkdir(parents=True)
    shutil.copy(released / "state.h5", "out/checkpoint")
    succeed("run", released / "case.toml", "--output", "out", "--resume")
    assert summary("out")["time_method"] == "subdivision"
    np.testing.assert_allclose(probes("out"), probes(released), rtol=0, atol=1e-9)
