"""Synapses' conductances, spike times, and the general way with channels."""

from pathlib import Path

import numpy as np
import pytest
from helpers import changed, solve
from scipy.integrate import solve_ivp
from scipy.special import exprel

from benchmarks.spikes_against_neuron import CHANNELS
from cablefx.fem.data.time_grid import TimeGrid
from cablefx.mechanisms.interface import Step
from cablefx.mechanisms.synapses.conductances import EventSynapses, EventTrain
from cablefx.solver.traces.spikes import spike_times

SOMA = {
    "model": {"gamma": 1},
    "mesh": {"file": "soma.swc"},
    "time": {"end": 4, "step": 0.25},
    "channels": CHANNELS,
    "stimulus": [{"at": "soma", "current": 0.3}],
    "probes": {"soma": "soma"},
}


def conductances(events, grid, first=0):
    synapses = EventSynapses(
        "synapse[0]", [EventTrain("synapse[0]", np.zeros(1, int), 0.0, *events)], through=None
    )
    synapses.start(np.zeros(1), grid, first)
    found = []
    for step in range(first, grid.steps + 1):
        synapses.advance(Step(step, step * grid.tau, None, None))
        found.append(-synapses.slope(np.zeros(1), 0)[0])
    return np.array(found)


@pytest.mark.parametrize("time", [1.0, 1.03, 1.099])
@pytest.mark.parametrize(("rise", "charge"), [(0, 2.0), (2, 2 * np.e), (1, 4.0)])
def test_an_event_delivers_its_charge_and_nothing_early(time, rise, charge):
    grid = TimeGrid(80, 800)
    values = conductances((np.array([time]), 1.0, rise, 2.0), grid)
    assert not values[:11].any()
    assert values.sum() * grid.tau == pytest.approx(charge, rel=2e-6, abs=0)


def test_synapses_follow_from_the_step_alone():
    grid = TimeGrid(10, 100)
    events = (np.array([-1, 0, 2.95, 3.0, 3.01, 20]), 0.5, 0.3, 3.0)
    whole = conductances(events, grid)
    for first in (1, 30, 31, 32):
        np.testing.assert_allclose(conductances(events, grid, first), whole[first:], rtol=1e-12)


def test_spike_times_are_exact_for_a_cubic():
    t = np.arange(40) * 0.1
    found = spike_times((t - 0.73) * (t - 1.9) * (t - 3.111), 0.1)
    assert found == pytest.approx([0.73, 3.111], rel=1e-12, abs=0)


def hodgkin_huxley(times):
    """The same sphere as four ordinary differential equations, per cm²."""

    def rates(v):
        alpha = [
            1 / exprel(-(v + 40) / 10),
            0.07 * np.exp(-(v + 65) / 20),
            0.1 / exprel(-(v + 55) / 10),
        ]
        beta = [
            4 * np.exp(-(v + 65) / 18),
            1 / (1 + np.exp(-(v + 35) / 10)),
            0.125 * np.exp(-(v + 65) / 80),
        ]
        return np.array(alpha), np.array(beta)

    def slope(_, state):
        v, m, h, n = state
        outward = 120 * m**3 * h * (v - 50) + 36 * n**4 * (v + 77) + 0.05 * (v + 65)
        alpha, beta = rates(v)
        return [0.3e5 / (400 * np.pi) - outward, *(alpha - (alpha + beta) * state[1:])]

    alpha, beta = rates(-65.0)
    start = [-65, *(alpha / (alpha + beta))]
    return solve_ivp(slope, (0, times[-1]), start, "LSODA", times, rtol=1e-10, atol=1e-10).y[0]


def test_long_steps_are_named_and_a_tolerance_cures_them():
    Path("soma.swc").write_text("1 1 0 0 0 10 -1\n")
    assert any("in one step" in note for note in solve(SOMA).summary["notes"])
    result = solve(changed(SOMA, time={"tolerance": 3e-3}))
    exact = hodgkin_huxley(result.times)
    error = np.abs(result.probes["soma"] - exact).max() / np.abs(exact + 65).max()
    assert error <= min(3e-3, 2 * result.summary["time_error_estimate"])
    assert not result.summary["notes"]
    assert len(result.summary["spikes"]["soma"]) == 1


def test_a_steep_reaction_does_not_magnify_newtons_error_in_the_history():
    case = {
        "model": {"gamma": 0.6, "form": "caputo", "mu": 0, "initial": 1, "reaction": "-exp(20*u)"},
        "mesh": {"shape": "interval", "cells": 4},
        "boundary": {"rest": {"gradient": 0}},
        "time": {"end": 1, "steps": 40},
        "probes": {"p": [0.5]},
    }
    usual, finest = (solve(case, solver={"tolerance": size}).probes["p"] for size in (1e-8, 1e-13))
    np.testing.assert_allclose(usual, finest, rtol=0, atol=1e-7)
