"""Finite elements: the space, the matrices and the loads of a problem."""

from cablefx.support.stack import load_dolfinx

load_dolfinx()
