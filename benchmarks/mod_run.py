"""NEURON's compiled mechanisms under a voltage clamp, in a process of its own: `mod_run.py JOB`.

The job is a pickled dictionary of the arguments of `simulate`. It is overwritten with the result.
"""

import pickle
import sys
from pathlib import Path

import numpy as np
from neuron import h

RESISTANCE = 1e-6  # MΩ: 10 µA lose 0.01 mV, and rounding costs 1e-8 nA.


def clamped(mechanisms, calcium, is_pool, diameter, membrane, command, times, dt):
    """The clamp's current in nA, or a pool's calcium in mM, in a cylinder with a sphere's area."""
    section = h.Section()
    section.L = section.diam = diameter
    section.insert("pas")
    for suffix, parameters in mechanisms.items():
        section.insert(suffix)
        for name, value in parameters.items():
            setattr(section, f"{name}_{suffix}", value)
    section.cm, section.g_pas, section.e_pas = membrane["cm"], 1 / membrane["rm"], membrane["rest"]
    if calcium:
        section.cai = calcium
    clamp = h.SEClamp(section(0.5))
    clamp.rs, clamp.dur1 = RESISTANCE, 1e9
    levels, edges = h.Vector(list(command.values())), h.Vector(list(command))
    levels.play(clamp._ref_amp1, edges)
    trace = h.Vector().record(section(0.5)._ref_cai if is_pool else clamp._ref_i)
    solver = h.ParallelContext()
    solver.set_maxstep(times[-1])
    h.dt = dt
    h.finitialize(membrane["rest"])
    solver.psolve(times[-1] + 2 * dt)
    return np.array(trace)[np.rint(times / dt).astype(int)]


def simulate(library, trials, dt, **protocol):
    """Each trial's trace, extrapolated from two steps of NEURON's method of first order."""
    h.nrn_load_dll(library)
    h.celsius = protocol["membrane"]["temperature"]
    return {
        name: 2 * clamped(**trial, **protocol, dt=dt / 2) - clamped(**trial, **protocol, dt=dt)
        for name, trial in trials.items()
    }


if __name__ == "__main__":
    path = Path(sys.argv[1])
    path.write_bytes(pickle.dumps(simulate(**pickle.loads(path.read_bytes()))))
