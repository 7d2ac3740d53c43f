"""What a run leaves on disk: traces, fields, checkpoints and a summary."""

from cablefx.support.stack import load_dolfinx

load_dolfinx()
