"""The electrode and the amplifier, against circuits' closed forms and SciPy's filters."""

from pathlib import Path

import numpy as np
import pytest
from helpers import changed, commands_on, probes, refusal, shared, solve, write
from references import invert
from scipy import signal

import cablefx
from cablefx.studies.fitting.amplifier import LowPass
from cablefx.studies.fitting.models import Reassembled, by_its_own_run, on_one_basis
from cablefx.studies.fitting.targets import Varied, targets_of
from cablefx.support.diagnostics import Diagnostics
from cablefx.support.errors import InputError

RADIUS = 16.0
AREA = 4 * np.pi * RADIUS**2 * 1e-8  # cm²
CAPACITANCE = AREA * 1e3  # nF
LEAK = AREA / 16000 * 1e6  # µS
BALL = {
    "model": {"gamma": 1, "kappa": 1},
    "mesh": {"file": "ball.swc"},
    "membrane": {"cm": 1, "rm": 16000, "ra": 1e-2, "rest": -70, "reference_time": 1},
    "time": {"end": 4, "steps": 2000},
    "probes": {"soma": "soma"},
}
CLAMPED = changed(BALL, clamp=[{"at": "soma", "voltage": "-70 - 10*step(t - 1)", "resistance": 10}])
INJECTED = changed(BALL, stimulus=[{"at": "soma", "current": "0.1*step(t - 1)"}])
TIMES = np.arange(1, 80) * 0.05 + 0.013


@pytest.fixture(autouse=True)
def _ball(_in_a_fresh_folder):
    Path("ball.swc").write_text(f"1 1 0 0 0 {RADIUS} -1\n")


def filtered_step(numerator, denominator, cutoff=2000):
    """The response at TIMES of a circuit and the filter to a unit step at t = 1."""
    b, a = signal.bessel(4, 2 * np.pi * cutoff / 1000, analog=True, norm="mag")
    system = (np.polymul(numerator, b), np.polymul(denominator, a))
    return np.array([signal.step(system, T=[0, t - 1])[1][1] if t > 1 else 0.0 for t in TIMES])


def target_of(case, **recording):
    given = {"times": TIMES.tolist(), "values": (TIMES - 70).tolist(), "units": ["ms", "mV"]}
    if "clamp" in case:
        given |= {"values": (TIMES / 10).tolist(), "units": ["ms", "nA"], "probe": "clamp_current"}
    loaded = cablefx.load(write(changed(case, recording=[given | recording])))
    return targets_of(loaded, Diagnostics())[0]


@pytest.mark.parametrize("kappa", [1, 0.6])
@pytest.mark.parametrize(
    ("time", "solver", "error"),
    [
        ({}, {"engine": "direct"}, 2e-4),
        ({}, {"engine": "reduced"}, 2e-4),
        ({"tolerance": 1e-7}, {}, 1e-6),
    ],
)
def test_a_series_resistance_gives_the_circuits_current(kappa, time, solver, error):
    result = solve(CLAMPED, model={"gamma": kappa, "kappa": kappa}, time=time, solver=solver)
    steps = np.array([550, 700, 1000, 2000])

    def current(s):
        return -10 / s / (10 + 1 / (CAPACITANCE * s + LEAK * s ** (1 - kappa)))

    expected = [invert(current, t - 1) for t in result.times[steps]]
    assert result.probes["clamp_current"][steps] == pytest.approx(expected, abs=error)
    assert np.abs(result.probes["clamp_current"][:490]).max() < 1e-9


@pytest.mark.ranks
def test_ideal_and_resistive_clamps_keep_their_names_on_any_number_of_ranks():
    Path("stick.swc").write_text("1 1 0 0 0 8 -1\n2 3 8 0 0 0.8 1\n3 3 608 0 0 0.8 2\n")
    clamps = [{"at": {"point": 3}, "voltage": -60}, {"at": "soma", "voltage": -80, "resistance": 5}]
    case = changed(BALL, mesh={"file": "stick.swc"}, membrane={"ra": 100}, clamp=clamps)
    case = write(changed(case, time={"end": 400, "steps": 400}))
    alone = cablefx.solve(cablefx.load(case)).probes
    assert alone["clamp1_current"] == pytest.approx((-80 - alone["soma"]) / 5, abs=1e-9)
    assert alone["clamp0_current"][-1] > 0 > alone["clamp1_current"][-1]
    assert commands_on(3, [{"arguments": ["run", case, "--output", "three"]}]) == [[0, ""]]
    assert pytest.approx(np.array(list(alone.values())), abs=1e-7) == probes("three")[:, 1:].T


def test_a_negative_resistance_is_refused():
    message = refusal(BALL, clamp=[{"at": "soma", "voltage": -60, "resistance": -1}])
    assert "clamp[0].resistance" in message


def test_the_filter_passes_half_the_power_at_its_cutoff():
    times = np.linspace(0, 10, 40001)
    passed = LowPass(2000).of_samples(times, np.sin(4 * np.pi * times))
    assert np.abs(passed[times > 8]).max() == pytest.approx(0.5**0.5, rel=1e-4)


@pytest.mark.parametrize("resistance", [10, 25])
def test_a_filtered_clamp_stays_on_one_basis(resistance):
    target = target_of(CLAMPED, filter=2000)
    model = on_one_basis(Reassembled(target), [Varied("clamp[0].resistance", 10, 1, 50)])
    values = {"clamp[0].resistance": resistance}
    model.sharpen(values)
    admittance = np.array([CAPACITANCE, LEAK])
    expected = -10 * filtered_step(admittance, resistance * admittance + [0, 1])
    assert model(values) == pytest.approx(expected, abs=2e-5)
    assert by_its_own_run(target, values)[0] == pytest.approx(expected, abs=2e-4)


def test_an_ideal_clamps_charge_passes_the_filter():
    case = changed(BALL, clamp=[{"at": "soma", "voltage": "-70 - 10*step(t - 1)"}])
    expected = -10 * filtered_step([CAPACITANCE, LEAK], [1])
    assert Reassembled(target_of(case, filter=2000))({}) == pytest.approx(expected, abs=1e-4)


def test_a_bridge_adds_its_drop_and_follows_the_stimulus():
    stimulus = [{"at": "soma", "current": "amp*step(t - 1)"}]
    target = target_of(
        changed(BALL, parameters={"amp": 0.1}, stimulus=stimulus), filter=2000, bridge=3
    )
    model = on_one_basis(Reassembled(target), [Varied("parameters.amp", 0.1, 0, 1)])
    values = {"parameters.amp": 0.2}
    model.sharpen(values)
    expected = -70 + 0.2 * (filtered_step([1], [CAPACITANCE, LEAK]) + 3 * filtered_step([1], [1]))
    assert model(values) == pytest.approx(expected, abs=2e-4)
    assert by_its_own_run(target, values)[0] == pytest.approx(expected, abs=2e-4)
    assert target.injected == pytest.approx(0.1 * filtered_step([1], [1]), abs=1e-8)


def test_the_samples_before_the_stimulus_are_kept_outside_the_window():
    for case in (INJECTED, CLAMPED):
        assert target_of(case, window=[2, 3]).before[0] == pytest.approx(TIMES[TIMES < 1])


@pytest.mark.parametrize(
    ("case", "keys", "words"),
    [(BALL, {"bridge": 3}, "no stimulus enters"), (INJECTED, {"filter": 2}, "2000 for 2 kHz")],
)
def test_senseless_electrodes_are_refused(case, keys, words):
    with pytest.raises(InputError, match=words):
        target_of(case, **keys)


def test_a_hardware_model_cell_gives_its_nominal_circuit():
    """A Patch-1U: 10 MΩ in series with 500 MΩ and 33 pF. Its resistor is measured at 498 MΩ."""
    file = str(shared("abf/model_vc_step.abf"))
    vary = {"clamp[0].resistance": [1, 50], "membrane.cm": [0.3, 3], "membrane.rm": [4e3, 6e4]}
    case = changed(
        BALL,
        model={"kappa": 1},
        time={"end": 499, "steps": 9980, "tolerance": 1e-6},
        clamp=[{"at": "soma", "file": file, "column": "command 1", "resistance": 20}],
        recording=[
            {"file": file, "column": "mean", "probe": "clamp_current", "baseline": "constant"}
            | {"window": [0, 499]}
        ],
        fit={"vary": vary | {"model.kappa": [0.5, 1]}, "starts": 1},
    )
    fit = cablefx.fit(cablefx.load(write(case)))
    series, cm, rm = (fit.parameters[key].value for key in vary)
    assert 10 <= series <= 12
    assert rm / AREA / 1e6 == pytest.approx(498, rel=0.02)
    assert cm * AREA * 1e6 == pytest.approx(33, rel=0.1)
    assert fit.traces[0].baseline["offset"] == pytest.approx(-0.1392, abs=1e-3)
    assert fit.supports_fractional is False
