"""The facts of a run, as summary.json and `Result.summary` give them."""

import math
import platform
from typing import Any

import dolfinx
import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from cablefx.fem.norms.gradient import GradientNorm
from cablefx.fem.norms.maximum import MaximumNorm
from cablefx.model.case import clamp_names
from cablefx.output.recordings import recordings_of_run
from cablefx.solver.run import Run
from cablefx.support import memory
from cablefx.support.arrays import Array
from cablefx.support.version import VERSION

FORMAT = 1
# The keys of docs/results.md, with values as JSON holds them.
type Summary = dict[str, Any]


def summarise(simulation: Run, seconds: dict[str, float]) -> Summary:
    """Describe a run that is finished or stopped. All ranks call this together."""
    discrete = simulation.discrete
    space = discrete.system.space
    step = simulation.step
    summary: Summary = {
        "format": FORMAT,
        "status": "done" if simulation.is_finished else "stopped",
        "steps": step,
        "planned_steps": simulation.grid.steps,
        "time": float(simulation.grid.times[step]),
        "dofs": space.size,
        "cells": space.domain.cell_count,
        "measure": discrete.measure,
        "units": discrete.case.problem.units.name,
        "probes": list(discrete.case.problem.probes),
        "clamps": clamp_names(discrete.case.problem),
        "traces": [trace.described() for trace in discrete.system.traces.values()],
        "ranks": space.comm.size,
        **simulation.engine_summary(),
    }
    if (threshold := discrete.case.spike_threshold) is not None:
        summary |= {"spikes": simulation.spikes(), "spike_threshold": threshold}
    if simulation.errors is not None:
        summary["error"] = _errors(simulation, simulation.errors[: step + 1])
    if recordings := recordings_of_run(discrete.case):
        summary["recordings"] = recordings
    return summary | {
        "notes": list(discrete.diagnostics.warnings),
        "seconds": seconds,
        "peak_memory_mb": memory.peak_mb(space.comm),
        "versions": _versions(),
    }


def _errors(simulation: Run, l2: Array) -> dict[str, float | None]:
    """`l2` is the trace so far. JSON has no infinity, so that becomes None."""
    system = simulation.discrete.system
    u = simulation.values(simulation.step) - system.rest
    t = float(simulation.grid.times[simulation.step])
    norms = {
        "max_l2": float(l2.max()),
        "final_l2": float(l2[-1]),
        "final_h1": math.hypot(l2[-1], GradientNorm(system.space)(u, system.exact, t)),
        "final_max": MaximumNorm(system.space)(u, system.exact, t),
    }
    return {name: norm if math.isfinite(norm) else None for name, norm in norms.items()}


def _versions() -> dict[str, str]:
    mpi_name, mpi_version = MPI.get_vendor()
    return {
        "cablefx": VERSION,
        "python": platform.python_version(),
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": f"{mpi_name} {'.'.join(map(str, mpi_version))}",
        "numpy": np.__version__,
    }
