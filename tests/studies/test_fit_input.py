"""What a fit is given: recordings and bounds, and the refusal of bad ones."""

from dataclasses import replace

import numpy as np
import pytest

import cablefx
from cablefx.model.case import tables
from cablefx.model.fitting import recordings_from
from cablefx.studies.fitting.targets import Varied, targets_of, varied_of
from cablefx.support.diagnostics import Diagnostics
from cablefx.support.errors import InputError

CASE = """
[model]
gamma = 0.8
[parameters]
amp = 0.1
[mesh]
file = "cell.swc"
[time]
end = 20
steps = 20
[[stimulus]]
at = "soma"
current = "amp*pulse(t, 1, 2)"
[probes]
soma = "soma"
[fit]
vary = { membrane.cm = [0.1, 3], "Model.Kappa" = [0.3, 1] }
[[recording]]
file = "trace.csv"
"""
TIMES = np.arange(41) / 2
VOLTS = -65 + np.exp(-TIMES / 5)


@pytest.fixture
def load(tmp_path):
    (tmp_path / "cell.swc").write_text("1 1 0 0 0 5 -1\n2 3 50 0 0 1 1\n")
    (tmp_path / "case.toml").write_text(CASE)

    def loaded(overrides=None, times=TIMES, values=VOLTS, header=""):
        rows = np.column_stack([times, values])
        np.savetxt(tmp_path / "trace.csv", rows, delimiter=",", header=header, comments="")
        return cablefx.load(tmp_path / "case.toml", overrides)

    return loaded


def test_a_recording_is_converted_cut_and_given_its_own_case(load):
    values = np.where(TIMES == 3, np.nan, VOLTS)
    keys = {"recording.window": [2, 10], "recording.set": {"amp": -0.2, "membrane": {"ra": 90}}}
    case = load(keys, TIMES / 1000, values / 1000, "t (s),Vm (V)")
    diagnostics = Diagnostics()
    (target,) = targets_of(case, diagnostics)
    kept = (TIMES >= 2) & (TIMES <= 10) & (TIMES != 3)
    assert target.times == pytest.approx(TIMES[kept])
    assert target.values == pytest.approx(VOLTS[kept])
    assert (target.name, target.trace, target.unit) == ("trace.csv", "soma", "mV")
    assert (target.case.problem.parameters["amp"], target.case.problem.membrane.ra) == (-0.2, 90)
    assert "read as s and V" in diagnostics.facts[0]
    assert varied_of(case) == [Varied("membrane.cm", 1, 0.1, 3), Varied("model.kappa", 0.8, 0.3, 1)]


def test_a_clamps_current_may_come_as_arrays(load):
    case = load({"clamp": {"at": "soma", "voltage": -60}})
    given = {"times": TIMES, "values": 100 + TIMES, "probe": "clamp_current"}
    with pytest.raises(InputError, match='"pA"'):
        targets_of(replace(case, recordings=recordings_from(given)), Diagnostics())
    recordings = recordings_from([given | {"units": ["ms", "pA"]}])
    (target,) = targets_of(replace(case, recordings=recordings), Diagnostics())
    assert (target.unit, target.values[0]) == ("nA", pytest.approx(0.1))


def test_a_run_needs_no_recording_and_is_the_same_without(load):
    case = load({"recording.file": "absent.csv"})
    assert tables(case) == tables(cablefx.Case(case.problem, case.scheme))


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"fit.vary": {}}, "nothing is varied"),
        ({"fit.vary": {"membrane.cn": [1, 2]}}, "has no 'cn'"),
        ({"fit.vary": {"cm": [2, 3]}}, "first guess"),
        ({"fit.vary": {"cm": [3, 0.5]}}, "is empty"),
        ({"fit.vary": {"cm": 3}}, "no range"),
        ({"fit.vary": {"cm": [0.5, 3], "membrane.cm": [0.5, 2]}}, "twice"),
        ({"fit.vary": {"gamma": [0.5, 1.2]}}, "bound 1.2 is not allowed"),
        ({"fit.vary": {"time.end": [10, 30]}}, "belongs to the method"),
        ({"fit.vary": {"mesh.degree": [1, 3]}}, "whole numbers"),
        ({"fit.vary": {"reference_time": [1, 30]}}, "only rescales"),
        ({"fit.vary": {"amp": [0.1, 1]}, "time.end": "200*amp"}, "depend on it"),
        ({"recording.set": {"Membrane.CM": 1}}, "replaces membrane.cm"),
        ({"recording.set": {"membrane.rn": 1}}, r"recording\[0\]: set: .*unknown key"),
        ({"recording.set": {"fit.seed": 1}}, "cannot differ"),
        ({"recording.set": {"stimulus.file": "absent.csv"}}, "no such file"),
        ({"recording.probe": "Soma"}, "Did you mean 'soma'"),
        ({"probes.tip": {"point": 2}}, "say which"),
        ({"recording.window": [5, 25], "time.end": 30}, "outside the recording"),
        ({"recording.window": [5, 15], "time.end": 10}, "outside the run"),
        ({"time.end": 10}, "outside the run"),
        ({"recording.window": [5, 6]}, "only 3 sample"),
        ({"recording.times": [1, 2]}, "in place of a file"),
    ],
)
def test_bad_keys_are_refused(load, overrides, words):
    with pytest.raises(InputError, match=words):
        case = load(overrides)
        varied_of(case)
        targets_of(case, Diagnostics())


@pytest.mark.parametrize(
    ("times", "values", "header", "words"),
    [
        (TIMES, VOLTS / 1000, "", "If they are volts"),
        (TIMES, VOLTS / 1000, "t (ms),V (mV)", "If they are volts"),
        (TIMES, VOLTS * 1000, "", '"µV"'),
        (TIMES, VOLTS, "t (ms),Vm (V)", 'read as V, .*"mV"'),
        (TIMES / 1000, VOLTS, "", "look like seconds"),
        (TIMES, VOLTS, "t (ms),I (pA)", "not of a voltage"),
        (TIMES.round(), VOLTS, "", "more than one sample"),
    ],
)
def test_a_recording_in_the_wrong_unit_is_refused(load, times, values, header, words):
    with pytest.raises(InputError, match=words):
        targets_of(load(None, times, values, header), Diagnostics())
