"""The README's claim about NEURON, on a cell that every clone has."""

import json

import numpy as np
import pytest
from helpers import DATA, ROOT, solve

# From scripts/make_passive_references.py.
NEURON = json.loads((DATA / "neuron_passive.json").read_text())
STEP = 0.025


@pytest.mark.parametrize("tolerance", [None, 1e-6])
def test_a_classical_cell_matches_neuron_on_the_default_mesh(tolerance):
    case = {
        "model": {"gamma": 1},
        "mesh": {"file": str(ROOT / NEURON["cell"])},
        "membrane": NEURON["membrane"],
        "stimulus": [{"at": "soma", "current": NEURON["current"]}],
        "probes": {"soma": "soma", "tip": {"point": NEURON["tip"]}},
    }
    result = solve(case, time={"end": NEURON["times"][-1], "step": STEP, "tolerance": tolerance})
    assert result.summary["measure"] == pytest.approx(NEURON["area"], rel=1e-4, abs=0)
    steps = [round(t / STEP) for t in NEURON["times"]]
    for name, expected in NEURON["voltages"].items():
        np.testing.assert_allclose(result.probes[name][steps], expected, rtol=2e-3)
