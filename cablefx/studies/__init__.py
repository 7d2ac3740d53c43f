"""Series of runs: convergence studies and the published tables."""

from cablefx.support.stack import load_dolfinx

load_dolfinx()
