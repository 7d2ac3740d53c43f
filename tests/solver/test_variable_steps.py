"""`time.tolerance` with a reaction, against SciPy's Radau, inverted transforms and closed forms."""

from dataclasses import asdict, replace

import mpmath
import numpy as np
import pytest
from helpers import solve
from reaction_draws import Classical, Linear, draw, error_of, talbot

SMOOTH = "0.1 + 0.5*cos(3*pi*x)"
JUMP = "(x < 0.4) - 0.3"
# Tighter tolerances cost more, and so get fewer draws.
SEEDS = {1e-3: (0, 1, 6, 7, 8, 9), 1e-6: (2, 4), 1e-9: (3,)}
# The references' own error, below which an estimate cannot be judged.
REFERENCE_ERROR = 2e-11


@pytest.mark.parametrize(
    ("seed", "tolerance"), [(seed, size) for size, seeds in SEEDS.items() for seed in seeds]
)
def test_every_output_meets_the_tolerance_and_the_estimate(seed, tolerance):
    error, facts = error_of(draw(seed), tolerance)
    assert facts["time_method"] == "adaptive"
    assert error <= tolerance
    assert error - REFERENCE_ERROR <= 2 * facts["time_error_estimate"] <= 2 * tolerance


@pytest.mark.parametrize(
    "model",
    [
        {"form": "caputo", "gamma": 0.5, "mu": 0, "initial": SMOOTH},
        {"form": "caputo", "gamma": 0.5, "mu": 0, "initial": JUMP},
        {"gamma": 0.5, "kappa": 0.8, "initial": SMOOTH},
        {"gamma": 0.9, "kappa": 0.3, "initial": JUMP},
    ],
)
def test_allen_cahn_takes_few_solves(model):
    facts = solve(
        {
            "model": model | {"diffusivity": 0.0025, "reaction": "u - u^3"},
            "mesh": {"shape": "interval", "cells": 100},
            "time": {"end": 10, "steps": 50, "tolerance": 1e-6},
            "boundary": {"rest": {"gradient": 0}},
        }
    ).summary
    assert facts["time_error_estimate"] <= 1e-6
    assert facts["linear_solves"] <= 2000


def test_the_references_inversion_agrees_with_mpmath():
    def transform(s):
        return 1 / (s + 40 * s**0.7 + s**0.2 - 0.4)

    for t in (1e-5, 0.1, 2):
        assert talbot(transform, t) == pytest.approx(
            float(mpmath.invertlaplace(transform, t)), rel=0, abs=1e-12
        )


def test_the_references_agree_on_a_classical_linear_problem():
    keys = asdict(replace(draw(12), gamma=1, kappa=1))
    np.testing.assert_allclose(Classical(**keys).exact, Linear(**keys).exact, rtol=0, atol=1e-11)
