"""The output folder on file systems whose locks are local to a node, absent, or mandatory."""

import errno
import fcntl
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dolfinx
import pytest
from helpers import CABLE, changed, command, succeed, summary, write
from worker import stopping_after

from cablefx.output.locking import lease
from cablefx.solver.stepping.simulation import Simulation
from cablefx.support.errors import RunError

HERE = Path()
# A job on another node, which keeps Python's lock as a long factorisation does.
ELSEWHERE = """import ctypes, fcntl, pathlib
from cablefx.output.locking import lease
fcntl.flock = lambda *_: None
lease._node = lambda: "elsewhere"
lease._BEAT = 0.02
with lease.leased(pathlib.Path("out"), print):
    print(flush=True)
    ctypes.PyDLL(None).sleep(60)"""


@pytest.fixture(autouse=True)
def _quick_beats(monkeypatch):
    monkeypatch.setattr(lease, "_BEAT", 0.02)
    monkeypatch.setattr(lease, "_PATIENCE", 20)


def test_a_job_on_another_node_holds_the_folder_until_it_is_killed(monkeypatch):
    Path("out").mkdir()
    arguments = ("run", write(CABLE), "--output", "out", "--resume")
    with subprocess.Popen([sys.executable, "-c", ELSEWHERE], stdout=subprocess.PIPE) as job:
        job.stdout.readline()
        done = command(*arguments)
        job.kill()
    assert done.returncode == 2
    assert "another cablefx job" in done.stderr
    monkeypatch.setattr(lease, "_PATIENCE", 0.2)
    assert "Waiting" in succeed(*arguments).stdout
    assert [path.name for path in Path("out").glob(".*")] == [".cablefx"]


def test_no_wait_for_a_job_killed_on_this_node_or_long_ago():
    with lease.leased(HERE, pytest.fail) as killed:
        os.link(".cablefx-lock", "kept")
    os.rename("kept", ".cablefx-lock")
    killed.file.touch()
    Path(".cablefx-job-elsewhere-1").touch()
    os.utime(".cablefx-job-elsewhere-1", (0, 0))
    with lease.leased(HERE, pytest.fail) as held:
        held.confirm()
    assert not os.listdir()


def test_a_living_job_is_not_taken_for_dead_when_its_lock_file_is_gone():
    with lease.leased(HERE, print):
        os.unlink(".cablefx-lock")
        with pytest.raises(BlockingIOError), lease.leased(HERE, print):
            pass


def test_one_of_several_jobs_that_start_together_wins_without_locks(monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOSYS, "no locks")

    monkeypatch.setattr(fcntl, "flock", no_locks)
    start = threading.Barrier(3)
    end = threading.Barrier(3)

    def job(_):
        start.wait()
        try:
            with lease.leased(HERE, print):
                end.wait(30)
                return "ran"
        except BlockingIOError:
            end.wait(30)
            return "refused"

    with ThreadPoolExecutor(3) as pool:
        assert sorted(pool.map(job, range(3))) == ["ran", "refused", "refused"]


def test_a_suspended_job_loses_the_folder_only_to_one_that_writes(monkeypatch):
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    with lease.leased(HERE, print) as suspended, lease.leased(HERE, print) as successor:
        assert suspended.file.exists()
        successor.confirm()
        with pytest.raises(RunError, match="no longer holds"):
            suspended.confirm()


def test_a_run_that_lost_its_folder_stops(monkeypatch):
    advance = Simulation.advance

    def ousted(simulation, limit):
        next(Path("out").glob(".cablefx-job-*")).unlink()
        return advance(simulation, limit)

    monkeypatch.setattr(Simulation, "advance", ousted)
    done = command("run", write(changed(CABLE, checkpoint={"every": 1})), "--output", "out")
    assert done.returncode == 1
    assert not Path("out/checkpoint").exists()


def test_a_locked_file_is_never_opened_again_as_smb_demands(monkeypatch):
    locked = []
    monkeypatch.setattr(fcntl, "flock", lambda file, _: locked.append(os.fstat(file.fileno())))
    os_open = os.open

    def mandatory(path, *arguments, **options):
        if os.path.isfile(path) and any(os.path.samestat(os.stat(path), s) for s in locked):
            raise PermissionError(errno.EACCES, "locked")
        return os_open(path, *arguments, **options)

    monkeypatch.setattr(os, "open", mandatory)
    succeed("run", write(CABLE))
    assert locked


def test_drafts_have_names_of_their_own_and_stale_ones_go(monkeypatch):
    drafts = []
    replace = os.replace
    monkeypatch.setattr(os, "replace", lambda old, new: (drafts.append(old), replace(old, new)))
    arguments = ("run", write(changed(CABLE, checkpoint={"every": 2})), "--output", "out")
    with stopping_after(5):
        command(*arguments)
    assert len(set(drafts)) == len(drafts)
    assert sum(draft.parent.name == "checkpoint" for draft in drafts) == 3
    mine = Path("out/checkpoint/.state.h5.mine.draft")
    for draft in (*drafts, mine, Path("out/checkpoint/.state.h5.draft")):
        draft.touch()
    with stopping_after(7):
        command(*arguments, "--resume")
    assert summary("out")["steps"] == 7
    assert list(Path("out").rglob("*.draft")) == [mine]


@pytest.mark.parametrize("name", ["run", "check"])
def test_vtx_is_refused_early_without_adios2(name, monkeypatch):
    monkeypatch.setattr(dolfinx, "has_adios2", False)
    done = command(name, write(changed(CABLE, output={"format": "vtx"})))
    assert (done.returncode, done.stdout, os.listdir()) == (2, "", ["case.toml"])
    assert "case.toml: output.format" in done.stderr
