"""The search alone, on a model whose best value is known."""

from types import SimpleNamespace

import numpy as np
import pytest

from cablefx.studies.fitting import uncertainty, verdicts
from cablefx.studies.fitting.search import Minimum, Objective, search

TIMES = np.linspace(0, 1, 20)
PLAIN = {"unit": "mV", "measure": "mV", "baseline": "none", "injected": 0 * TIMES}


class Ramp:
    def __init__(self, step):
        self.step = step

    def __call__(self, values):
        return 100 * values["weight"] * TIMES

    def sharpen(self, values):
        """A ramp is exact everywhere."""


@pytest.mark.parametrize("step", [1e-7, 1e-4])
@pytest.mark.parametrize("guess", [0, 1e-12, 0.01])
@pytest.mark.parametrize("weight", [0, 0.004, 0.01])
def test_a_first_guess_on_a_bound_reaches_the_best_value(guess, weight, step):
    target = SimpleNamespace(times=TIMES, values=100 * weight * TIMES, **PLAIN)
    key = SimpleNamespace(key="weight", low=0.0, high=0.01)
    objective = Objective([Ramp(step)], [target], [key])
    minima, _ = search(objective, [objective.point([guess])], lambda line: None)
    assert objective.values(minima[0].point)["weight"] == pytest.approx(weight, abs=1e-8)


@pytest.mark.parametrize(("ratio", "is_determined"), [(1.1, False), (2.0, True)])
def test_a_minimum_with_twice_the_rms_does_not_dispute_the_best(monkeypatch, ratio, is_determined):
    # A smooth misfit can pass for slow noise, and then the odds decide nothing.
    monkeypatch.setattr(uncertainty, "log_odds", lambda *fits: 0.0)
    target = SimpleNamespace(times=TIMES, values=0.4 * TIMES, **PLAIN)
    key = SimpleNamespace(key="weight", low=0.0, high=0.01)
    objective = Objective([Ramp(1e-7)], [target], [key])
    minima = [Minimum(np.array([0.4]), 0.01, True), Minimum(np.array([0.9]), 0.01 * ratio, True)]
    found, _ = verdicts.estimates(objective, minima, [], may_refit=False)
    assert found["weight"].determined == is_determined
