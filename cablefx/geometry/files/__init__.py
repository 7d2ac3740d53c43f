"""Readers of gmsh and XDMF files. Each hands its arrays to `repair/tidy.py`."""
