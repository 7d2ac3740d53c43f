"""`make bench`, or `make bench ONLY="engines long_runs"`. A missed target gives the status 1."""

import importlib
import os
import sys

from benchmarks.measure import MISSED

PARTS = (
    "startup",
    "engines",
    "long_runs",
    "large_meshes",
    "linear_solvers",
    "reductions",
    "messages",
    "sweep",
    "orders_by_region",
    "reaction",
    "textbook",
    "against_pycaputo",
    "allen_cahn",
    "against_neuron",
    "fit_against_neuron",
    "spikes_against_neuron",
    "mod_files",
    "hay_cell",
    "fit_coverage",
)


def main(parts):
    """Run every part, also after a miss, and then name the misses."""
    # These are read when NumPy is first imported, which nothing above does.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ[name] = "1"
    if unknown := set(parts) - set(PARTS):
        sys.exit(f"unknown benchmark {unknown.pop()}; choose from {', '.join(PARTS)}")
    importlib.import_module("cablefx.api")  # It starts MPI and PETSc in the right order.
    for part in parts:
        print(f"\n== {part}", flush=True)
        importlib.import_module(f"benchmarks.{part}").main()
    if MISSED:
        sys.exit("missed targets: " + "; ".join(MISSED))


if __name__ == "__main__":
    main(sys.argv[1:] or PARTS)
