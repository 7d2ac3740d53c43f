"""Check cablefx and its batch scripts on a real Slurm of two nodes. `make cluster` starts this."""

import json
import os
import shlex
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import h5py
import numpy as np
from slurm import (
    HERE,
    SHARED,
    CheckError,
    Cluster,
    Job,
    call,
    log_of,
    ranks_asleep,
    require,
    wait_until,
)

DEMOS = HERE.parent.parent / "demos"
REQUEUE = DEMOS / "batch" / "requeue.sbatch"
SHORT = (DEMOS / "square.toml", "--set", "mesh.cells=16", "time.steps=100")
# One solve a step makes this last some seconds, which leaves the time to interrupt it.
LONG = (*SHORT[:-1], "time.steps=4000", "solver.engine=compressed", "checkpoint.every=200")
TOLERANCE = 1e-10


@cache
def on_one_rank(*arguments):
    """The folder of an unbroken run without Slurm."""
    folder = Path(f"reference-{len(list(SHARED.glob('reference-*')))}")
    call(sys.executable, "-m", "cablefx.run", *arguments, "--output", folder)
    return folder


def numbers(folder):
    """A run's traces, and each snapshot's values in order of size: ranks number them anew."""
    parts = [np.loadtxt(folder / "probes.csv", delimiter=",", skiprows=1).ravel()]
    for path in sorted(folder.glob("fields/u_*.h5")):
        with h5py.File(path) as file:
            parts.append(np.sort(file["u"][()], axis=None))
    require(len(parts) > 1, f"{folder} has no snapshots")
    return np.concatenate(parts)


def compare(folder, arguments, ranks):
    """Require a finished run that agrees with one rank, and return the largest difference."""
    summary = json.loads(Path(folder, "summary.json").read_text())
    require((summary["status"], summary["ranks"]) == ("done", ranks), f"{folder}: {summary}")
    found, expected = numbers(Path(folder)), numbers(on_one_rank(*arguments))
    require(found.shape == expected.shape, f"{folder} lacks some times, or repeats them")
    gap = np.abs(found - expected).max()
    require(gap < TOLERANCE, f"{folder} differs from one rank by {gap:.1e}")
    return gap


def submit(name, arguments, *options, folder=None):
    return Job(name, *options, REQUEUE, *arguments, "--output", folder or name)


def across(_):
    """A run across both nodes."""
    script = (
        "from mpi4py import MPI; node = MPI.COMM_WORLD.Split_type(MPI.COMM_TYPE_SHARED);"
        "print(MPI.Get_processor_name(), node.size)"
    )
    places = sorted(call("srun", "-n", 2, "python", "-c", script).splitlines())
    require(places == ["node1 1", "node2 1"], f"MPI does not see two nodes, but {places}")
    submit("across", SHORT).finish()
    return compare("across", SHORT, ranks=2)


def launchers(_):
    """srun without MPI's protocol is refused, and a command in `srun --pty bash` runs alone."""
    run = shlex.join(map(str, ["cablefx", "run", *SHORT, "--output", "shell"]))
    job = Job("foreign", "--ntasks=2", f"--wrap=srun --mpi=none {run}")
    job.finish(status=2)
    job.require_said("another MPI")
    require(not Path("shell").exists(), "the refused job has written files")
    # `script` gives srun a terminal, and types into it.
    Path("typed").write_text(f"{run}\nexit\n")
    shell = "script -qec 'srun -n 2 --pty bash --norc' /dev/null <typed"
    Job("shell", "--ntasks=2", f"--wrap={shell}").finish()
    return compare("shell", SHORT, ranks=1)


def cold(_):
    """A cold form cache on both nodes: one that they share, then one on each."""
    gaps = []
    for name, folder in (("cold-shared", SHARED / "cache"), ("cold-local", SHARED / "local/cache")):
        submit(name, SHORT, f"--export=ALL,XDG_CACHE_HOME={folder}").finish()
        gaps.append(compare(name, SHORT, ranks=2))
        for node in ("node1", "node2"):
            files = call("srun", "-w", node, "find", folder)
            require(".so" in files and "draft-" not in files, f"{node}'s cache holds:\n{files}")
    return max(gaps)


def requeue(_):
    """requeue.sbatch through Slurm's warning of the time limit, and a requeue."""
    job = submit("requeue", LONG)
    job.wait_for(Path("requeue/checkpoint/state.h5"))
    with ranks_asleep():  # Slurm looks at time limits only every 30 s.
        call("scontrol", "update", f"JobId={job.id}", "TimeLimit=5")
        warning = f"warning signal 10 to JobId={job.id}\n"
        wait_until(lambda: warning in log_of("slurmctld"), "the warning of the time limit")
        call("scontrol", "update", f"JobId={job.id}", "TimeLimit=60")
    job.finish()
    job.require_said("stopped by SIGUSR1")
    job.require_said("resuming after step")
    require(job.field("RestartCnt") == ["1"], "the job was not requeued exactly once")
    return compare("requeue", LONG, ranks=2)


def array(_):
    """The job array of sweep.sbatch."""
    # The script's own --set comes last, and must add to ours.
    Job("array", "--open-mode=append", DEMOS / "batch" / "sweep.sbatch", *SHORT).finish()
    return max(
        compare(f"results/gamma-{gamma}", (*SHORT, f"model.gamma={gamma}"), ranks=1)
        for gamma in (0.2, 0.4, 0.6, 0.8, 1.0)
    )


def busy(_):
    """A second job on a busy folder, from the other node."""
    first = submit("busy", LONG, "--ntasks=1", "--nodelist=node1")
    first.wait_for(Path("busy/checkpoint/state.h5"))
    with ranks_asleep():
        for name in ("locked-out", "watching"):
            second = submit(name, LONG, "--ntasks=1", "--nodelist=node2", folder="busy")
            second.finish(status=2)
            second.require_said("another cablefx job is running")
            # The next job gets a lock, as it would where locks reach no further than their node.
            Path("busy/.cablefx-lock").unlink(missing_ok=True)
        second.require_said("may be on another node")
    first.finish()
    return compare("busy", LONG, ranks=1)


def killed(cluster):
    """Rank 0's node killed in mid-run, then --resume on the other."""
    job = submit("killed", LONG, "--no-requeue")
    job.wait_for(Path("killed/checkpoint/state.h5"))
    cluster.kill("node1")
    wait_until(job.has_ended, "Slurm to end the job of the dead node")
    require(job.field("State") == ["NODE_FAIL"], f"the job is {job.field('State')}")
    resumed = submit("resumed", LONG, "--ntasks=1", "--nodelist=node2", folder="killed")
    resumed.finish()
    resumed.require_said("may be on another node")
    resumed.require_said("resuming after step")
    cluster.boot("node1")
    return compare("killed", LONG, ranks=1)


CHECKS = {
    check.__name__: check for check in (across, launchers, cold, requeue, array, busy, killed)
}


def show_logs():
    """Print the end of each log, since the files end with this process."""
    for path in sorted(SHARED.glob("*.log"), key=os.path.getmtime):
        print(f"--- {path.name}", *log_of(path.stem).splitlines()[-15:], sep="\n", file=sys.stderr)


def main(names):
    if os.getpid() != 1:  # Outside the namespaces, the mounts would hide the host's files.
        sys.exit("cablefx: start the cluster with `make cluster`.")
    if unknown := [name for name in names if name not in CHECKS]:
        sys.exit(f"cablefx: there is no check {unknown[0]!r}. Choose from: {', '.join(CHECKS)}.")
    try:
        cluster = Cluster()
        for name in names:
            print(f"== {name}: {CHECKS[name].__doc__}")
            began = time.monotonic()
            gap = CHECKS[name](cluster)
            print(f"Within {gap:.0e} of one rank, in {time.monotonic() - began:.0f} s.")
    except (CheckError, subprocess.TimeoutExpired) as error:
        show_logs()
        sys.exit(f"cablefx: the cluster failed its check: {error}")
    print(f"Passed on two nodes of {call('sinfo', '--version')}: {', '.join(names)}.")


if __name__ == "__main__":
    main(sys.argv[1:] or list(CHECKS))
