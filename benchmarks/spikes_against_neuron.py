"""A large cell with Hodgkin and Huxley's channels everywhere, beside NEURON at its best.

The error is the largest in the soma's spike times. Errors in space and in time have opposite signs
here, and a lucky pair of coarse settings cancels them. So their magnitudes are added. Each
contender is timed at its fastest setting that is accurate enough, without reading the cell or
building it.
"""

import os
from functools import partial

import numpy as np

import cablefx
from benchmarks.measure import cpu_seconds, in_turns, report
from benchmarks.neuron_cases import CELL
from cablefx.solver.preparation import prepare
from cablefx.solver.runs import completed, start
from cablefx.solver.traces.spikes import spike_times
from cablefx.support.threads import one_thread

END = 50.0  # ms
CURRENT = 2.0  # nA
RA = 150.0  # Ω cm
ACCURACY = 0.03  # ms
STEPS = (1 / 16, 1 / 20, 1 / 24, 1 / 30, 1 / 40, 1 / 50, 1 / 64, 1 / 80)  # ms
ATOLS = (1e-2, 1e-3)  # mV
D_LAMBDAS = (0.7, 0.5, 0.3, 0.2)
MAX_LENGTHS = (20, 15, 10)  # µm
CHANNELS = {
    "na": {
        "conductance": 0.12,
        "reversal": 50,
        "gates": {
            "m": {"power": 3, "alpha": "1/exprel(-(v + 40)/10)", "beta": "4*exp(-(v + 65)/18)"},
            "h": {
                "power": 1,
                "alpha": "0.07*exp(-(v + 65)/20)",
                "beta": "1/(1 + exp(-(v + 35)/10))",
            },
        },
    },
    "k": {
        "conductance": 0.036,
        "reversal": -77,
        "gates": {
            "n": {
                "power": 4,
                "alpha": "0.1/exprel(-(v + 55)/10)",
                "beta": "0.125*exp(-(v + 65)/80)",
            }
        },
    },
}


class NeuronCell:
    """A cell in NEURON. Import3d gives it the attributes `all` and `soma`."""

    def __init__(self, file, reader, ra):
        os.environ["NEURON_MODULE_OPTIONS"] = "-nogui"
        from neuron import h

        self.h = h
        for library in ("stdrun.hoc", "import3d.hoc"):
            h.load_file(library)
        for section in list(h.allsec()):  # Those of another benchmark.
            h.delete_section(sec=section)
        reading = getattr(h, reader)()
        reading.quiet = 1
        reading.input(str(file))
        h.Import3d_GUI(reading, 0).instantiate(self)
        for section in self.all:
            section.Ra = ra

    def divide(self, longest):
        """Make an odd number of compartments, of about `longest(section)` µm at most."""
        for section in self.all:
            section.nseg = int((section.L / longest(section) + 0.9) / 2) * 2 + 1

    def fire(self, current, *, onset, initial, end, dt, atol):
        """The spike times under a step of current at the soma, and the seconds."""
        h = self.h
        solver = h.ParallelContext()
        solver.set_maxstep(end)
        soma = self.soma[0](0.5)
        electrode = h.IClamp(soma)
        electrode.delay, electrode.dur, electrode.amp = onset, 1e9, current
        recorded = [h.Vector().record(h._ref_t), h.Vector().record(soma._ref_v)]
        h.CVode().active(atol is not None)
        h.CVode().atol(atol or 1)
        h.secondorder = 2
        h.dt = dt or h.dt
        h.finitialize(initial)
        seconds = cpu_seconds(lambda: solver.psolve(end))
        times, voltages = map(np.array, recorded)
        return np.interp(spike_times(voltages, 1.0), np.arange(len(times)), times), seconds


class ByNeuron(NeuronCell):
    def __init__(self):
        super().__init__(CELL, "Import3d_SWC_read", RA)
        self.h.celsius = 6.3  # At which the rates of `CHANNELS` hold.
        for section in self.all:
            section.insert("hh")

    def run(self, d_lambda, *, dt=None, atol=None, tables=True):
        """The spike times, and the seconds."""
        self.divide(lambda section: d_lambda * self.h.lambda_f(100, sec=section))
        self.h.usetable_hh = tables
        return self.fire(CURRENT, onset=0, initial=-65, end=END, dt=dt, atol=atol)

    def reference(self):
        """Extrapolated in the step and in the compartments, both of second order."""
        base, shorter, finer = (
            self.run(d_lambda, dt=dt, tables=False)[0]
            for d_lambda, dt in ((0.06, 0.02), (0.06, 0.01), (0.03, 0.02))
        )
        return base + 4 / 3 * (shorter - base) + 4 / 3 * (finer - base)


def by_cablefx(max_length, *, dt, orders=(1, 1)):
    """The spike times, and the seconds."""
    cell = cablefx.Neuron(
        CELL,
        gamma=orders[0],
        kappa=orders[1],
        membrane={"rm": 1 / 0.0003, "ra": RA, "rest": -54.3, "reference_time": 1},
        initial=-65,
        channels=CHANNELS,
        max_length=max_length,
        stimuli=[{"at": "soma", "current": CURRENT, "memory": "membrane"}],
        probes={"soma": "soma"},
    )
    return timed_spikes(cell, END, dt)


def timed_spikes(cell, end, dt):
    """The spike times of the probe `soma`, and the seconds to solve."""
    discrete = prepare(cablefx.Case(cell, cablefx.Scheme(end, round(end / dt))))
    runs = []
    with one_thread():
        seconds = cpu_seconds(lambda: runs.append(completed(start(discrete))))
    return np.array(runs[0].spikes()["soma"]), seconds


def distance(spikes, reference):
    return np.abs(spikes - reference).max() if len(spikes) == len(reference) else np.inf


def extrapolated(run, dt=1 / 25):
    """The spike times without an error in time, from steps of `dt` and half of it."""
    coarse, fine = (run(dt=step)[0] for step in (dt, dt / 2))
    return fine + (fine - coarse) / 3 if len(coarse) == len(fine) else fine[:0]


def fastest_of(meshes, ladders, reference, accuracy=ACCURACY, exact_in_time=extrapolated):
    """Each ladder of settings goes from coarse to fine, and ends at the first that is accurate.

    Each of `meshes` is a call that takes a setting.
    """
    best = (np.inf, None, None)
    for run in meshes:
        exact = exact_in_time(run)
        in_space = distance(exact, reference)
        for ladder in ladders if in_space < accuracy else ():
            for setting in ladder:
                spikes, seconds = run(**setting)
                error = in_space + distance(spikes, exact)
                if error <= accuracy and seconds < best[0]:
                    best = (seconds, error, partial(run, **setting))
                if error <= accuracy or seconds > best[0]:
                    break
    _, error, run = best
    print(f"  {run.args}, {run.keywords}: error {error:.3f} ms", flush=True)
    return run


def main():
    if not CELL.exists():
        print(f"skipped: {CELL} is absent. Set CELL to an SWC file with a soma.")
        return
    peer = ByNeuron()
    reference = peer.reference()
    print(f"spikes at {reference.round(3)} ms")
    fixed = [{"dt": dt} for dt in STEPS]
    adaptive = [{"atol": atol} for atol in ATOLS]
    # The error of NEURON's tables of rates stays at any step, as that of its mesh does.
    meshes = [partial(peer.run, d, tables=tables) for d in D_LAMBDAS for tables in (True, False)]
    theirs = fastest_of(meshes, [fixed, adaptive], reference)
    ours = fastest_of([partial(by_cablefx, length) for length in MAX_LENGTHS], [fixed], reference)
    runs = {"NEURON": theirs, "cablefx": ours, "fractional": partial(ours, orders=(0.8, 0.8))}
    seconds = in_turns({name: lambda run=run: run()[1] for name, run in runs.items()})
    print(", ".join(f"{name} {value:.3g} s" for name, value in seconds.items()))
    report("cablefx / NEURON's best", seconds["cablefx"] / seconds["NEURON"], at_most=2)
    report("fractional / classical", seconds["fractional"] / seconds["cablefx"], at_most=1.5)
