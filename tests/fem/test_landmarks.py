import numpy as np
import pytest

from cablefx.expressions.parse import parse
from cablefx.fem.data.functions import UNIFORM, Data, ExpressionProfile, Signal

BELL = "exp(-((t - 0.6)/1e-7)^2)"


def assert_crowds_at(times, centre):
    distances = np.abs(times - centre)
    assert distances.min() < 1e-8
    assert distances.max() < 1e-3


def test_a_signal_gives_its_jumps_kinks_and_peaks_inside_the_run():
    found = Signal.of("key", parse("step(t - 0.2) + abs(t - 0.4) + step(t - 3)")).landmarks(1.0)
    assert np.unique(found.breaks.round(12)) == pytest.approx([0.2, 0.4])
    assert found.peaks.size == 0
    assert_crowds_at(Signal.of("key", parse(BELL)).landmarks(1.0).times, 0.6)


def test_data_join_the_landmarks_of_their_terms_and_of_their_inseparable_part():
    whole = parse(f"sin(x*t)*{BELL} + step(t - 0.7)*cos(x*t)")
    in_time = Signal.of("key", whole)
    terms = ((Signal.of("key", parse("pulse(t, 0.1, 0.7)")), UNIFORM),)
    found = Data("key", terms, ExpressionProfile(whole), in_time.breaks, in_time.peaks).landmarks(
        1.0
    )
    assert np.unique(found.breaks.round(12)) == pytest.approx([0.1, 0.7])
    assert_crowds_at(found.peaks, 0.6)
