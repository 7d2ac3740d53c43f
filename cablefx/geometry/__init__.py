"""Shapes, mesh files and morphologies, each turned into a `Domain`."""

from cablefx.support.stack import load_dolfinx

load_dolfinx()
