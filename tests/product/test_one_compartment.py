"""Synapses, gates and clamps on a soma alone, whose equations have closed forms."""

import numpy as np
import pytest
from cells import cell
from helpers import solve
from references import invert

import cablefx

SOMA = "1 1 0 0 0 10 -1\n"
# In nF and µS, for the 400π µm² of that soma, and the membrane of `cell`.
CAPACITANCE = 1e-5 * 400 * np.pi
LEAK = CAPACITANCE / 20
SYNAPSE = 0.01


def after_opening(times, onset):
    """The voltage from a rest of -65 mV, under a constant conductance that reverses at 0 mV."""
    last = -65 * LEAK / (LEAK + SYNAPSE)
    rate = (LEAK + SYNAPSE) / CAPACITANCE
    return last - (65 + last) * np.exp(-rate * np.maximum(times - onset, 0))


def with_synapse(conductance, **scheme):
    cell(SOMA)
    synapse = {"at": "soma", "reversal": 0, "conductance": conductance}
    neuron = cablefx.Neuron("cell.swc", gamma=1, synapses=synapse, probes={"p": "soma"})
    return cablefx.solve(neuron, cablefx.Scheme(end=4, **scheme))


def clamped(voltage, gate, step):
    """A clamp's current through 1 mS/cm² that reverse at -77 mV, beside the membrane."""
    channels = {"k": {"conductance": 0.001, "reversal": -77, "gates": {"n": gate}}}
    case = cell(SOMA, channels=channels, stimulus=None, clamp=[{"at": "soma", "voltage": voltage}])
    return solve(case, time={"end": 2, "step": step}).probes["clamp_current"][-1]


# A third of a step lies at the same place in a step a quarter as long.
@pytest.mark.parametrize("onset", [1, 1 + 0.1 / 3])
def test_a_synapse_that_jumps_keeps_second_order(onset):
    text = f"{SYNAPSE}*step(t - {onset})"
    coarse, fine = (
        with_synapse(text, step=step).probes["p"][-1] - after_opening(4, onset)
        for step in (0.1, 0.025)
    )
    assert np.log2(abs(coarse / fine)) / 2 == pytest.approx(2, abs=0.15)


def test_subdivision_measures_an_order_of_one_and_acts_on_it():
    """A Python function does not tell where it jumps, which costs an order."""
    steps = 8
    result = with_synapse(lambda t, v: SYNAPSE * (t > 1), steps=steps, tolerance=4e-3)
    facts = result.summary
    exact = after_opening(result.times, 1)
    error = np.abs(result.probes["p"] - exact).max() / np.ptp(exact)
    assert error <= 4e-3
    assert facts["time_error_estimate"] == pytest.approx(error, rel=0.25)
    # The second attempt suffices. Each has three runs, and the first has 8 substeps in its finest.
    two_attempts = (1 + 1 / 2 + 1 / 4) * steps * (8 + facts["substeps"])
    assert facts["linear_solves"] == pytest.approx(two_attempts, rel=0.05)


def test_gates_under_a_moving_clamp_keep_second_order():
    """Under v = 20 t, n' = (1/2 + t/25 - n)/2 has n = 1/2 + (t - 2 + 2 exp(-t/2))/25."""
    share = 0.5 + 2 * np.exp(-1) / 25
    exact = 20 * CAPACITANCE + 40 * LEAK + CAPACITANCE * share * (40 + 77)
    gate = {"steady": "0.5 + v/500", "tau": 2}
    coarse, fine = (clamped("20*t", gate, step) - exact for step in (0.1, 0.05))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("voltage", [-10.007, 250])
def test_a_gate_relaxes_exactly_between_the_tables_entries_and_beyond_them(voltage):
    last = 1 / (1 + np.exp(-voltage / 10))
    share = last + (0.5 - last) * np.exp(-1)
    exact = voltage * LEAK + CAPACITANCE * share * (voltage + 77)
    gate = {"steady": "1/(1 + exp(-v/10))", "tau": 2}
    assert clamped(voltage, gate, 0.1) == pytest.approx(exact, rel=1e-6, abs=0)


def test_a_reaction_and_a_channel_share_one_history():
    """In the Caputo form both have memory. Each is a leak here, of 0.1 and of 0.2 per ms."""

    def transform(s):
        memory = (3 * s) ** 0.4
        return 30 * 0.2 * memory / s / (s + memory * (1 / 20 + 0.1 + 0.2))

    model = {"gamma": 0.6, "form": "caputo", "reaction": "-1e-6*u"}
    channels = {"x": {"conductance": 0.0002, "reversal": 30}}
    case = cell(SOMA, model=model, channels=channels, stimulus=None)
    result = solve(case, membrane={"reference_time": 3}, time={"end": 2})
    assert result.probes["p"][-1] == pytest.approx(invert(transform, 2), rel=3e-4, abs=0)


def test_subdivision_distrusts_two_runs_that_agree_by_chance():
    """Steps of 1/4 and of 1/8 both see this opening as 1/4 long, and steps of 1/2 miss it."""
    result = with_synapse(lambda t, v: SYNAPSE * (1.02 < t < 1.36), steps=4, tolerance=0.05)
    exact = (after_opening(1.36, 1.02) + 65) * np.exp(-(result.times[2:] - 1.36) / 20)
    np.testing.assert_allclose(result.probes["p"][2:] + 65, exact, rtol=0.05)


def test_a_step_never_settles_on_an_unstable_state_nearby():
    """The soma charges to 16 mV, and must then run away from 16.3 mV, not towards it."""
    model = {"reaction": "1e-2*step(t - 200)*(u - 16.3)"}
    case = cell(SOMA, model=model, stimulus=[{"at": "soma", "current": 0.01}])
    with pytest.raises(cablefx.RunError, match="grows faster than the step can follow"):
        solve(case, time={"end": 220, "step": 5})
