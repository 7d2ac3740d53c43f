"""Write tests/data/neuron_passive.json: what NEURON computes on meshes/branched-cell.swc.

    python scripts/make_passive_references.py

A constant current flows into the soma from t = 0. The stored `change` is the largest relative
difference from a run with segments three times as long and a tolerance ten times as wide.
"""

import json
import math
from pathlib import Path

import neuron
import numpy as np
from neuron import h

ROOT = Path(__file__).parent.parent
CELL = "meshes/branched-cell.swc"
TARGET = ROOT / "tests" / "data" / "neuron_passive.json"
MEMBRANE = {"rm": 20000, "cm": 1, "ra": 150, "rest": 0}
CURRENT = 0.1
TIMES = (1, 5, 20, 100)
# The SWC point at the tip of a basal dendrite.
TIP = 97
# The longest segment of a coarse run, in µm.
LONGEST = 3.0
# The pieces that such a segment is cut into, and CVODE's absolute tolerance.
FINE = (3, 1e-9)
COARSE = (1, 1e-8)


def build(pieces):
    for section in list(h.allsec()):
        h.delete_section(sec=section)
    reader = h.Import3d_SWC_read()
    reader.input(str(ROOT / CELL))
    h.Import3d_GUI(reader, 0).instantiate(None)
    for section in h.allsec():
        # An odd number puts a node in the middle of the soma.
        section.nseg = pieces * (2 * math.ceil(section.L / LONGEST / 2) + 1)
        section.Ra = MEMBRANE["ra"]
        section.cm = MEMBRANE["cm"]
        section.insert("pas")
        section.g_pas = 1 / MEMBRANE["rm"]
        section.e_pas = MEMBRANE["rest"]


def end_at(point):
    """The end of the section that ends at an SWC point."""
    rows = np.loadtxt(ROOT / CELL)
    (place,) = rows[rows[:, 0] == point, 2:5]

    def last_point(section):
        return [axis(section.n3d() - 1) for axis in (section.x3d, section.y3d, section.z3d)]

    (section,) = [s for s in h.allsec() if np.allclose(last_point(s), place, atol=1e-3)]
    return section(1)


def simulate(pieces, tolerance):
    """The voltages at the soma and at the tip, as (place, time)."""
    build(pieces)
    places = (h.soma[0](0.5), end_at(TIP))
    electrode = h.IClamp(places[0])
    electrode.dur = 1e9
    electrode.amp = CURRENT
    cvode = h.CVode()
    cvode.active(True)
    cvode.atol(tolerance)
    h.finitialize(MEMBRANE["rest"])
    voltages = []
    for time in TIMES:
        cvode.solve(time)
        voltages.append([place.v for place in places])
    return np.transpose(voltages)


def main():
    for library in ("stdrun.hoc", "import3d.hoc"):
        h.load_file(library)
    coarse = simulate(*COARSE)
    fine = simulate(*FINE)
    stored = {
        "neuron": neuron.__version__,
        "cell": CELL,
        "membrane": MEMBRANE,
        "current": CURRENT,
        "tip": TIP,
        "area": round(sum(segment.area() for section in h.allsec() for segment in section), 4),
        "times": TIMES,
        "voltages": dict(zip(("soma", "tip"), fine.round(6).tolist(), strict=True)),
        "change": round(np.abs(coarse / fine - 1).max(), 7),
    }
    TARGET.write_text(json.dumps(stored) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
