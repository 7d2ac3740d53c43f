"""Millions of unknowns, on one rank and on two."""

from benchmarks.measure import report, run


def main():
    for name, settings in (("multigrid", ["solver.petsc.pc_type=gamg"]), ("default", [])):
        one, two = (run("mesh.cells=1000", *settings, ranks=ranks) for ranks in (1, 2))
        print(
            f"1000 x 1000, {name} ({two['linear_solver']}): {one['wall']:.1f} s on 1 rank, "
            f"{two['wall']:.1f} s on 2"
        )
        report(f"speed-up, {name}", one["wall"] / two["wall"], at_least=1.6 if settings else 1)
    large = run("mesh.cells=2000", ranks=2)
    print(f"2000 x 2000 on 2 ranks: {large['linear_solves']} solves by {large['linear_solver']}")
    report("time, s", large["wall"], at_most=300)
    report("memory, GB", large["peak_memory_mb"] / 1e3, at_most=10)
