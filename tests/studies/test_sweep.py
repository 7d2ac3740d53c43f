"""Sweeps: the same as separate runs, and safe to stop."""

import csv
import json
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from cells import BALL_AND_STICK, cell
from helpers import CABLE, changed, command, commands_on, succeed, write
from hypothesis import given, settings
from hypothesis import strategies as st

import cablefx
from cablefx.cli import process
from cablefx.cli.run import Terminal
from cablefx.cli.vary import parse_vary
from cablefx.linalg.solver import LinearSolver
from cablefx.studies.sweeps.store import Store

# With gamma = 1 and a sealed, leak-free rod, u = 5 + a t everywhere.
RAMP = changed(
    CABLE,
    model={"gamma": 1, "mu": 0, "initial": 5, "source": "a"},
    parameters={"a": 1},
    boundary={"rest": {"gradient": 0}},
    time={"tolerance": 1e-8},
)


@pytest.fixture
def _no_picture():
    with mock.patch("cablefx.plots.sweep.sweep_panels"):
        yield


def table(folder="out"):
    return list(csv.DictReader(Path(folder, "sweep.csv").read_text().splitlines()))


def sweep(*words, case=RAMP):
    return command("sweep", write(case), "--output", "out", "--vary", *words)


@pytest.mark.parametrize("time", [{"steps": 200}, {"steps": 200, "tolerance": 1e-8}])
@pytest.mark.parametrize("rm", [20000, {"default": 20000, "soma": 3000}])
def test_runs_on_a_shared_basis_equal_separate_ones(time, rm):
    case = cell(BALL_AND_STICK, time=time | {"step": None}, probes={"tip": {"point": 5}})
    path = write(changed(case, mesh={"max_length": 0.5}, membrane={"rm": rm}))
    orders = [0.2, 1.0, 0.9, 0.8]
    counted = mock.patch.object(
        LinearSolver, "__init__", autospec=True, side_effect=LinearSolver.__init__
    )
    with counted as factorise:
        found = cablefx.sweep(cablefx.load(path), {"gamma": np.array(orders)})
        shared = factorise.call_count
        for gamma, traces in zip(orders, found.traces, strict=True):
            alone = cablefx.solve(cablefx.load(path, {"model.gamma": gamma}))
            for name, trace in alone.probes.items():
                np.testing.assert_allclose(traces[name], trace, rtol=0, atol=1e-8 * trace.max())
    assert shared < factorise.call_count - shared


@pytest.mark.parametrize("time", [{"tolerance": 1e-8}, {"steps": 100}])
def test_loads_that_follow_the_order_get_their_own_basis(time):
    path = write(changed(CABLE, model={"source": "exp(-30*(x - gamma)^2)"}, time=time))
    found = cablefx.sweep(cablefx.load(path), {"model.gamma": [0.9, 0.3]})
    alone = cablefx.solve(cablefx.load(path, {"model.gamma": 0.3}))
    np.testing.assert_allclose(found.traces[1]["p"], alone.probes["p"], atol=1e-9)


def test_the_table_the_traces_and_the_picture():
    succeed("sweep", "--output", "out", "--vary", "a=-2:2:2", "time.end=1,3", write(RAMP))
    rows = table()
    assert [(row["parameters.a"], row["time.end"]) for row in rows] == [
        ("-2", "1"),
        ("-2", "3"),
        ("2", "1"),
        ("2", "3"),
    ]
    for column in ("p_final", "p_peak"):
        assert [float(row[column]) for row in rows] == pytest.approx([3, -1, 7, 11])
    assert [float(row["p_peak_time"]) for row in rows] == [1, 3, 1, 3]
    t, u = np.loadtxt("out/sweep/run-00004.csv", delimiter=",", skiprows=1).T
    np.testing.assert_allclose(u, 5 + 2 * t)
    assert Path("out/sweep.png").stat().st_size


@pytest.mark.usefixtures("_no_picture")
def test_a_stopped_sweep_resumes_and_refuses_a_changed_case():
    add = Store.add

    def add_and_signal(*arguments):
        add(*arguments)
        process.received.append(15)

    with (
        mock.patch.object(process, "received", []),
        mock.patch.object(Store, "add", add_and_signal),
    ):
        assert sweep("a=1,2,3").returncode == 75
    assert [row["status"] for row in table()] == ["done", "waiting", "waiting"]
    first = Path("out/sweep/run-00001.csv")
    written = first.stat().st_mtime_ns
    for words, message in (
        (["a=1,2,3"], "unfinished sweep"),
        (["a=4,2,3", "--resume"], "another sweep"),
        (["a=1,2,3", "--resume", "--set", "mesh.cells=8"], "mesh.cells was"),
    ):
        done = sweep(*words)
        assert done.returncode == 2
        assert message in done.stderr
    found = cablefx.sweep(cablefx.load("case.toml"), {"a": [1, 2, 3]}, output="out", resume=True)
    assert first.stat().st_mtime_ns == written
    assert [traces["p"][-1] for traces in found.traces] == pytest.approx([6, 7, 8])

    first.write_text("t,p\n")
    assert "damaged" in sweep("a=1,2,3", "--resume").stderr
    Path("out/sweep/mine.txt").touch()
    assert sweep("a=7").returncode == 0
    left = sorted(path.name for path in Path("out/sweep").iterdir())
    assert left == ["mine.txt", "run-00001.csv", "run-00001.json"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["gamma=0.5,1.5"], "run 2 (model.gamma=1.5)"),
        (["probes.p=[0.5],[7]"], "run 2 (probes.p=[7])"),
        (["model.gama=1"], "Did you mean"),
        (["gamma=1", "model.gamma=0.5"], "twice"),
        (["a=0:1:200", "gamma=0.1:1:200"], "limit of 10,000"),
        (["output.snapshots=1,2"], "no effect"),
        (["a=1,,2"], "KEY=A,B,C"),
        (["a=0:1:0.1"], "A:B:N"),
    ],
)
def test_nothing_runs_unless_all_is_valid(words, message):
    done = sweep(*words)
    assert done.returncode == 2
    assert message in done.stderr
    assert not Path("out").exists()


def test_a_file_of_the_users_is_not_replaced():
    Path("out").mkdir()
    Path("out/sweep.csv").write_text("mine")
    assert sweep("a=1").returncode == 2
    assert Path("out/sweep.csv").read_text() == "mine"


def test_values_are_split_outside_brackets_and_quotes():
    found = parse_vary(['k=pulse(t,1,2),"a,b",[1, 2],0.1:0.4:4,10:20:2'])
    assert json.dumps(found["k"]) == '["pulse(t,1,2)", "a,b", [1, 2], 0.1, 0.2, 0.3, 0.4, 10, 20]'


@settings(max_examples=100)
@given(st.text("01.:,e-=[(\"' a", max_size=10))
def test_any_text_gives_values_or_a_message(text):
    try:
        assert parse_vary([f"k={text}"])["k"]
    except cablefx.InputError as error:
        assert str(error).startswith("--vary")


@pytest.mark.ranks
def test_ranks_share_the_runs_and_outlive_a_failure():
    path = write(
        changed(RAMP, time={"end": 10, "tolerance": None}, stimulus=[{"at": [0.5], "current": 0}])
    )
    runs = [
        ["sweep", path, "--output", "out", "--vary", "model.source=1,exp(1000*t),2"],
        ["sweep", path, "--output", "one", "--vary", "a=2"],
        ["impedance", path, "--output", "one"],
    ]
    outcomes = commands_on(2, [{"arguments": words} for words in runs])
    assert [status for status, _ in outcomes] == [1, 0, 0]
    assert outcomes[0][1].count("run 2 (model.source=exp(1000*t))") == 1
    assert [row["status"] for row in table()] == ["done", "failed", "done"]
    finals = [float(row["p_final"]) for row in (*table()[::2], *table("one"))]
    assert finals == pytest.approx([15, 25, 25])
    magnitude = np.loadtxt("one/impedance.csv", delimiter=",", skiprows=1)[:, 1]
    np.testing.assert_allclose(magnitude, cablefx.impedance(cablefx.load(path)).magnitude["p"])


@pytest.mark.parametrize("stage", ["combination", "case", "mesh", "check"])
def test_each_stage_of_the_checks_shows_progress_and_obeys_a_signal(stage):
    progress = Terminal.progress

    def signal_in_the_stage(terminal, step, last):
        progress(terminal, step, last)
        if terminal._unit == stage and step == 1:
            process.received.append(15)

    with (
        mock.patch.object(process, "received", []),
        mock.patch.object(Terminal, "progress", signal_in_the_stage),
        mock.patch("cablefx.cli.console._FIRST_LINE", 0),
    ):
        done = sweep("mesh.cells=4,5,6", "a=1,2,3")
    assert done.returncode == 75
    assert f"{stage} 1 of " in done.stdout
    assert "stopped by SIGTERM during the checks" in done.stderr
    assert not Path("out").exists()


@pytest.mark.parametrize("count", [1, 2, 5])
def test_the_picture_names_the_second_key(count):
    from matplotlib.figure import Figure
    from matplotlib.text import Text

    texts = []
    save = Figure.savefig

    def read_and_save(figure, *arguments, **options):
        texts.extend(text.get_text() for text in figure.findobj(Text))
        save(figure, *arguments, **options)

    ends = ",".join(f"{end}.125" for end in range(1, count + 1))
    with mock.patch.object(Figure, "savefig", read_and_save):
        assert sweep("a=1:6:6", f"time.end={ends}").returncode == 0
    assert any("time.end" in text for text in texts)
    assert not any("…" in text for text in texts)
    assert all(any(end in text for text in texts) for end in ends.split(","))
