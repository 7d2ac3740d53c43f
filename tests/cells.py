"""A neuron case, and small morphologies."""

from pathlib import Path

from helpers import changed

from cablefx.neuron.morphology import frustum_area
from cablefx.neuron.reconstruction import interpret
from cablefx.neuron.swc import parse_swc

CELL = {
    "model": {"gamma": 1},
    "mesh": {"file": "cell.swc"},
    "membrane": {"rm": 20000, "cm": 1, "ra": 150, "rest": 0},
    "time": {"end": 20, "step": 0.025},
    "stimulus": [{"at": {"point": 1}, "current": 0.1}],
    "probes": {"p": {"point": 1}},
}
CYLINDER = "1 3 0 0 0 1 -1\n2 3 600 0 0 1 1\n"
BALL_AND_STICK = (
    "1 1 0 0 0 8 -1\n2 3 10 0 0 1 1\n3 3 110 0 0 0.5 2\n4 3 150 30 0 0.4 3\n5 3 150 -30 0 0.3 3\n"
)
CHAIN = "1 1 0 0 0 5 -1\n2 1 0 4 0 5 1\n3 1 0 20 0 5 2\n"


def cell(text, **sections):
    Path("cell.swc").write_bytes(text if isinstance(text, bytes) else text.encode())
    return changed(CELL, **sections)


def read(text, **keys):
    """A file's membrane area in µm², and its warnings as one text. No mesh is made."""
    morphology, diagnostics = interpret(parse_swc(text), **keys)
    sides = frustum_area(morphology.lengths, *morphology.radii.T)
    return sides.sum() + morphology.patches[:, 1].sum(), " ".join(diagnostics.warnings)
