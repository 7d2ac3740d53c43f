"""Set-up and solve times of the linear solvers, on which the rules for the default rest."""

import subprocess
import time

from benchmarks.measure import REFERENCE, fastest, module_on

MESHES = {
    "400 x 400": {"mesh.cells": 400},
    "1000 x 1000": {"mesh.cells": 1000},
    "30 x 30 x 30": {"mesh.shape": "box", "mesh.cells": 30, "probes.centre": [0.5, 0.5, 0.5]},
}
# By dimension. Beyond these PETSc's own factorisation takes far longer than all others together.
MOST_FOR_CHOLESKY = {2: 250_000, 3: 10_000}


def main():
    for ranks in (1, 2):
        subprocess.run(module_on(ranks, "benchmarks.linear_solvers"), check=True, timeout=3000)


def measure(overrides):
    """The seconds of each solver on one step's matrix."""
    import cablefx
    from cablefx.linalg.choice import SOLVERS, method_of
    from cablefx.linalg.solver import LinearSolver
    from cablefx.solver.pencil import gather
    from cablefx.solver.preparation import prepare

    case = cablefx.load(REFERENCE, overrides)
    discrete = prepare(case)
    system = discrete.system
    kernels = discrete.timeline.derivatives.kernels
    pencil = gather(system.terms, kernels)
    weights = pencil.mix @ kernels.leading
    rhs = system.loads[0].vector.copy()
    rhs[system.fixed] = 0
    for name in SOLVERS:
        if name == "cholesky" and system.space.size > MOST_FOR_CHOLESKY[system.space.domain.dim]:
            continue
        matrix = pencil.combined(weights, system.fixed)
        began = time.perf_counter()
        solver = LinearSolver(matrix, method_of(name, system.space.layout, solves=30), 1e-12)
        solver.solve(rhs)  # Some solvers put their set-up off until the first solve.
        first = time.perf_counter() - began
        solve = fastest(lambda solver=solver: solver.solve(rhs), 5)
        yield name, first - solve, solve
        solver.destroy()


if __name__ == "__main__":
    from mpi4py import MPI

    world = MPI.COMM_WORLD
    for mesh, overrides in MESHES.items():
        for name, set_up, solve in measure(overrides):
            if world.rank == 0:
                print(
                    f"{mesh} on {world.size}, {name}: set-up {set_up:.2f} s, solve {solve:.3f} s",
                    flush=True,
                )
