"""Published `.mod` files, against figures by NEURON 9.0.2. Nothing is compiled."""

import csv

import numpy as np
import pytest
from helpers import shared

import cablefx
from benchmarks import hay_cell, mod_files
from cablefx.nmodl.source import read_sources

with mod_files.SAMPLES.open() as file:
    _, *ROWS = csv.reader(line for line in file if not line.startswith("#"))
BY_NEURON = {name: np.array(figures, dtype=float) for name, *figures in ROWS}


@pytest.fixture(scope="module")
def trials():
    # One process parses them all, which is quicker than one for each.
    read_sources([str(shared(f"mod/{name}.mod")) for name in BY_NEURON])
    return mod_files.published()


@pytest.mark.parametrize("name", BY_NEURON)
def test_a_file_under_a_clamp(trials, name):
    peak, *samples = BY_NEURON[name]
    trace = mod_files.converged(trials[name], step=0.1, pool_step=0.01)
    assert trace[mod_files.SAMPLED] == pytest.approx(samples, abs=0.005 * peak)


def test_the_cell_of_hay_et_al():
    shared("mod/hay2011/cell1.asc")
    cell = hay_cell.cell(30, calcium={"at": "soma", "of": "ca.inside"})
    result = cablefx.solve(cell, cablefx.Scheme(hay_cell.END, step=0.02))
    assert result.summary["spikes"]["soma"] == pytest.approx(hay_cell.SPIKES, abs=0.05)
    assert result.probes["calcium"][-1] == pytest.approx(2.0937e-4, rel=0.005)
