"""The walltime: how it is read, and how much of it a large job uses, on a pretended clock."""

import math
from pathlib import Path
from types import SimpleNamespace

import pytest
from helpers import CABLE, changed, command, succeed, summary, write
from hypothesis import given
from hypothesis import strategies as st
from worker import stopping_after

from cablefx.model.output_settings import Checkpointing, assumptions, time_limit
from cablefx.output.schedule import SaveCost, Schedule
from cablefx.support.errors import InputError

RANKS = 1000
# 10^8 unknowns with a history of 300 vectors: 40 minutes at the speed of the first guess.
STATE = 8 * 300 * 1e8
HOUR = 3600


def job(save_seconds, earlier=None):
    """An hour's job with 5 minutes of set-up and steps of 2 s: steps, saves, end and cost."""
    comm = SimpleNamespace(size=RANKS, Allreduce=lambda *_, **__: None)
    watch = SimpleNamespace(elapsed=300.0)
    schedule = Schedule(comm, Checkpointing(every="9h", walltime="1h"), watch, earlier)
    saves = 0
    for step in range(1, HOUR):
        watch.elapsed += 2
        if schedule.decide(step, STATE, 0).checkpoint:
            watch.elapsed += save_seconds
            saves += 1
            if schedule.saved(STATE, 0):
                break
    return SimpleNamespace(steps=step, saves=saves, end=watch.elapsed, cost=schedule.save_cost)


@pytest.mark.parametrize("save_seconds", [10, 120, 600])
def test_a_large_job_uses_its_time_and_ends_within_it(save_seconds):
    first = job(save_seconds)
    second = job(save_seconds, first.cost)
    assert (first.saves, second.saves) == (2, 1)
    for run in (first, second):
        assert HOUR - save_seconds - 20 < run.end < HOUR
        assert 2 * run.steps > HOUR - 300 - 3 * save_seconds - 20


def test_one_slow_checkpoint_does_not_cut_the_next_job_short():
    assert job(10, SaveCost(HOUR, STATE, RANKS)).steps > 1600


@pytest.mark.parametrize("earlier", [SaveCost(60, STATE / 10, RANKS), SaveCost(60, STATE, 10_000)])
def test_a_larger_state_or_fewer_ranks_get_more_time(earlier):
    assert job(600, earlier).end < HOUR


@pytest.mark.parametrize("was_killed", [False, True])
def test_the_measured_time_reaches_the_resumed_run(was_killed, monkeypatch):
    arguments = ("run", write(changed(CABLE, checkpoint={"every": 2})), "--output", "out")
    with stopping_after(5):
        command(*arguments)
    assert summary("out")["checkpoint_cost"]["seconds"] > 0
    if was_killed:
        Path("out/summary.json").unlink()
    used = []
    monkeypatch.setattr(SaveCost, "scaled", lambda cost, *_: used.append(cost) or 0)
    monkeypatch.setattr(Schedule, "saved", lambda *_: None)
    succeed(*arguments, "--resume")
    assert used[0].seconds > 0


@given(st.integers(1, 400), st.integers(1, 23), st.integers(1, 59), st.integers(0, 59))
def test_all_of_slurms_formats(d, h, m, s):
    for text, expected, is_ambiguous in [
        (f"{m}", 60 * m, True),
        (f"{m}:{s:02}", 60 * m + s, True),
        (f"{h:02}:{m:02}:{s:02}", HOUR * h + 60 * m + s, False),
        (f"{h}:{m}:{s}", HOUR * h + 60 * m + s, False),
        (f"{d}-{h}", HOUR * (24 * d + h), False),
        (f"{d}-{h}:{m:02}", HOUR * (24 * d + h) + 60 * m, False),
        (f"{d}-{h:02}:{m:02}:{s:02}", HOUR * (24 * d + h) + 60 * m + s, False),
        ("UNLIMITED", math.inf, False),
    ]:
        assert time_limit(text) == expected
        assert bool(assumptions(Checkpointing(walltime=text))) == is_ambiguous


@pytest.mark.parametrize("text", ["0", "0:00", "1.5", "1-", "1:2:3:4", "-5", True])
def test_other_limits_are_refused(text):
    with pytest.raises(InputError, match="not a duration"):
        Checkpointing(walltime=text)


def test_every_keeps_its_meaning():
    assert Checkpointing(every="30").every == 30
    with pytest.raises(InputError, match="not a duration"):
        Checkpointing(every="30:00")


@pytest.mark.parametrize(
    ("name", "text", "read"), [("run", 90, "90min"), ("check", "3:50", "3min50s")]
)
def test_an_ambiguous_limit_is_read_aloud(name, text, read):
    done = succeed(name, write(CABLE), "--set", f"checkpoint.walltime={text}")
    assert f"as {read}." in done.stderr
