"""How much memory a job may use, and how much it did."""

import os
import resource
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from mpi4py import MPI

from cablefx.support.errors import InputError
from cablefx.support.parallel import Comm


def _control_group_limits() -> list[int]:
    """Return the memory limits that Docker or Slurm put on this process or an enclosing group."""
    limits = []
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers not in ("", "memory"):
                continue
            # Version 1 of control groups names its controllers, and version 2 does not.
            file = "memory.limit_in_bytes" if controllers else "memory.max"
            group = Path(name.lstrip("/"))
            for folder in (group, *group.parents):
                with suppress(OSError, ValueError):
                    limit = Path("/sys/fs/cgroup", controllers, folder, file)
                    limits.append(int(limit.read_text()))
    return limits


@cache
def node_capacity() -> int:
    """Bytes that the ranks on this machine may use between them."""
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min([physical, *_control_group_limits()])


def capacity(comm: Comm) -> float:
    """Bytes that an evenly distributed job may use."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    per_rank = node_capacity() / node.size
    node.Free()
    for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            per_rank = min(per_rank, limit)
    return float(comm.allreduce(per_rank, op=MPI.MIN) * comm.size)


def require(comm: Comm, needed: float, what: str, cure: str) -> None:
    """Refuse `what` if its `needed` bytes cannot fit."""
    available = capacity(comm)
    if needed > available:
        raise InputError(
            f"{what} would need about {in_units(needed)} of memory, and this job has "
            f"{in_units(available)}. {cure}"
        )


def in_units(size: float) -> str:
    """Format a number of bytes in a unit that people read easily."""
    return f"{size / 1e6:.0f} MB" if size < 1e9 else f"{size / 1e9:,.1f} GB"


def peak_mb(comm: Comm) -> float:
    """The largest resident size so far, summed over the ranks."""
    unit = 1 if sys.platform == "darwin" else 1024  # macOS counts bytes, and Linux kibibytes.
    peak_bytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    return float(comm.allreduce(peak_bytes / 1e6))
