"""The facts of a run, as summary.json and `Result.summary` give them."""

import platform
from typing import Any

import dolfinx
import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from cablefx.solver.simulation import Simulation
from cablefx.support import memory
from cablefx.support.version import VERSION

FORMAT = 1


def summarise(simulation: Simulation, seconds: dict[str, float]) -> dict[str, Any]:
    """Describe a run that is finished or stopped. All ranks call this together."""
    system, timeline, engine = simulation.system, simulation.timeline, simulation.engine
    space, step = system.space, simulation.step
    summary: dict[str, Any] = {
        "format": FORMAT,
        "status": "done" if step == timeline.steps else "stopped",
        "steps": step,
        "planned_steps": timeline.steps,
        "time": float(timeline.times[step]),
        "start": timeline.start,
        "dofs": space.size,
        "cells": space.domain.cell_count,
        "measure": system.measure,
        "units": "neuron" if space.domain.cable else "none",
        "probes": list(system.probes),
        "clamps": list(system.clamps),
        "ranks": space.comm.size,
        "engine": engine.plan.engine,
        "engine_reason": engine.plan.reason,
        "linear_solver": engine.solver_name,
        "linear_solves": simulation.linear_solves,
    }
    if engine.basis:
        summary |= {
            "basis_size": len(engine.basis.vectors),
            "error_estimate": engine.basis.estimate,
        }
    else:
        summary["history_vectors"] = engine.stepper.history.held
    if tail := timeline.kernels.tail:
        summary |= {"exponentials": len(tail.nodes), "fit_error": tail.error}
    if system.exact is not None:
        errors = simulation.observer.traces[: step + 1, -1]
        summary["error"] = {"max_l2": float(errors.max()), "final_l2": float(errors[-1])}
    return summary | {
        "notes": list(system.notes),
        "seconds": seconds,
        "peak_memory_mb": memory.peak_mb(space.comm),
        "versions": {
            "cablefx": VERSION,
            "python": platform.python_version(),
            "dolfinx": dolfinx.__version__,
            "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
            "mpi": "{} {}".format(MPI.get_vendor()[0], ".".join(map(str, MPI.get_vendor()[1]))),
            "numpy": np.__version__,
        },
    }
