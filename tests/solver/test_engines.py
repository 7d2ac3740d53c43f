from pathlib import Path

import numpy as np
import pytest
from draws import random_case
from helpers import CABLE, changed, refusal, solve, write

import cablefx
from cablefx.solver.engines import reducer

LONG = changed(CABLE, model={"initial": "x < 0.5"}, mesh={"cells": 300}, time={"steps": 300})


def fields(case, engine):
    """The solution at every step."""
    states = cablefx.evolve(cablefx.load(write(case)), engine=engine)
    return np.array([state.u.x.array for state in states])


def assert_engines_agree(case, tolerance=1e-8, fast=("compressed", "reduced")):
    case = changed(case, solver={"tolerance": tolerance})
    direct = fields(case, "direct")
    size = np.linalg.norm(direct, axis=1).max()
    assert size > 0
    for engine in fast:
        assert np.linalg.norm(fields(case, engine) - direct, axis=1).max() <= tolerance * size, (
            engine
        )


@pytest.mark.parametrize("seed", range(40))
def test_fast_engines_agree_with_direct_at_every_step(seed):
    assert_engines_agree(random_case(seed), tolerance=(1e-8, 1e-5, 1e-10, 1e-8)[seed % 4])


@pytest.mark.parametrize(
    "sections",
    [
        {
            "model": {"gamma": 1, "initial": 0},
            "stimulus": [{"at": [0.31], "current": 1}],
            "time": {"steps": 3000},
        },
        {"model": {"initial": 0, "source": "sin(900*t)*(x < 0.3)"}, "time": {"steps": 2000}},
        {"model": {"initial": 0, "source": "1e-20*pulse(t, 0.9, 0.91)*x"}},
        {"time": {"family": "fbn", "theta": 1, "steps": 1500}},
        {"time": {"family": "fbn", "theta": -1.25, "start": "none"}},
        {"time": {"theta": 0.49, "steps": 1500}},
        {"time": {"end": 1e9}},
        {"time": {"end": 1e-9}},
        {"time": {"steps": 1}},
        {"time": {"start": "exponents"}},
        {"mesh": {"cells": 2}},
    ],
    ids=str,
)
def test_hard_cases(sections):
    assert_engines_agree(changed(LONG, **sections))


def test_compressed_takes_data_that_do_not_separate():
    boundary = {"left": {"value": "sin(t*t*(1 + x))"}, "right": {"gradient": "cos(x*t)"}}
    case = changed(
        LONG,
        model={"source": "exp(-50*(x - t)^2)"},
        boundary=boundary,
        mesh={"cells": 20},
        time={"steps": 120},
    )
    assert_engines_agree(case, fast=["compressed"])
    assert solve(case).summary["engine"] == "compressed"
    assert "needs separable data" in refusal(case, solver={"engine": "reduced"})


def test_an_exponential_that_would_overflow_is_not_split():
    result = solve(CABLE, model={"source": "exp(1000*(x - t - 1))"})
    assert np.isfinite(result.probes["p"]).all()


def test_auto_uses_far_fewer_solves_than_steps():
    summary = solve(LONG, time={"steps": 20_000}).summary
    assert summary["engine"] == "reduced"
    assert summary["basis_size"] <= summary["linear_solves"] < 70
    assert 0 < summary["error_estimate"] <= 1e-8
    assert solve(CABLE).summary["engine"] == "direct"


def test_a_basis_that_falls_short_is_never_used(monkeypatch):
    monkeypatch.setattr(reducer, "MOST_BASIS_VECTORS", 5)
    result = solve(LONG)
    assert result.summary["engine"] == "compressed"
    assert "limit of 5 vectors" in result.summary["engine_reason"]
    np.testing.assert_allclose(
        result.probes["p"], solve(LONG, solver={"engine": "direct"}).probes["p"], rtol=0, atol=1e-9
    )
    with pytest.raises(cablefx.RunError, match="error estimate"):
        solve(LONG, solver={"engine": "reduced"})


@pytest.mark.parametrize(
    "model", [{"gamma": 0.9, "kappa": 0.2}, {"gamma": 0.5, "kappa": 0.8, "mu": "x"}]
)
def test_compressed_holds_at_most_100_vectors_for_100_000_steps(model):
    from cablefx.solver.preparation import prepare
    from cablefx.solver.stepping.simulation import Simulation

    case = cablefx.load(
        write(changed(CABLE, model=model, time={"steps": 10**5}, solver={"engine": "compressed"}))
    )
    simulation = Simulation(prepare(case))
    assert simulation.engine_summary()["history_vectors"] <= 100


@pytest.mark.parametrize("engine", ["direct", "compressed", "reduced"])
def test_nothing_in_gives_nothing_out(engine):
    assert not solve(CABLE, solver={"engine": engine}).probes["p"].any()
    assert (
        not solve(CABLE, model={"source": "step(t - 5)"}, solver={"engine": engine})
        .probes["p"]
        .any()
    )


@pytest.mark.parametrize("engine", ["compressed", "reduced"])
@pytest.mark.parametrize("start", ["averaged", "none"])
def test_iterative_solvers_meet_the_tolerance(engine, start):
    case = changed(
        LONG,
        mesh={"shape": "rectangle", "cells": 24},
        probes={"p": [0.3, 0.3]},
        time={"steps": 100, "start": start},
    )
    result = solve(case, solver={"engine": engine, "petsc": {"pc_type": "gamg"}})
    assert result.summary["linear_solver"] == "cg with gamg"
    np.testing.assert_allclose(
        result.probes["p"], solve(case, solver={"engine": "direct"}).probes["p"], rtol=0, atol=1e-8
    )


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        (
            {"solver": {"engine": "direct", "petsc": {"pc_type": "jacobi", "ksp_max_it": 2}}},
            "step 1 .*linear solve",
        ),
        (
            {"solver": {"engine": "direct", "petsc": {"ksp_type": "preonly", "pc_type": "jacobi"}}},
            "step 1 .*not exact",
        ),
        ({"model": {"source": "sqrt(0.5 - t)"}}, "step 15[01] .*model.source is not finite"),
        ({"model": {"source": "1/(t - 0.5)^2"}}, "step 1(49|50) "),
        ({"model": {"source": "sqrt(1.5 - t - x)"}}, "step 15. .*model.source"),
        (
            {
                "model": {
                    "source": "1e299*exp(16*t)",
                    "capacity": 1e-9,
                    "diffusivity": 1e-9,
                    "mu": 0,
                }
            },
            r"step \d+ .*not finite",
        ),
    ],
)
def test_a_failure_names_its_step(sections, message):
    with pytest.raises(cablefx.RunError, match=message):
        solve(LONG, **sections)


def test_data_need_not_exist_after_the_end():
    assert np.isfinite(solve(CABLE, model={"source": "sqrt(1 - t)"}).probes["p"]).all()
    assert not list(Path().glob("results"))


@pytest.mark.parametrize("exponents", [None, [0.3, 0.6, 0.9, 1.2, 1.5]])
def test_many_coupled_first_steps(exponents):
    case = changed(
        LONG,
        model={"gamma": 0.5, "kappa": 0.8},
        mesh={"cells": 50},
        time={"start": "exponents", "exponents": exponents},
    )
    assert_engines_agree(case)
