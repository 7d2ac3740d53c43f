"""The three engines, the textbook loop and one bare solve per step, on the reference case."""

from pathlib import Path

import numpy as np

import cablefx
from benchmarks.measure import REFERENCE, fastest, in_turns, report, run
from benchmarks.textbook import Textbook
from cablefx.plots.style import saved
from cablefx.solver.preparation import prepare
from cablefx.solver.stepping.simulation import Simulation

STEPS = {
    "direct": (100, 250, 600),
    "compressed": (100, 1000, 10_000),
    "auto": (100, 1000, 10_000, 100_000),
}
PICTURE = Path("results", "cost.png")


def step_and_floor(textbook):
    """Median seconds of a compressed step and of the fastest bare solve.

    They take turns, 40 at a time, because a shared machine's speed drifts by more than they differ.
    """
    case = cablefx.load(REFERENCE, {"solver.engine": "compressed"})
    simulation = Simulation(prepare(case))
    works = [lambda: simulation.advance(10_000), *textbook.bare_solvers()]
    rounds = [
        [fastest(lambda w=w: [w() for _ in range(40)], 1) / 40 for w in works] for _ in range(15)
    ]
    step, *floors = np.median(rounds, axis=0)
    return step, min(floors)


def in_turns_with_the_floor(textbook):
    """Median seconds of the fastest bare solve, and of the whole process of the reference run."""
    solvers = textbook.bare_solvers()

    def floor():
        return min(fastest(lambda s=s: [s() for _ in range(40)], 1) for s in solvers) / 40

    seconds = in_turns({"floor": floor, "whole": lambda: run()["wall"]})
    return seconds["floor"], seconds["whole"]


def main():
    textbook = Textbook()
    step, floor = step_and_floor(textbook)
    report("one bare back-substitution, ms", 1e3 * floor)
    curves = {"textbook loop": {steps: textbook.loop(steps) for steps in STEPS["direct"]}}
    runs = {}
    for engine, counts in STEPS.items():
        runs[engine] = {
            steps: run(f"solver.engine={engine}", f"time.steps={steps}") for steps in counts
        }
        curves[engine] = {steps: facts["wall"] for steps, facts in runs[engine].items()}
    for name, curve in curves.items():
        print(
            f"{name}:",
            ", ".join(f"{seconds:.1f} s for {steps:,} steps" for steps, seconds in curve.items()),
        )

    short = runs["compressed"][1000]
    long = runs["compressed"][10_000]
    auto = runs["auto"][10_000]
    report(
        "compressed step / back-substitution",
        step / floor,
        at_most=0.9,
    )
    report(
        "compressed, 10x the steps: time",
        long["seconds"]["stepping"] / short["seconds"]["stepping"],
        at_most=12,
    )
    report(
        "compressed, 10x the steps: memory",
        long["peak_memory_mb"] / short["peak_memory_mb"],
        at_most=1.2,
    )
    floor, whole = in_turns_with_the_floor(textbook)
    report("10^4 back-substitutions / whole auto run", 10_000 * floor / whole, at_least=55)
    report("linear solves of that run", auto["linear_solves"])

    PICTURE.parent.mkdir(exist_ok=True)
    with saved(PICTURE) as figure:
        axes = figure.subplots()
        for name, curve in curves.items():
            axes.loglog(
                list(curve),
                list(curve.values()),
                "o-",
                label="auto (reduced)" if name == "auto" else name,
            )
        axes.loglog(
            [100, 100_000], [100 * floor, 100_000 * floor], "k--", label="one bare solve per step"
        )
        axes.set(xlabel="steps", ylabel="wall time (s)", title="400 × 400 cells, one core")
        axes.grid(visible=True)
        axes.legend()
    print(f"Wrote {PICTURE}")
