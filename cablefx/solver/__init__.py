"""The ways to solve a system in time. `runs.py` chooses among them."""

from cablefx.support.stack import load_dolfinx

load_dolfinx()
