"""The messages of one multigrid iteration, by PETSc's own counters on two ranks."""

import subprocess

from benchmarks.measure import REFERENCE, module_on, report

CELLS = (250, 500, 1000)


def main():
    subprocess.run(module_on(2, "benchmarks.messages"), check=True, timeout=3000)


def count(cells):
    import cablefx
    from cablefx.linalg.choice import method_of
    from cablefx.linalg.matrix import combine
    from cablefx.linalg.multigrid import level_counts
    from cablefx.linalg.solver import LinearSolver
    from cablefx.solver.preparation import prepare

    system = prepare(cablefx.load(REFERENCE, {"mesh.cells": cells})).system
    from petsc4py import PETSc

    PETSc.Log.begin()
    matrix = combine([(1.0, operator.matrix) for operator in system.terms], system.fixed)
    solver = LinearSolver(matrix, method_of("multigrid", system.space.layout, 30), 1e-12)
    rhs = system.loads[0].vector.copy()
    rhs[system.fixed] = 0
    solver.solve(rhs)
    event = PETSc.Log.Event("KSPSolve")
    before = event.getPerfInfo()
    iterations = solver.iterations
    solver.solve(rhs)
    after = event.getPerfInfo()
    if system.space.comm.rank == 0:
        levels = len(level_counts((cells + 1,) * 2, (1, 1)))
        print(f"{cells} x {cells} cells, {levels} levels, {iterations} iterations")
        sent = after["numMessages"] - before["numMessages"]
        report("  messages of a rank in each iteration", sent / iterations)


if __name__ == "__main__":
    for cells in CELLS:
        count(cells)
