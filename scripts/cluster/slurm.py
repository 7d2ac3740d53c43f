"""A Slurm of two nodes, built inside the namespaces that start.sh makes.

This process is the head node. It shares its network with node1, and a veth pair leads to node2.
There is no other interface or route. All files lie on a tmpfs that only these processes see.
"""

import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

HERE = Path(__file__).resolve().parent
SHARED = Path("/run/cluster")
ADDRESSES = {"node1": "10.0.0.1", "node2": "10.0.0.2"}
# Seconds after which a wait counts as a hang. The longest takes about 40.
TIMEOUT = 180
ENDED = {"COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "NODE_FAIL"}


class CheckError(Exception):
    """The cluster, or cablefx on it, did not do what it should."""


def require(condition, complaint):
    if not condition:
        raise CheckError(complaint)


def call(*command):
    """Run a command that must succeed, and return its output."""
    words = [str(word) for word in command]
    done = subprocess.run(words, capture_output=True, text=True, timeout=TIMEOUT, check=False)
    require(done.returncode == 0, f"{' '.join(words)}: status {done.returncode}\n{done.stderr}")
    return done.stdout.strip()


def wait_until(condition, what, pause=0.5):
    deadline = time.monotonic() + TIMEOUT
    while not condition():
        require(time.monotonic() < deadline, f"waited {TIMEOUT} s for {what}")
        time.sleep(pause)


def log_of(name):
    path = SHARED / f"{name}.log"
    return path.read_text(errors="replace") if path.exists() else ""


@contextmanager
def ranks_asleep():
    """Suspend the cluster's ranks, not their heartbeat, so that a small case outlasts a wait."""
    ranks = []
    for file in Path("/proc").glob("[0-9]*/cmdline"):
        with suppress(OSError):
            if file.read_bytes().split(b"\0")[1:3] == [b"-m", b"cablefx.run"]:
                ranks.append(int(file.parent.name))
    require(ranks, "no rank is running")
    for rank in ranks:
        os.kill(rank, signal.SIGSTOP)
    yield
    for rank in ranks:
        with suppress(ProcessLookupError):  # Slurm wakes a job before it warns it.
            os.kill(rank, signal.SIGCONT)


def _daemon(name, *command):
    with (SHARED / f"{name}.log").open("a") as log:
        return subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)


def _make_files():
    call("mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", "/run")
    for name in ("state", "local", "home"):
        (SHARED / name).mkdir(parents=True)
    os.chdir(SHARED)
    shutil.copy(HERE / "slurm.conf", SHARED)
    # The plugin for version 2 would ask the host's systemd for a scope.
    Path("cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
    Path("munge.key").touch(0o600)
    Path("munge.key").write_bytes(os.urandom(128))
    hosts = {"localhost": "127.0.0.1", **ADDRESSES, "head": ADDRESSES["node1"]}
    Path("hosts").write_text("".join(f"{address} {name}\n" for name, address in hosts.items()))
    call("mount", "--bind", "hosts", "/etc/hosts")


def _set_environment():
    """Drop the settings of any other Slurm. Without SLURM_CONF, commands would ask DNS for one."""
    for name in list(os.environ):
        if name.startswith(("SLURM", "SBATCH_", "SRUN_", "SQUEUE_", "SINFO_", "SCANCEL_", "XDG_")):
            del os.environ[name]
    os.environ.update(
        SLURM_CONF=str(SHARED / "slurm.conf"),
        HOME=str(SHARED / "home"),
        TMPDIR=str(SHARED / "local"),
        PATH=f"{Path(sys.executable).parent}:{os.environ['PATH']}",
    )


def _make_network():
    socket.sethostname("head")
    call("ip", "netns", "add", "node2")
    call("ip", "link", "add", "node1", "type", "veth", "peer", "node2", "netns", "node2")
    for node, address in ADDRESSES.items():
        ip = [*_in_network_of(node), "ip"]
        call(*ip, "address", "add", f"{address}/24", "dev", node)
        for device in ("lo", node):
            call(*ip, "link", "set", device, "up")
    for node in ADDRESSES:  # MPI passes over a device until the kernel reports it as up.
        show = [*_in_network_of(node), "ip", "link", "show", node]
        wait_until(lambda show=show: "state UP" in call(*show), "the network", pause=0.1)


def _in_network_of(node):
    return ["nsenter", "--net=/run/netns/node2"] if node == "node2" else []


class Cluster:
    def __init__(self):
        _make_files()
        _set_environment()
        _make_network()
        files = [f"--{kind}-file={SHARED}/munge.{kind}" for kind in ("key", "pid", "seed")]
        _daemon("munged", "munged", "--foreground", f"--socket={SHARED}/munge.socket", *files)
        wait_until(Path("munge.socket").exists, "munged", pause=0.05)
        _daemon("slurmctld", "slurmctld", "-D")
        self._nodes = {}
        for node in ADDRESSES:
            self.boot(node)
        wait_until(lambda: call("sinfo", "-h", "-t", "idle", "-o", "%D %t") == "2 idle", "nodes")

    def boot(self, node):
        unshare = ["unshare", "--uts", "--ipc", "--pid", "--kill-child", "--mount-proc"]
        command = [*_in_network_of(node), *unshare, "sh", HERE / "node.sh", node]
        self._nodes[node] = _daemon(node, *command)

    def kill(self, node):
        """End every process of a node at once, without warning."""
        self._nodes[node].kill()
        self._nodes[node].wait()


class Job:
    """A batch job, whose output goes to NAME.log."""

    def __init__(self, name, *arguments):
        self.name = name
        self.id = call("sbatch", "--parsable", f"--output={name}.log", *arguments)

    def field(self, name):
        """A column of squeue, with one value for each task of an array."""
        return call("squeue", "-h", "-r", "-t", "all", "-j", self.id, "-O", name).split()

    def has_ended(self):
        return set(self.field("State")) <= ENDED

    def wait_for(self, path):
        """Wait until the job has written a file."""
        wait_until(lambda: path.exists() or self.has_ended(), path, pause=0.1)
        require(not self.has_ended(), f"job {self.name} has ended too early")

    def finish(self, status=0):
        wait_until(self.has_ended, f"the end of job {self.name}")
        states = set(self.field("State"))
        codes = {os.waitstatus_to_exitcode(int(code)) for code in self.field("exit_code")}
        expected = ({"FAILED" if status else "COMPLETED"}, {status})
        require((states, codes) == expected, f"job {self.name} is {states} with status {codes}")

    def require_said(self, words):
        require(words in log_of(self.name), f"job {self.name} did not say {words!r}")
