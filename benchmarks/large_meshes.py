"""Millions of unknowns, on one rank and on two, and beside an earlier release."""

import os
import subprocess
import sys
from functools import partial

from benchmarks.measure import REFERENCE, checkout_of, fastest, in_turns, module_on, report, run

EARLIER_RELEASE = "9e42d55"
# Each with the largest share of that release's time that is a target.
CASES = {
    "constant coefficients": (("mesh.cells=1000",), 0.55),
    "a prime number of cells": (("mesh.cells=997",), 0.55),
    "a varying diffusivity": (
        ("mesh.cells=1000", "model.diffusivity=1 + 0.9*sin(7*x)*cos(5*y)"),
        0.8,
    ),
}
SCALING_CELLS = 2000
ROUNDS = int(os.environ.get("ROUNDS", "3"))


def wall(*settings, **options):
    return run(*settings, **options)["wall"]


def beside_the_earlier_release():
    with checkout_of(EARLIER_RELEASE) as folder:
        for name, (settings, share) in CASES.items():
            for checkout in (None, folder):  # This compiles the forms.
                run(*settings, "mesh.cells=10", checkout=checkout)
            now = partial(wall, *settings, ranks=2)
            seconds = in_turns({"now": now, "then": partial(now, checkout=folder)}, ROUNDS)
            print(f"{name}: {seconds['now']:.1f} s, and {seconds['then']:.1f} s before")
            report(
                f"  now / {EARLIER_RELEASE}, {name}",
                seconds["now"] / seconds["then"],
                at_most=share,
            )


def product_seconds(ranks):
    command = module_on(ranks, "benchmarks.large_meshes")
    return float(subprocess.check_output(command, timeout=3000))


def speed_ups():
    for name, seconds_on, least in (
        ("the whole run", lambda n: wall(f"mesh.cells={SCALING_CELLS}", ranks=n), 1.7),
        ("PETSc's bare sparse product", product_seconds, None),
    ):
        seconds = in_turns({ranks: partial(seconds_on, ranks) for ranks in (1, 2)}, ROUNDS)
        print(f"{name}: {seconds[1]:.3g} s on 1 rank, {seconds[2]:.3g} s on 2")
        report("  speed-up", seconds[1] / seconds[2], at_least=least)


def growth():
    small, large = (run(f"mesh.cells={cells}", ranks=2) for cells in (1000, 4000))
    for facts in (small, large):
        print(
            f"{facts['dofs']:,} unknowns on 2 ranks: {facts['wall']:.1f} s, "
            f"{facts['peak_memory_mb'] / 1e3:.1f} GB, {facts['linear_solves']} solves"
        )
    report("  memory, GB", large["peak_memory_mb"] / 1e3, at_most=15)
    for name, key in (("time", "wall"), ("memory", "peak_memory_mb")):
        ratio = large[key] / large["dofs"] / (small[key] / small["dofs"])
        report(f"  {name} for each unknown, large / small", ratio, at_most=1.25)


def main():
    beside_the_earlier_release()
    speed_ups()
    growth()


def time_a_product():
    import cablefx
    from cablefx.fem import forms
    from cablefx.fem.cache.reuse import space_of
    from cablefx.fem.data.functions import UNIFORM

    space = space_of(cablefx.load(REFERENCE, {"mesh.cells": SCALING_CELLS}).problem)
    matrix = forms.mass_matrix(space, UNIFORM).petsc
    source, target = matrix.createVecs()
    source.set(1)
    seconds = in_turns({"product": partial(fastest, partial(matrix.mult, source, target), 1)}, 40)
    if space.comm.rank == 0:
        sys.stdout.write(f"{seconds['product']}\n")


if __name__ == "__main__":
    time_a_product()
