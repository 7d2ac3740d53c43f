"""Millions of unknowns, on one rank and on two, and beside the first release."""

import subprocess
import sys
import time
from functools import partial

from benchmarks.measure import REFERENCE, checkout_of, in_turns, module_on, report, run

FIRST_RELEASE = "9b8878f"
MILLION = "mesh.cells=1000"
DIFFUSIVITIES = {"constant": (), "varying": ("model.diffusivity=1 + 0.9*sin(7*x)*cos(5*y)",)}
# Two whole blocks of the compressed history, after the rough first steps.
SKIPPED_STEPS = 20
TIMED_STEPS = 20


def wall(*settings, **options):
    return run(MILLION, *settings, **options)["wall"]


def beside_the_first_release():
    with checkout_of(FIRST_RELEASE) as folder:
        for name, settings in DIFFUSIVITIES.items():
            for checkout in (None, folder):  # This compiles the forms.
                run("mesh.cells=10", *settings, checkout=checkout)
            now = partial(wall, *settings, ranks=2)
            seconds = in_turns({"now": now, "then": partial(now, checkout=folder)}, rounds=3)
            print(f"{name} diffusivity: {seconds['now']:.1f} s, and {seconds['then']:.1f} s before")
            report("  now / first release", seconds["now"] / seconds["then"], at_most=2 / 3)


def step_seconds(ranks):
    command = module_on(ranks, "benchmarks.large_meshes")
    return float(subprocess.check_output(command, timeout=3000))


def speed_ups():
    for name, seconds_on in (
        ("reduced", lambda n: wall(ranks=n)),
        ("compressed step", step_seconds),
    ):
        seconds = in_turns({ranks: partial(seconds_on, ranks) for ranks in (1, 2)}, rounds=3)
        print(f"{name}: {seconds[1]:.3g} s on 1 rank, {seconds[2]:.3g} s on 2")
        report("  speed-up", seconds[1] / seconds[2], at_least=1.7)


def growth():
    small, large = (run(f"mesh.cells={cells}", ranks=2) for cells in (1000, 4000))
    for facts in (small, large):
        print(
            f"{facts['dofs']:,} unknowns on 2 ranks: {facts['wall']:.1f} s, "
            f"{facts['peak_memory_mb'] / 1e3:.1f} GB, {facts['linear_solves']} solves"
        )
    report("  memory, GB", large["peak_memory_mb"] / 1e3, at_most=20)
    for name, key in (("time", "wall"), ("memory", "peak_memory_mb")):
        ratio = large[key] / large["dofs"] / (small[key] / small["dofs"])
        report(f"  {name} for each unknown, large / small", ratio, at_most=1.25)


def main():
    beside_the_first_release()
    speed_ups()
    growth()


def time_a_step():
    import cablefx
    from cablefx.solver.preparation import prepare
    from cablefx.solver.stepping.simulation import Simulation

    case = cablefx.load(REFERENCE, {"mesh.cells": 1000, "solver.engine": "compressed"})
    simulation = Simulation(prepare(case))
    times = []
    for _ in range(SKIPPED_STEPS + TIMED_STEPS + 1):
        times.append(time.perf_counter())
        simulation.advance(case.scheme.count)
    if case.comm.rank == 0:
        sys.stdout.write(f"{(times[-1] - times[SKIPPED_STEPS]) / TIMED_STEPS}\n")


if __name__ == "__main__":
    time_a_step()
