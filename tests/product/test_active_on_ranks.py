"""Reactions, channels and synapses on several ranks, and across a stop in the middle of a spike."""

import numpy as np
import pytest
from helpers import MESHES, commands_on, probes, succeed, summary, write

from benchmarks.spikes_against_neuron import CHANNELS

pytestmark = pytest.mark.ranks
CELL = {
    "model": {"gamma": 0.9, "kappa": 0.8},
    "mesh": {"file": str(MESHES / "branched-cell.swc"), "max_length": 40},
    "membrane": {"reference_time": 1},
    "time": {"end": 5.25, "step": 0.05},
    # The second channel is on some ranks only.
    "channels": {**CHANNELS, "extra": {**CHANNELS["k"], "conductance": {"soma": 0.01}}},
    "stimulus": [{"at": "soma", "current": "1.5*step(t - 0.33)", "memory": "membrane"}],
    "synapse": [
        {
            "at": {"point": 60},
            "reversal": 0,
            "times": [0.4, 1.5],
            "weight": 0.01,
            "rise": 0.2,
            "decay": 2,
        },
        {
            "at": {"point": 120},
            "reversal": 0,
            "conductance": "0.01*step(t - 1)/(1 + exp(-v/16))",
            "memory": "none",
        },
    ],
    "clamp": [{"at": {"point": 200}, "voltage": "-65 + 5*t"}],
    "probes": {
        "m": {"at": "soma", "of": "na.m"},
        "soma": "soma",
        "i": {"at": {"point": 150}, "of": "k.current"},
        "extra": {"at": "soma", "of": "extra.current"},
        "events": {"of": "synapse[0].current"},
        "formula": {"of": "synapse[1].conductance"},
    },
    "output": {"snapshots": 0},
}
FRONT = {
    "model": {
        "gamma": 0.7,
        "form": "caputo",
        "initial": "x*y",
        "reaction": {"default": "30*(u - u^3)"},
    },
    "mesh": {"shape": "rectangle", "cells": 5},
    "time": {"end": 0.1, "steps": 12, "exponents": [0.7]},
    "probes": {"p": [0.4, 0.7]},
    "output": {"snapshots": 0},
}


def test_ranks_agree_and_resume_each_others_runs():
    stops = {"front": 5}
    for name, case in {"cell": CELL, "front": FRONT}.items():
        succeed("run", write(case, f"{name}.toml"), "--output", f"1/{name}")
    assert summary("1/cell")["engine"] == "compressed"
    spike = summary("1/cell")["spikes"]["soma"][0]
    stops["cell"] = round(spike / 0.05)

    def runs(folder, *flags, stop=False):
        return [
            {"arguments": ["run", f"{name}.toml", "--output", f"{folder}/{name}", *flags]}
            | ({"stop_after": step} if stop else {})
            for name, step in stops.items()
        ]

    on_two = commands_on(2, runs("2") + runs("moved", stop=True))
    assert [status for status, _ in on_two] == [0, 0, 75, 75], on_two
    on_three = commands_on(3, runs("moved", "--resume"))
    assert [status for status, _ in on_three] == [0, 0], on_three
    for name in stops:
        expected = probes(f"1/{name}")
        for folder in ("2", "moved"):
            misses = np.abs(probes(f"{folder}/{name}") - expected).max(axis=0)
            assert (misses <= 1e-9 * np.abs(expected).max(axis=0)).all(), (name, folder, misses)
    assert summary("moved/cell")["spikes"]["soma"][0] == pytest.approx(spike, rel=1e-9, abs=0)
