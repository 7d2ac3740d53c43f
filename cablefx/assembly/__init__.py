"""A problem made discrete in space: a `System` of terms, loads, mechanisms and traces."""

from cablefx.support.stack import load_dolfinx

load_dolfinx()
