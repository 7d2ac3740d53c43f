"""`error_estimate` against the true error, in the norm of docs/error-bound.md."""

import numpy as np
import pytest
from draws import random_case
from helpers import CABLE, changed, write

import cablefx
from cablefx.solver.preparation import prepare
from cablefx.solver.stepping.simulation import Simulation

# A run this short keeps its whole history, so no fit of the weights adds to the error.
MOST_STEPS = 120
# The two engines differ by up to about 1e-12 from rounding alone.
FAR_ABOVE_ROUNDING = 1e-10


def every_step(case, **solver):
    """u as (step, unknown), and the simulation that gave it."""
    simulation = Simulation(prepare(cablefx.load(write(changed(case, solver=solver)))))
    fields = []
    while not simulation.is_finished:
        fields += [simulation.values(step) for step in simulation.advance(simulation.grid.steps)]
    simulation.close()
    return np.array(fields), simulation


def error_and_summary(case, tolerance):
    """max_n |u_reduced - u_direct|_M / max_n |u_direct|_M, and the reduced run's summary."""
    direct, _ = every_step(case, engine="direct")
    reduced, simulation = every_step(case, engine="reduced", tolerance=tolerance)
    mass = simulation.discrete.system.mass
    error = max(map(mass.norm, reduced - direct)) / max(map(mass.norm, direct))
    return error, simulation.engine_summary()


def assert_bounded(case, tolerance):
    error, summary = error_and_summary(case, tolerance)
    assert summary["fit_error"] == 0
    assert FAR_ABOVE_ROUNDING < error <= summary["error_estimate"] <= tolerance


@pytest.mark.parametrize("seed", range(18))
def test_the_estimate_bounds_the_true_error(seed):
    assert_bounded(random_case(seed, MOST_STEPS), tolerance=(1e-2, 1e-3)[seed % 2])


@pytest.mark.parametrize(
    "sections",
    [
        {"model": {"initial": "x < 0.5", "capacity": "where(x < 0.5, 1, 1000)"}},
        {"model": {"initial": "x < 0.5"}, "time": {"family": "fbn", "theta": 1}},
        {"model": {"initial": "x < 0.5"}, "time": {"theta": 0.49}},
        {"model": {"initial": "sin(pi*x) + x*(1 - x)"}, "time": {"start": "exponents"}},
        {"stimulus": [{"at": [0.31], "current": "step(t - 0.975)"}]},
        {"boundary": {"left": {"value": "pulse(t, 0.503, 0.531)"}}},
    ],
    ids=["capacity", "fbn", "fbt", "exponents", "late jump", "lift"],
)
def test_the_estimate_holds_where_its_steps_are_heuristic(sections):
    case = changed(CABLE, mesh={"cells": 200}, time={"steps": 50})
    assert_bounded(changed(case, **sections), tolerance=1e-2)


@pytest.mark.parametrize(("steps", "end"), [(1, 1e-2), (3, 1e-4), (7, 1e-2), (127, 1e-4)])
def test_a_cut_that_is_exact_only_on_its_own_samples_is_refused(steps, end):
    case = changed(
        CABLE,
        model={"gamma": 1},
        mesh={"cells": 200},
        time={"steps": steps, "end": end},
        stimulus=[{"at": [0.31], "current": 1}],
    )
    error, summary = error_and_summary(case, 1e-8)
    assert error <= summary["error_estimate"] <= 1e-8
