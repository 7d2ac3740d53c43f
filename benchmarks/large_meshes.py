"""Millions of unknowns, on one rank and on two."""

import numpy as np

from benchmarks.measure import report, run


def main():
    for name, settings in (("multigrid", ["solver.petsc.pc_type=gamg"]), ("default", [])):
        # They take turns, because a shared machine's speed drifts.
        rounds = [[run("mesh.cells=1000", *settings, ranks=n) for n in (1, 2)] for _ in range(3)]
        walls = np.array([[facts["wall"] for facts in pair] for pair in rounds])
        for facts, seconds in zip(rounds[0], walls.T, strict=True):
            print(f"1000 x 1000 on {facts['ranks']}, {facts['linear_solver']}:", seconds.round(1))
        one, two = np.median(walls, axis=0)
        report(f"speed-up, {name}", one / two, at_least=1.6 if settings else 1)
    large = run("mesh.cells=2000", ranks=2)
    print(f"2000 x 2000 on 2 ranks: {large['linear_solves']} solves by {large['linear_solver']}")
    report("time, s", large["wall"], at_most=300)
    report("memory, GB", large["peak_memory_mb"] / 1e3, at_most=10)
