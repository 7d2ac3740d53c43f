"""No command destroys earlier results, unless it is told to."""

from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from helpers import CABLE, changed, command, commands_on, probes, series, succeed, write

import cablefx
from cablefx.studies.paper import published

CASE = changed(
    CABLE,
    model={"mu": 1},
    stimulus=[{"at": [0.5], "current": 1}],
    fit={"vary": {"model.mu": [0.2, 3]}, "starts": 1},
    recording=[{"file": "trace.txt"}],
)
SWEEP = ["sweep", "case.toml", "--output", "out", "--vary", "model.kappa=0.5,1"]
FIT = ["fit", "case.toml", "--output", "out"]
OTHER = ["--set", "mesh.cells=8"]


@pytest.fixture(autouse=True)
def _a_case():
    times = np.linspace(0, 1, 21)
    np.savetxt("trace.txt", np.column_stack([times, 0.13 * times**0.1]))
    write(CASE)


@pytest.fixture
def _quick_pictures():
    with mock.patch("matplotlib.figure.Figure.savefig", lambda _, path: path.write_text("picture")):
        yield


def contents(folder):
    """The visible files, without those in numbered folders."""
    files = (path.relative_to(folder) for path in Path(folder).rglob("[!.]*.*"))
    return {f: Path(folder, f).read_bytes() for f in files if "earlier" not in f.parts[0]}


def numbered():
    return sorted(path.name for path in Path("out").glob("earlier*"))


@pytest.mark.usefixtures("_quick_pictures")
@pytest.mark.parametrize(
    "words",
    [
        [*SWEEP, "--quiet"],
        FIT,
        ["converge", "case.toml", "--output", "out", "--in", "time", "--levels", "2"],
        ["impedance", "case.toml", "--output", "out", "--frequencies", "1:2:2"],
    ],
    ids=lambda words: words[0],
)
def test_other_results_are_moved_and_repeated_ones_are_not(words):
    succeed(*words)
    assert "moved" not in succeed(*words).stderr
    assert numbered() == []
    first = contents("out")
    assert succeed(*words, *OTHER).stderr.count("out/earlier-1") == 1
    assert contents("out/earlier-1") == first != contents("out")
    succeed(*words, "--overwrite")
    assert numbered() == ["earlier-1"]
    assert contents("out/earlier-1") == first


def test_the_papers_other_tables_are_moved():
    cheapest = [next(entry for entry in published() if entry.table == table) for table in (1, 2)]
    with mock.patch("cablefx.cli.paper.published", return_value=cheapest):
        succeed("paper", "--output", "out", "--table", 1)
        first = contents("out")
        succeed("paper", "--output", "out", "--table", 2)
    assert contents("out/earlier-1") == first != contents("out")


@pytest.mark.usefixtures("_quick_pictures")
def test_an_interrupted_sweep_leaves_the_finished_one_whole():
    succeed(*SWEEP)
    first = contents("out")
    Path("out/sweep/notes").write_text("mine")
    with mock.patch("cablefx.studies.sweeps.running._stopper", return_value=lambda: True):
        stopped = command(*SWEEP)
    assert (stopped.returncode, stopped.stderr.count("earlier-1")) == (75, 1)
    assert contents("out/earlier-1") == first
    assert "2 of them already" in succeed(*SWEEP, "--resume", "--output", "out/earlier-1").stdout
    succeed(*SWEEP, "--overwrite")
    assert Path("out/sweep/notes").read_text() == "mine"


@pytest.mark.usefixtures("_quick_pictures")
def test_python_keeps_an_edited_case_and_says_where():
    case = cablefx.load("case.toml")
    cablefx.fit(case, output="out")
    edited = Path("out/fitted.toml").read_text() + "# checked by hand\n"
    Path("out/fitted.toml").write_text(edited)
    Path("out/earlier-9").mkdir()
    assert cablefx.fit(case, output="out").notes[-1].endswith("earlier-10")
    assert Path("out/earlier-10/fitted.toml").read_text() == edited
    Path("out/fitted.toml").write_text(edited)
    cablefx.fit(case, output="out", overwrite=True)
    assert numbered() == ["earlier-10", "earlier-9"]
    cablefx.sweep(case, {"model.mu": [1]}, output="out")
    assert cablefx.sweep(case, {"model.mu": [2]}, output="out").notes[0].endswith("earlier-11")
    assert Path("out/fit.json").exists()


@pytest.mark.ranks
def test_ranks_move_the_results_once():
    succeed(*SWEEP)
    first = contents("out")
    runs = [{"arguments": words} for words in ([*SWEEP, *OTHER], FIT, [*FIT, *OTHER])]
    outcomes = [(status, errors.count("moved")) for status, errors in commands_on(2, runs)]
    assert outcomes == [(0, 1), (0, 0), (0, 1)]
    assert numbered() == ["earlier-1", "earlier-2"]
    assert contents("out/earlier-1") == first
    assert Path("out/earlier-2/fitted.toml").exists()


def test_a_run_keeps_another_cases_results_and_replaces_its_own():
    succeed("run", write(changed(CABLE, model={"initial": 1}), "first.toml"), "--output", "out")
    first = probes("out")
    second = write(changed(CABLE, model={"initial": 2}), "second.toml")
    assert "out/earlier-1" in succeed("run", second, "--output", "out").stderr
    assert (probes("out/earlier-1") == first).all()
    assert len(series("out/earlier-1")) == len(series("out"))
    succeed("run", second, "--output", "out", "--set", "model.initial=3")
    succeed("run", "first.toml", "--output", "out", "--overwrite")
    assert not Path("out/earlier-2").exists()
