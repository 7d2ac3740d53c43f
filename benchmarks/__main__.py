"""`make bench`, or `make bench ONLY="engines long_runs"`."""

import importlib
import os
import sys

PARTS = (
    "engines",
    "long_runs",
    "large_meshes",
    "linear_solvers",
    "reductions",
    "against_pycaputo",
    "against_neuron",
)

if __name__ == "__main__":
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ[name] = "1"
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"unknown benchmark {unknown.pop()}; choose from {', '.join(PARTS)}")
    importlib.import_module("cablefx.api")
    for part in sys.argv[1:] or PARTS:
        print(f"\n== {part}", flush=True)
        importlib.import_module(f"benchmarks.{part}").main()
