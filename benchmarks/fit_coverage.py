"""How often a fit's intervals hold the truth, and how often it calls a cable fractional.

The recordings are synthetic: a ball and a stick's response to a pulse, plus correlated noise. Each
has a flaw that the fit is not told of.
"""

import tempfile
from pathlib import Path

import numpy as np
from scipy import signal

import cablefx
from benchmarks.measure import report
from cablefx.case.changes import changed
from cablefx.studies.fitting.driver import fit_case
from cablefx.support.threads import one_thread

CELL = "1 1 0 0 0 8 -1\n2 3 8 0 0 1 1\n3 3 808 0 0 1 2\n"
CASE = """
model = { gamma = 1, kappa = 1 }
mesh = { file = "cell.swc", max_length = 40 }
membrane = { cm = 1, rm = 20000, ra = 150, rest = -65, reference_time = 20 }
time = { end = 100, step = 0.1, tolerance = 1e-6 }
stimulus = [{ at = "soma", current = "0.2*pulse(t, 20.05, 22.05)" }]
probes = { soma = "soma" }
"""
TRUTH = {"membrane.cm": 1, "membrane.rm": 20000, "membrane.ra": 150}
GUESS = {"membrane.cm": 0.7, "membrane.rm": 30000, "membrane.ra": 200}
MEMBRANE = {"membrane.cm": [0.2, 5], "membrane.rm": [4000, 100000], "membrane.ra": [20, 1000]}
ORDERS = {"model.gamma": [0.5, 1], "model.kappa": [0.5, 1]}
FRACTIONAL = {"model.kappa": 0.8}
# The seeds take turns. In samples, the longest is as long as the quiet time before the pulse.
CORRELATION_TIMES = (3, 10, 30, 100, 200)
# In mV, against a peak of 13. Real mean responses have about as much noise.
SLOW_NOISE = 0.02
WHITE_NOISE = 0.01
IH = {"steady": "1/(1 + exp((v + 80)/8))", "tau": 30}

# What differs in the cell, given a size from 0 to 1.
IN_THE_CELL = {
    "shunt": lambda size: {"clamp": [{"at": "soma", "voltage": -65, "resistance": 200 / size}]},
    "Ih": lambda size: {
        "channels.h": {"conductance": 1e-4 * size, "reversal": -65, "gates": {"q": IH}},
        "time.tolerance": 1e-3,
    },
    "leaky tips": lambda size: {"membrane.rm": f"20000/(1 + {5 * size}*distance/800)"},
    "spines": lambda size: {"membrane.spines": f"where(distance > 200, {1 + size}, 1)"},
}
# What differs in the recording, given that size, its times and its values.
IN_THE_RECORDING = {
    "offset": lambda size, t, v: v + 0.4 * (size - 0.55),
    "drift": lambda size, t, v: v + 0.2 * (size - 0.55) * t / 100,
    "bridge": lambda size, t, v: v + 5 * size * 0.2 * ((t > 20.05) & (t < 22.05)),
    "filter": lambda size, t, v: filtered(t, v, 1000 + 4000 * size),
}
FLAWS = (*IN_THE_RECORDING, *IN_THE_CELL)
BASELINES = ("offset", "drift")


def filtered(times, values, cutoff):
    bessel = signal.bessel(4, 2 * np.pi * cutoff / 1000, analog=True, norm="mag")
    return values[0] + signal.lsim(bessel, values - values[0], times)[1]


def noise(seed, count):
    """White noise plus a stationary AR(1) process."""
    random = np.random.default_rng(seed)
    decay = np.exp(-1 / CORRELATION_TIMES[seed % len(CORRELATION_TIMES)])
    kicks = random.normal(size=count)
    kicks[1:] *= np.sqrt(1 - decay**2)
    slow = signal.lfilter([1], [1, -decay], kicks)
    return SLOW_NOISE * slow + WHITE_NOISE * random.normal(size=count)


def fits(seeds, flaws, truth=None, size=None, **recording):
    """Fit five keys to one noisy recording for each seed. The flaws take turns."""
    with tempfile.TemporaryDirectory() as folder, one_thread():
        Path(folder, "cell.swc").write_text(CELL)
        Path(folder, "case.toml").write_text(CASE)
        case = cablefx.load(Path(folder, "case.toml"))
        found = []
        for seed in seeds:
            flaw = flaws[seed % len(flaws)]
            its_size = size or np.random.default_rng([seed, 1]).uniform(0.1, 1)
            in_the_cell = IN_THE_CELL[flaw](its_size) if flaw in IN_THE_CELL else {}
            true = cablefx.solve(changed(case, (truth or {}) | in_the_cell))
            values = true.probes["soma"]
            if flaw in IN_THE_RECORDING:
                values = IN_THE_RECORDING[flaw](its_size, true.times, values)
            samples = {"times": true.times, "values": values + noise(seed, len(values))}
            asked = {
                "fit": {"vary": MEMBRANE | ORDERS, "starts": 1},
                "recording": [samples | recording],
            }
            found.append(fit_case(changed(case, GUESS | asked), lambda _: None))
        return found


def covered(found, key, value):
    """How many of the 95% intervals hold the true value."""
    return sum(fit.parameters[key].low <= value <= fit.parameters[key].high for fit in found)


def called_fractional(found):
    """How many of the fits reject the classical cable and its rivals."""
    return sum(fit.supports_fractional for fit in found)


def main():
    """Fit 100 flawed classical recordings, and 100 fractional ones with and without a baseline."""
    called = called_fractional(fits(range(100), FLAWS))
    report("flawed classical recordings of 100 called fractional", called, at_most=5)
    called = called_fractional(fits(range(100), BASELINES, FRACTIONAL))
    report("of 100 with kappa = 0.8 and an offset or drift, called so", called, at_least=80)
    found = fits(range(100), BASELINES, FRACTIONAL, baseline="linear")
    report('  with baseline = "linear"', called_fractional(found), at_least=80)
    report("  said to fit within the noise", sum(f.fits_within_noise for f in found), at_least=90)
    for key, value in (TRUTH | FRACTIONAL).items():
        count = covered(found, key, value)
        report(f"  intervals that hold the true {key}", count, at_least=90, at_most=99)
