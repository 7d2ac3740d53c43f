"""Rules of the manual on boundary values, Robin ends, and dense tables."""

import numpy as np
import pytest
from cells import CYLINDER, cell
from helpers import CABLE, solve


@pytest.mark.parametrize(
    ("names", "holder"),
    [(["left", "bottom"], "bottom"), (["bottom", "left"], "left"), (["left", "rest"], "left")],
)
def test_the_later_value_holds_a_corner_and_rest_counts_as_the_first(names, holder):
    values = {"left": 1, "bottom": 2, "rest": 3}
    result = solve(
        CABLE,
        mesh={"shape": "rectangle", "cells": [2, 2]},
        boundary={name: {"value": f"{values[name]}*(1 + t)"} for name in names},
        probes={"p": [0, 0]},
    )
    np.testing.assert_allclose(result.probes["p"], values[holder] * (1 + result.times))


def test_a_neurons_robin_end_pulls_towards_rest():
    boundary = {"rest": {"robin": {"coefficient": 0.01}}}
    case = cell(CYLINDER, stimulus=None, boundary=boundary, membrane={"rest": -65})
    np.testing.assert_allclose(solve(case, time={"end": 1}).probes["p"], -65, rtol=1e-12)


def test_a_ramp_with_fast_noise_in_a_table_acts_as_the_ramp():
    times = np.linspace(0, 2, 401)
    # This zigzag cancels in every step, but the last row before a step does not show that.
    np.savetxt("ramp.csv", np.c_[times, times + 0.1 * (-1) ** np.arange(401)], delimiter=",")
    table, formula = (
        solve(CABLE, stimulus=[{"at": [0.3], **given}]).probes["p"]
        for given in ({"file": "ramp.csv"}, {"current": "t"})
    )
    np.testing.assert_allclose(table, formula, rtol=0, atol=1e-6)
