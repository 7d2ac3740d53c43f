"""Loads that share a waveform are one load, and nothing that a user sees tells of it."""

import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import CABLE, changed, solve, write

import cablefx
from cablefx.output.restart.identity import data_sums, have_same_data
from cablefx.solver.preparation import prepare

PULSE = "(t > 0.21) * (t < 0.43)"


def discrete(*stimuli, **sections):
    return prepare(cablefx.load(write(changed(CABLE, stimulus=list(stimuli), **sections))))


def at(x, current, **keys):
    return {"at": [x], "current": current, **keys}


@pytest.mark.parametrize(
    ("second", "count"),
    [
        (at(0.6, PULSE), 1),
        (at(0.6, f"-2.5 * {PULSE}"), 1),
        (at(0.6, f"{PULSE} / 4"), 1),
        (at(0.6, f"1e200 * {PULSE}"), 2),
        (at(0.6, f"1 + {PULSE}"), 2),
        (at(0.6, "(t > 0.21) * (t < 0.44)"), 2),
        (at(0.6, PULSE, memory="membrane"), 2),
    ],
)
def test_only_multiples_under_the_same_derivative_merge(second, count):
    assert len(discrete(at(0.2, PULSE), second).system.loads) == count


def test_a_protocol_file_merges_column_by_column():
    Path("p.csv").write_text("t,a,b\n0,0,1\n0.5,1,0\n1,0,0\n")
    stimuli = [{"at": [x], "file": "p.csv", "column": c} for x, c in [(0.1, 2), (0.5, 3), (0.7, 2)]]
    keys = [load.signal.key for load in discrete(*stimuli).system.loads]
    assert keys == ["stimulus[0].current", "stimulus[1].current"]


@pytest.mark.parametrize("engine", ["direct", "reduced"])
def test_merged_loads_give_the_sum_of_their_solutions(engine):
    parts = [
        {"stimulus": [at(0.2, "3 * sin(5*t)")]},
        {"model": {"source": "-2 * sin(5*t) * x"}},
        {"boundary": {"left": {"value": "4 * sin(5*t)"}}},
    ]
    case = changed(CABLE, solver={"engine": engine, "tolerance": 1e-11})
    together = solve(case, **parts[0], **parts[1], **parts[2]).probes["p"]
    apart = sum(solve(case, **part).probes["p"] for part in parts)
    np.testing.assert_allclose(together, apart, rtol=0, atol=1e-10)


def test_loads_that_cancel_leave_nothing():
    result = solve(CABLE, stimulus=[at(0.2, "t"), at(0.2, "-t")], solver={"engine": "reduced"})
    assert not result.probes["p"].any()


@pytest.mark.parametrize("current", ["sin(900*t)", "t^-0.999 * (2 + sin(log(t)/100))"])
def test_a_warning_names_each_key_that_shares_the_waveform(current):
    alone = discrete(at(0.2, current)).diagnostics.warnings
    both = discrete(at(0.2, current), at(0.6, f"2 * {current}")).diagnostics.warnings
    assert alone
    assert both == alone + [warning.replace("[0]", "[1]") for warning in alone]


def test_merging_is_no_part_of_the_identity():
    def sums(first, last):
        case = discrete(at(0.2, first), at(0.4, "t"), at(0.6, last))
        return len(case.system.loads), data_sums(case, np.arange(17))

    merged = sums("2 * t^2", "-3 * t^2")
    apart = sums("2 * t^2", "-3 * abs(t)^2")
    assert (merged[0], apart[0]) == (2, 3)
    assert have_same_data(apart[1], merged[1])
    assert not have_same_data(apart[1], sums("2 * t^2", "-4 * t^2")[1])


def test_stimuli_are_merged_without_a_dense_vector_for_each():
    case = discrete(at(0.5, PULSE), mesh={"cells": 20_000}).case
    (first,) = case.problem.stimuli
    stimuli = [replace(first, at=[x]) for x in np.linspace(0.1, 0.9, 80)]
    many = replace(case, problem=replace(case.problem, stimuli=stimuli))
    tracemalloc.start()
    (load,) = prepare(many).system.loads
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert load.vector.sum() == pytest.approx(80)
    assert peak < 60 * load.vector.nbytes


@pytest.mark.parametrize("start", ["averaged", "exponents"])
def test_many_different_stimuli_are_the_same_sparse_or_dense(start, monkeypatch):
    stimuli = [at(k / 20, f"t > {k / 21}") for k in range(20)]
    case = changed(CABLE, mesh={"cells": 50}, time={"start": start}, stimulus=stimuli)
    sparse = solve(case).probes["p"]
    monkeypatch.setattr("cablefx.solver.stepping.forcing._FEW_LOADS", 20)
    np.testing.assert_allclose(sparse, solve(case).probes["p"], rtol=0, atol=1e-13)
