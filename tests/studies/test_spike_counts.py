"""The user's spike threshold, and the counts of spikes in a sweep."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from cells import cell
from helpers import command, succeed, summary, write

import cablefx

SPHERE = "1 1 0 0 0 10 -1\n"
SHUNT = {"shunt": {"conductance": 1e-4, "reversal": -65}}


def refuse(*arguments):
    done = command(*arguments)
    assert done.returncode == 2
    return done.stderr


def waving(**sections):
    """A cell that is clamped to -30 - 40 cos(ω t), so its rises are known."""
    case = cell(SPHERE)
    case |= {"stimulus": [], "parameters": {"omega": 1}, "time": {"end": 20, "steps": 200}}
    return case | {"clamp": [{"at": "soma", "voltage": "-30 - 40*cos(omega*t)"}]} | sections


@pytest.mark.parametrize("time", [{}, {"time.tolerance": 1e-3}])
@pytest.mark.parametrize("channels", [{}, SHUNT])
def test_spikes_are_rises_through_the_users_threshold(time, channels):
    path = write(waving(channels=channels, output={"spike_threshold": -50}))
    spikes = cablefx.solve(cablefx.load(path, time)).summary["spikes"]["p"]
    np.testing.assert_allclose(spikes, np.pi / 3 + 2 * np.pi * np.arange(4), atol=1e-5)


def test_a_finished_run_is_not_resumed_with_another_threshold():
    path = write(waving(channels=SHUNT))
    succeed("run", path, "--output", "out")
    assert len(summary("out")["spikes"]["p"]) == 3
    changed = ("--set", "output.spike_threshold=-50")
    assert "spike_threshold" in refuse("run", path, "--output", "out", "--resume", *changed)


def test_a_sweep_counts_spikes_and_completes_the_records_of_earlier_releases():
    probes = {"i": {"at": "soma", "of": "shunt.current"}, "p": "soma"}
    path = write(waving(channels=SHUNT, probes=probes))
    sweep = ("sweep", path, "--vary", "omega=0.1,1,2", "--output", "out")
    succeed(*sweep)
    table = Path("out/sweep.csv").read_text()
    rows = list(csv.DictReader(table.splitlines()))
    assert [row["p_spikes"] for row in rows] == ["0", "3", "6"]
    assert "i_spikes" not in rows[0]
    assert float(rows[2]["i_peak"]) == pytest.approx(1e-4 * 75, rel=1e-3)

    for file in Path("out/sweep").glob("*.json"):
        record = json.loads(file.read_text())
        del record["figures"]["p_spikes"]
        file.write_text(json.dumps(record))
    succeed(*sweep, "--resume")
    assert Path("out/sweep.csv").read_text() == table
    assert "spike_threshold" in refuse(*sweep, "--resume", "--set", "output.spike_threshold=-50")
