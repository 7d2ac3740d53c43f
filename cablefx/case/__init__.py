"""Case files: TOML, validated, then turned into a problem and a scheme."""

from cablefx.support.stack import load_dolfinx

load_dolfinx()
