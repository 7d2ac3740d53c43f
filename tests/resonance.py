"""The closed form of a membrane with Ih, and impedances from runs."""

import numpy as np
from helpers import changed, write
from scipy.optimize import brentq

import cablefx

SOMA = "1 1 0 0 0 10 -1\n"
AREA = 4 * np.pi * 10e-4**2  # In cm².
HERTZ = np.geomspace(0.1, 1000, 9)


def impedance(case, frequencies=HERTZ):
    return cablefx.impedance(cablefx.load(write(case)), frequencies)


def logarithm(found, name="p"):
    return np.log(found.magnitude[name]) + 1j * np.radians(found.phase[name])


def opened(v):
    return 1 / (1 + np.exp((v + 80) / 8))


REST = brentq(lambda v: (v + 75) / 20000 + 4e-4 * opened(v) * (v + 30), -75, -30, xtol=1e-13)


def admittance(s, kappa=1, memory="membrane"):
    """That of the membrane with Ih, in S/cm², for s per ms."""
    q = opened(REST)
    ih = 4e-4 * (q - (REST + 30) * q * (1 - q) / 8 / (1 + s * (40 + REST / 10)))
    fading = s ** (1 - kappa)
    return 1e-3 * s + fading / 20000 + ih * (fading if memory == "membrane" else 1)


def sinusoidal(case, hertz, end, step):
    """Each probe's resting voltage and impedance, from runs with opposite small currents."""
    runs = []
    for amplitude in (1e-4, -1e-4):
        current = f"{amplitude}*sin(2*pi*{hertz}*t/1000)"
        stimulus = [{"at": {"point": 1}, "current": current}]
        run = changed(case, stimulus=stimulus, time={"end": end, "step": step})
        runs.append(cablefx.solve(cablefx.load(write(run))))
    is_late = runs[0].times > end - 2000 / hertz
    t = runs[0].times[is_late]
    angles = 2e-3 * np.pi * hertz * t
    shapes = np.column_stack([np.sin(angles), np.cos(angles), np.ones(len(t)), t])
    for name in case["probes"]:
        up, down = (run.probes[name][is_late] for run in runs)
        fitted = np.linalg.lstsq(shapes, (up - down) / 2e-4)[0]
        yield name, (up[-1] + down[-1]) / 2, complex(*fitted[:2])
