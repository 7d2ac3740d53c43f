"""What is foreseen before a run: whether a basis pays, and the memory of its steps."""

import tracemalloc

import numpy as np
import pytest
from helpers import CABLE, changed, solve, write

import cablefx
from cablefx.solver.engines.independence import independent_loads
from cablefx.solver.engines.plan import basis_pays
from cablefx.solver.preparation import prepare
from cablefx.solver.stepping.simulation import Simulation
from cablefx.solver.stepping.timeline import timeline_bytes

LONG_CABLE = changed(CABLE, mesh={"cells": 1000}, time={"steps": 200})


def pulses(places):
    return [{"at": [x], "current": f"t > {k / len(places)}"} for k, x in enumerate(places)]


@pytest.mark.parametrize(
    ("loads", "steps", "unknowns", "pays"),
    [
        (5, 71, 10**6, True),
        (5, 70, 10**6, False),  # As many solves as steps.
        (58, 10**4, 10**6, True),
        (59, 10**4, 10**6, False),  # More than 600 vectors.
        (28, 1000, 8500, True),
        (28, 1000, 8499, False),  # 300³ against 3 × 1,000 × 9,000.
        (1000, 200, 50, True),  # No basis outgrows the unknowns.
    ],
)
def test_a_basis_pays_by_the_documented_rule(loads, steps, unknowns, pays):
    assert basis_pays(loads, steps, unknowns) is pays


def test_no_basis_is_begun_for_many_different_stimuli():
    summary = solve(LONG_CABLE, stimulus=pulses(np.linspace(0.1, 0.9, 30).tolist())).summary
    assert summary["engine"] == "compressed"
    assert "30 loads" in summary["engine_reason"]
    assert summary["linear_solves"] == 201 + 29  # One for each step, and for each jump after t = 0.


def test_many_pulses_at_two_places_count_as_two_loads():
    case = prepare(cablefx.load(write(changed(LONG_CABLE, stimulus=pulses([0.3, 0.61] * 15)))))
    assert independent_loads(case.system, 60) == 2
    assert Simulation(case).engine.plan.engine == "reduced"


def test_the_estimate_covers_the_memory_of_a_long_run():
    train = {"at": [0.3], "current": "sin(t) * (mod(t, 0.1) < 0.05)"}
    case = cablefx.load(write(changed(CABLE, time={"steps": 200_000}, stimulus=[train])))
    tracemalloc.start()
    discrete = prepare(case)
    simulation = Simulation(discrete)
    held, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    estimate = timeline_bytes(discrete.system, simulation.grid, discrete.timeline.start)
    assert estimate / 3 < peak < estimate
    assert held < 8 * 6 * 200_000
