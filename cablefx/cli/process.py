"""The process around a command: threads, the launcher and signals. The library never comes here."""

import gc
import os
import re
import signal
import stat
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from types import FrameType
from typing import TYPE_CHECKING

from cablefx.support.errors import InputError
from cablefx.support.stack import load_dolfinx, load_mpi
from cablefx.support.threads import THREAD_VARIABLES, user_chose_threads

if TYPE_CHECKING:
    from cablefx.support.parallel import Comm

# Where Open MPI, MPICH and Slurm state the size of a job. An mpirun inside srun comes first.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
# What the mpirun of Open MPI and of MPICH set, and srun does not.
_FROM_MPIRUN = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS")
# How the variables begin by which srun makes a process one rank of a step.
_FROM_SRUN = ("PMI_", "PMIX_", "SLURM_STEP_NUM_TASKS")
_NETWORK = "MPIR_CVAR_CH4_NETMOD"
_STOP_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
# Interrupts within this many seconds are one Ctrl-C, sent by both the terminal and the launcher.
_SAME_INTERRUPT = 1.0
# The exit status of stopped work. EX_TEMPFAIL of sysexits.h: try again later.
STOPPED = 75

started = time.monotonic()
received: list[int] = []


def prepare() -> None:
    """Set up the environment before NumPy loads: BLAS threads, the home folder and Slurm."""
    if not user_chose_threads():
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    # We use no plugins of pydantic, which would search every installed package for them.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    if os.path.expanduser("~") == "~":  # A user id without an account: DOLFINx would fail to load.
        os.environ["HOME"] = "/nonexistent"
    if not _has_own_home():
        os.environ.setdefault("XDG_CONFIG_HOME", "/nonexistent")
    if _is_typed_in_a_slurm_shell():
        for name in [name for name in os.environ if name.startswith(_FROM_SRUN)]:
            del os.environ[name]
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")


def _has_own_home() -> bool:
    """Whether the home folder is accessible and private: DOLFINx reads compiler options there."""
    home = os.path.expanduser("~")
    return os.access(home, os.X_OK) and not os.stat(home).st_mode & stat.S_IWOTH


def _is_typed_in_a_slurm_shell() -> bool:
    """Whether this is one command in `srun --pty bash`, whose other tasks will never join it.

    The variables do not tell: an srun from that shell passes them on. But its tasks have no
    terminal, and only an interactive shell gives each command a process group of its own.
    """
    if "SLURM_PTY_PORT" not in os.environ or any(name in os.environ for name in _FROM_MPIRUN):
        return False
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:
        return False
    return os.getpgrp() != os.getsid(0)


def _launcher() -> tuple[str, int]:
    """The innermost launcher's variable, and the number of processes that it states."""
    for name in _SIZES:
        if os.environ.get(name, "").isdecimal():
            return name, int(os.environ[name])
    return "", 1


def launched_size() -> int:
    """How many processes a launcher says it started."""
    return _launcher()[1]


@contextmanager
def _environment(**variables: str) -> Iterator[None]:
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            del os.environ[name]
        os.environ.update(before)


@contextmanager
def importing() -> Iterator[None]:
    """Keep the block's imports from the garbage collector, which saves a tenth of a short run."""
    modules = len(sys.modules)
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > modules:
            gc.freeze()
        gc.enable()


def network_settings(library: str, variables: Mapping[str, str]) -> dict[str, str]:
    """The variables that make MPICH use libfabric between nodes, where it would choose UCX.

    With UCX, the binary MPICH 5.0 never completes some receives from "any source" on another node,
    and PETSc's assembly hangs. `library` is MPI's own description. A user's choice stands.
    """
    if "MPI_LOCALNRANKS" in variables:
        several_nodes = variables["MPI_LOCALNRANKS"] != variables.get("PMI_SIZE", "1")
    else:
        several_nodes = variables.get("SLURM_STEP_NUM_NODES", "1") != "1"
    if several_nodes and re.search(r"Device:\s*ch4:ucx\W+ofi", library):
        return {_NETWORK: variables.get(_NETWORK, "ofi")}
    return {}


def start_mpi() -> "Comm":
    """Start MPI and DOLFINx, and return all ranks. Refuse a launcher from another MPI."""
    name, size = _launcher()
    with _environment(MPI4PY_RC_INITIALIZE="0", MPI4PY_RC_FINALIZE="1"):
        load_mpi()
    from mpi4py import MPI

    vendor = MPI.get_vendor()[0]
    protocol = "pmix" if vendor == "Open MPI" else "pmi2"  # Open MPI 5 has no PMI-2.
    mismatch = InputError(
        f"the launcher started {size} processes ({name}), but they cannot join one {vendor} job: "
        f"it belongs to another MPI. Use the mpirun that came with {vendor} (for a pip install, "
        f"{os.path.dirname(sys.executable)}/mpirun), or srun --mpi={protocol}."
    )
    if not MPI.Is_initialized():
        # An MPICH without PMIx aborts in MPI_Init under a launcher that speaks only PMIx.
        only_pmix = "PMIX_RANK" in os.environ and "PMI_SIZE" not in os.environ
        if only_pmix and vendor == "MPICH" and "pmix" not in MPI.Get_library_version().lower():
            raise mismatch
        os.environ.update(network_settings(MPI.Get_library_version(), os.environ))
        MPI.Init_thread(MPI.THREAD_FUNNELED)
    if size > 1 and MPI.COMM_WORLD.size == 1:
        raise mismatch
    # PETSc would take SIGTERM as it starts, and treat it as a crash.
    with _environment(PETSC_OPTIONS=os.environ.get("PETSC_OPTIONS", "") + " -no_signal_handler"):
        load_dolfinx()
    return MPI.COMM_WORLD


def catch_signals() -> None:
    """Record stop signals in `received`.

    A second Ctrl-C, a moment after the first, stops at once.
    """
    interrupts: list[float] = []

    def note(number: int, _: FrameType | None) -> None:
        received.append(number)
        if number == signal.SIGINT:
            interrupts.append(time.monotonic())
            if interrupts[-1] - interrupts[0] > _SAME_INTERRUPT:
                raise KeyboardInterrupt

    for number in _STOP_SIGNALS:
        signal.signal(number, note)
