"""NEURON on a passive cell, in a process of its own: `neuron_run.py SWC D_LAMBDA END`."""

import json
import sys
import time

from neuron import h

path, d_lambda, end = sys.argv[1], float(sys.argv[2]), float(sys.argv[3])
began = time.perf_counter()
for library in ("stdrun.hoc", "import3d.hoc"):
    h.load_file(library)
reader = h.Import3d_SWC_read()
reader.input(path)
h.Import3d_GUI(reader, 0).instantiate(None)
for section in h.allsec():
    section.Ra, section.cm = 150, 1
    section.nseg = int((section.L / (d_lambda * h.lambda_f(100, sec=section)) + 0.9) / 2) * 2 + 1
    section.insert("pas")
    section.g_pas, section.e_pas = 1 / 20000, 0
electrode = h.IClamp(h.soma[0](0.5))
electrode.dur, electrode.amp = 1e9, 0.1
trace = h.Vector().record(h.soma[0](0.5)._ref_v)
h.dt = 0.025
context = h.ParallelContext()  # Its loop is in C, and faster than the standard run system.
context.set_maxstep(10)

built = time.perf_counter()
h.finitialize(0)
context.psolve(end)
facts = {"build": built - began, "solve": time.perf_counter() - built, "trace": list(trace)}
print(json.dumps(facts | {"compartments": sum(section.nseg for section in h.allsec())}))
