"""Signals, kills, launchers and file systems, with real processes."""

import os
import pty
import signal
import subprocess
import sys
import termios
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from helpers import (
    CABLE,
    MPIRUN,
    ROOT,
    changed,
    command,
    launch,
    probes,
    python,
    series,
    summary,
    write,
)

from cablefx.cli.process import network_settings

ENDLESS = changed(
    CABLE,
    model={"initial": 1},
    time={"steps": 500_000},
    solver={"engine": "compressed"},
    output={"snapshots": 5000},
)
BIN = Path(sys.executable).parent


@contextmanager
def running(*launcher, until="results/case/fields.xdmf", **options):
    job = subprocess.Popen(
        [*launcher],
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | {"MPIEXEC_TIMEOUT": "60"},
        **options,
    )
    try:
        deadline = time.monotonic() + 60
        while not Path(until).exists():
            assert job.poll() is None
            assert time.monotonic() < deadline
            time.sleep(0.02)
        yield job
    finally:
        job.kill()
        job.communicate()


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1, signal.SIGINT])
@pytest.mark.parametrize(
    "launcher",
    [[], pytest.param([MPIRUN, "-n", "2"], marks=pytest.mark.ranks)],
    ids=["alone", "mpirun"],
)
def test_a_signal_stops_with_a_checkpoint(number, launcher):
    with running(*launcher, sys.executable, "-m", "cablefx.run", write(ENDLESS)) as job:
        job.send_signal(number)
        assert job.wait(30) == 75
        assert f"stopped by {number.name}" in job.stdout.read()
    assert Path("results/case/checkpoint/state.h5").exists()
    assert len(probes("results/case")) == summary("results/case")["steps"] + 1


def test_walltime_stops_with_a_checkpoint_and_always_advances():
    path, steps = write(changed(ENDLESS, checkpoint={"walltime": "0.1s"})), []
    for _ in range(2):
        assert launch(path, "--resume").returncode == 75
        steps.append(summary("results/case")["steps"])
    assert steps[1] > steps[0]


def test_a_second_job_is_refused_and_a_kill_leaves_readable_files():
    path = write(changed(ENDLESS, checkpoint={"every": "0.3s"}))
    with running(
        sys.executable, "-m", "cablefx.run", path, until="results/case/checkpoint/state.h5"
    ):
        done = command("run", path, "--overwrite")
        assert done.returncode == 2
        assert "another cablefx job" in done.stderr
    assert len(probes("results/case")) > 1
    assert series("results/case")[0][1]["u"].max() > 0.9
    assert launch(path, "--resume", "--set", "checkpoint.walltime=0.1s").returncode == 75


@pytest.mark.ranks
def test_soak():
    done = python(ROOT / "scripts" / "soak.py", "--kills", 2, timeout=200)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "2 of 2 agree" in done.stdout


@pytest.mark.parametrize(
    "variables",
    [
        {"OMPI_COMM_WORLD_SIZE": "4"},
        {"PMI_SIZE": "4"},
        {"SLURM_STEP_NUM_TASKS": "4"},
        {"OMPI_COMM_WORLD_SIZE": "4", "PMIX_RANK": "0"},
    ],
    ids=str,
)
def test_a_foreign_launcher_is_refused(variables):
    done = launch(env=variables)
    assert done.returncode == 2
    assert "another MPI" in done.stderr
    assert not Path("results").exists()


# A task with a terminal, as srun --pty starts it. An interactive shell gives a new process group.
TASK = """import os, pty, subprocess, sys
output = os.dup(1)
os.login_tty(pty.openpty()[1])
group = 0 if sys.argv[1] == "shell" else None
command = [sys.executable, *sys.argv[2:]]
sys.exit(subprocess.call(command, process_group=group, stdout=output, stderr=output))"""
STEP = {"SLURM_PTY_PORT": "1", "SLURM_STEP_NUM_TASKS": "4", "PMI_SIZE": "4", "PMIX_RANK": "0"}


def test_real_ranks_stay_ranks_in_an_interactive_slurm_shell():
    size = ["-c", "from cablefx.cli import process as p; p.prepare(); print(p.launched_size())"]
    under_mpirun = python("-c", TASK, "shell", *size, env=STEP | {"MPI_LOCALNRANKS": "4"})
    wrapped_task = python("-c", TASK, "wrapper", *size, env=STEP)
    inner_srun = python(*size, env=STEP, start_new_session=True)
    assert [done.stdout for done in (under_mpirun, wrapped_task, inner_srun)] == ["4\n"] * 3


@pytest.mark.parametrize(
    ("device", "variables", "expected"),
    [
        ("ch4:ucx ofi", {"SLURM_STEP_NUM_NODES": "2"}, ["ofi"]),
        ("ch4:ucx ofi", {"MPI_LOCALNRANKS": "2", "PMI_SIZE": "4"}, ["ofi"]),
        ("ch4:ucx ofi", {"SLURM_STEP_NUM_NODES": "2", "MPIR_CVAR_CH4_NETMOD": "ucx"}, ["ucx"]),
        ("ch4:ucx ofi", {"MPI_LOCALNRANKS": "4", "PMI_SIZE": "4"}, []),
        ("ch4:ucx ofi", {"SLURM_STEP_NUM_NODES": "1"}, []),
        ("ch4:ucx", {"SLURM_STEP_NUM_NODES": "2"}, []),
    ],
)
def test_mpich_uses_libfabric_between_nodes(device, variables, expected):
    library = f"MPICH Version:      5.0.2\nMPICH Device:       {device}\n"
    assert list(network_settings(library, variables).values()) == expected


def test_a_home_that_cannot_be_written(tmp_path):
    environment = {
        "HOME": "/proc/none",
        "XDG_CACHE_HOME": "/proc/none/cache",
        "TMPDIR": str(tmp_path),
    }
    done = launch(write(CABLE), env=environment)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize(("chosen", "expected"), [({}, "1"), ({"OMP_NUM_THREADS": "2"}, "None")])
def test_one_blas_thread_unless_the_user_chose(chosen, expected):
    script = """import os, sys, cablefx.run
assert "numpy" not in sys.modules
cablefx.run.main(["weights"])
print(os.getenv("OPENBLAS_NUM_THREADS"))"""
    environment = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")} | chosen
    assert (
        subprocess.check_output([sys.executable, "-c", script], env=environment, text=True).split()[
            -1
        ]
        == expected
    )


def test_a_terminal_gets_a_bar():
    reader, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    subprocess.run(
        [sys.executable, "-m", "cablefx.run", write(CABLE)], stderr=terminal, check=True, timeout=60
    )
    assert b"step/s" in os.read(reader, 9999)


def test_docker_stop_reaches_the_solver_through_the_entry_point(monkeypatch):
    monkeypatch.setenv("PATH", f"{BIN}:{os.environ['PATH']}")
    with running("sh", ROOT / "scripts" / "docker-entrypoint.sh", write(ENDLESS)) as job:
        job.terminate()
        assert job.wait(30) == 75


def test_dockerfile_and_shell_scripts_are_clean():
    scripts = [*ROOT.glob("scripts/**/*.sh"), *ROOT.glob("demos/batch/*"), ROOT / ".ci" / "run"]
    for linter in ([BIN / "hadolint", ROOT / "Dockerfile"], [BIN / "shellcheck", *scripts]):
        done = subprocess.run(linter, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stdout


@pytest.fixture
def slurm(tmp_path):
    """Stand-ins for what `make cluster` lacks: Apptainer, and an srun for other MPIs."""
    tools = {
        "srun": 'echo "$1" >> srun.log; shift; exec "$@"',
        "apptainer": '[ "$1" = build ] && exit; shift 2; exec "$@"',
    }
    for name, body in tools.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)

    def submit(script, *arguments, **variables):
        environment = (
            os.environ
            | {"PATH": f"{tmp_path}:{BIN}:{os.environ['PATH']}", "SLURM_JOB_ID": "7"}
            | variables
        )
        return subprocess.run(
            ["bash", ROOT / "demos" / "batch" / script, *arguments],
            env=environment,
            timeout=60,
            check=False,
        ).returncode

    return submit


def test_the_apptainer_script(slurm):
    assert slurm("apptainer.sh", write(CABLE, "my case.toml")) == 0
    assert summary("results/my case")["status"] == "done"
    assert set(Path("srun.log").read_text().split()) == {"--mpi=pmi2"}


@pytest.mark.parametrize("script", ["requeue.sbatch", "sweep.sbatch"])
def test_batch_scripts_start_open_mpi_through_pmix(slurm, script):
    Path("python").write_text("#!/bin/sh\necho Open MPI\n")
    Path("python").chmod(0o755)
    assert slurm(script, SLURM_ARRAY_TASK_ID="0") == 0
    assert slurm(script, SLURM_ARRAY_TASK_ID="0", SLURM_MPI_TYPE="cray_shasta") == 0
    assert Path("srun.log").read_text().split() == ["--mpi=pmix", "--mpi=cray_shasta"]
