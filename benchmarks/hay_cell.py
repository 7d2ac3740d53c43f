"""The layer 5 cell of Hay et al. (2011), from its `.mod` files, beside NEURON at its best.

The errors of the spike times in space and in time are added, as in `spikes_against_neuron.py`.
Searching takes minutes, so the fastest settings are stored here. `python -m benchmarks.hay_cell`
searches again.
"""

from functools import partial
from itertools import product

import numpy as np

import cablefx
from benchmarks.measure import in_turns, report
from benchmarks.mod_files import MODELS, compiled
from benchmarks.spikes_against_neuron import (
    NeuronCell,
    distance,
    extrapolated,
    fastest_of,
    timed_spikes,
)

FOLDER = MODELS / "hay2011"
END = 100.0  # ms
CURRENT, ONSET = 0.8, 5.0  # nA, ms
INITIAL = -80.0  # mV
ACCURACY = 0.05  # ms
# By NEURON 9.0.2, with CVODE at 1e-6 on 6,294 compartments. Half as many move them by 0.001 ms.
SPIKES = np.array([16.653, 23.771, 32.315, 43.726])
NEURON_BEST = ((25, 300), {"atol": 3e-4})  # The mesh, and the method
OUR_BEST = (20, {"dt": 1 / 64})  # max_length, and the method
MEMBRANE = {
    "cm": {"soma": 1, "basal": 2, "apical": 2},
    "rm": {"soma": 1 / 3.38e-5, "basal": 1 / 4.67e-5, "apical": 1 / 5.89e-5},
    "ra": 100,
    "rest": -90,
    "temperature": 34,
}
REVERSALS = {"na": 50, "k": -85}  # mV
HOT = "where(distance < 685, {1}, where(distance < 885, {0}, {1}))"
# In S/cm².
CONDUCTANCES = {
    "Ih": {
        "soma": 2e-4,
        "basal": 2e-4,
        "apical": "2e-4*(2.087*exp(3.6161*distance/1300.5) - 0.8696)",
    },
    "NaTa_t": {"soma": 2.04, "apical": 0.0213},
    "Nap_Et2": {"soma": 0.00172},
    "K_Pst": {"soma": 0.00223},
    "K_Tst": {"soma": 0.0812},
    "SKv3_1": {"soma": 0.693, "apical": 0.000261},
    "Im": {"apical": 6.75e-5},
    "Ca_HVA": {"soma": 0.000992, "apical": HOT.format(0.000555, 0.0000555)},
    "Ca_LVAst": {"soma": 0.00343, "apical": HOT.format(0.0187, 0.000187)},
    "SK_E2": {"soma": 0.0441, "apical": 0.0012},
}
PARAMETERS = {name: {f"g{name}bar": table} for name, table in CONDUCTANCES.items()} | {
    "CaDynamics_E2": {
        "decay": {"soma": 460, "apical": 122},
        "gamma": {"soma": 0.000501, "apical": 0.000509},
    }
}


def regions_of(name):
    """Where a mechanism lies."""
    return list(next(iter(PARAMETERS[name].values())))


def mean_over(formula, middle, length):
    """A value of `PARAMETERS` for a compartment. Its middle alone would misplace a jump."""
    distances = middle + length * (np.arange(100) - 49.5) / 100
    return np.mean(eval(str(formula), {"exp": np.exp, "where": np.where, "distance": distances}))


class ByNeuron(NeuronCell):
    def __init__(self):
        super().__init__(FOLDER / "cell1.asc", "Import3d_Neurolucida3", MEMBRANE["ra"])
        h = self.h
        with compiled(FOLDER / f"{name}.mod" for name in PARAMETERS) as library:
            h.nrn_load_dll(library)
        h.celsius = MEMBRANE["temperature"]
        for section in self.axon:
            h.delete_section(sec=section)
        self.all = [*self.soma, *self.dend, *self.apic]
        self.regions = {"soma": self.soma, "basal": self.dend, "apical": self.apic}
        for region, sections in self.regions.items():
            for section in sections:
                self.furnish(section, region)
        # CVODE's tolerance is absolute, and calcium is this small in mM.
        h.CVode().active(True)
        h.CVode().atolscale("cai", 1e-4)

    def furnish(self, section, region):
        for name in ("pas", *(name for name in PARAMETERS if region in regions_of(name))):
            section.insert(name)
        section.cm = MEMBRANE["cm"][region]
        section.g_pas, section.e_pas = 1 / MEMBRANE["rm"][region], MEMBRANE["rest"]
        for ion, reversal in REVERSALS.items():
            if section.has_membrane(f"{ion}_ion"):
                setattr(section, f"e{ion}", reversal)

    def run(self, mesh, *, dt=None, atol=None):
        """The spike times, and the seconds.

        The mesh is a length and a doubling, in µm. A section x µm out gets compartments of
        length (1 + (x / doubling)²). The `d_lambda` rule needs more for the same error.
        """
        length, doubling = mesh
        out = partial(self.h.distance, self.soma[0](0.5))
        self.divide(lambda section: length * (1 + (out(section(0)) / doubling) ** 2))
        for name, parameters in PARAMETERS.items():
            for parameter, table in parameters.items():
                for region, formula in table.items():
                    for segment in (x for section in self.regions[region] for x in section):
                        value = mean_over(formula, out(segment), segment.sec.L / segment.sec.nseg)
                        setattr(segment, f"{parameter}_{name}", value)
        return self.fire(CURRENT, onset=ONSET, initial=INITIAL, end=END, dt=dt, atol=atol)


def cell(max_length, **probes):
    """The cell in cablefx, with the probe `soma` and any others."""
    return cablefx.Neuron(
        FOLDER / "cell1.asc",
        gamma=1,
        omit=["axon"],
        membrane=MEMBRANE,
        initial=INITIAL,
        mechanisms={
            name: {"file": FOLDER / f"{name}.mod", "regions": regions_of(name), "parameters": given}
            for name, given in PARAMETERS.items()
        },
        ions={ion: {"reversal": reversal} for ion, reversal in REVERSALS.items()},
        max_length=max_length,
        stimuli=[{"at": "soma", "current": f"{CURRENT}*step(t - {ONSET})"}],
        probes={"soma": "soma"} | probes,
    )


def by_cablefx(max_length, *, dt):
    """The spike times, and the seconds."""
    return timed_spikes(cell(max_length), END, dt)


def by_cvode(run):
    """NEURON's spike times without an error in time."""
    return run(atol=1e-6)[0]


def by_extrapolation(run):
    """Our spike times without an error in time."""
    return extrapolated(run, 1 / 50)


def search():
    """Print each contender's fastest setting that is accurate enough."""
    fixed = [{"dt": 1 / steps} for steps in (16, 20, 24, 30, 40, 50, 64, 80, 100, 128, 160)]
    adaptive = [{"atol": atol} for atol in (3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4)]
    peer = ByNeuron()
    meshes = [partial(peer.run, mesh) for mesh in product((30, 25, 20, 15, 12), (300, 600, np.inf))]
    fastest_of(meshes, [adaptive, fixed], SPIKES, ACCURACY, by_cvode)
    meshes = [partial(by_cablefx, length) for length in (60, 40, 30, 20, 15, 10)]
    fastest_of(meshes, [fixed], SPIKES, ACCURACY, by_extrapolation)


def main():
    if not FOLDER.exists():
        print(f"skipped: {FOLDER} is absent.")
        return
    contenders = {
        "NEURON": (ByNeuron().run, *NEURON_BEST, by_cvode),
        "cablefx": (by_cablefx, *OUR_BEST, by_extrapolation),
    }
    runs = {}
    for name, (run, mesh, method, exact_in_time) in contenders.items():
        runs[name] = partial(run, mesh, **method)
        exact = exact_in_time(partial(run, mesh))
        error = distance(exact, SPIKES) + distance(runs[name]()[0], exact)
        report(f"error of {name} at {mesh}, {method}, in ms", error, at_most=ACCURACY)
    seconds = in_turns({name: lambda run=run: run()[1] for name, run in runs.items()}, rounds=3)
    print(", ".join(f"{name} {value:.3g} s" for name, value in seconds.items()))
    report("cablefx / NEURON's best", seconds["cablefx"] / seconds["NEURON"], at_most=1.5)


if __name__ == "__main__":
    search()
