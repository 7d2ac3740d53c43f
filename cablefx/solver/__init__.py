"""Time stepping: the scheme, its histories and the three engines."""

from cablefx.support.stack import load_dolfinx

load_dolfinx()
