"""Currents that depend on the solution at their own place. Start reading at `interface.py`."""

from cablefx.support.stack import load_dolfinx

load_dolfinx()
