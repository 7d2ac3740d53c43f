"""Very many steps on a small mesh."""

from benchmarks.measure import report, run


def main():
    held = run("mesh.cells=20", "time.steps=100000", "solver.engine=compressed")["history_vectors"]
    report("compressed, vectors held for 10^5 steps", held, at_most=100)
    report(
        "auto, 10^6 steps on 40 x 40 cells, s",
        run("mesh.cells=40", "time.steps=1000000")["wall"],
        at_most=60,
    )
