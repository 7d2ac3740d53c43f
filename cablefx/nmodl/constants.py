"""NEURON's defaults, and named constants such as FARADAY = (faraday) (kilocoulombs)."""

import math
import re
from collections.abc import Mapping

_CHARGE = 1.602176634e-19
_BOLTZMANN = 1.380649e-23
_AVOGADRO = 6.02214076e23
FARADAY = _CHARGE * _AVOGADRO
GAS_CONSTANT = _BOLTZMANN * _AVOGADRO
ZERO_CELSIUS = 273.15
# NEURON's default, in °C: that of Hodgkin and Huxley's squid.
DEFAULT_TEMPERATURE = 6.3
# NEURON's inside and outside concentrations in mM, reversal in mV, and valence.
_IONS = {
    "na": (10.0, 140.0, 50.0, 1.0),
    "k": (54.4, 2.5, -77.0, 1.0),
    "ca": (5e-5, 2.0, 132.4579341637009, 2.0),
}

# In NEURON a mole is a plain number, and so is a faraday's "per mole".
_SIZES = {
    **dict.fromkeys("coul coulomb joule volt V degC kelvin K sec second amp ampere".split(), 1.0),
    **dict.fromkeys(("mole", "avogadro"), _AVOGADRO),
    **dict.fromkeys(("k", "boltzmann"), _BOLTZMANN),
    **dict.fromkeys(("R", "gasconstant"), GAS_CONSTANT),
    "faraday": FARADAY,
    "e": _CHARGE,
    "pi": math.pi,
    "planck": 6.62607015e-34,
    **dict.fromkeys(("m", "meter"), 1.0),
    "cm": 1e-2,
    "micron": 1e-6,
    "liter": 1e-3,
    "mV": 1e-3,
}
_PREFIXES = {"": 1.0, "mega": 1e6, "kilo": 1e3, "milli": 1e-3, "micro": 1e-6, "nano": 1e-9}
_TOKEN = re.compile(r"(\d*\.?\d+\.?)(?:e?([-+]?\d+))?|([A-Za-z]+)(\d?)")


def ion_defaults(ion: str) -> tuple[float, float, float, float]:
    """An ion's inside and outside concentrations, reversal, and valence, which is 0 if unknown."""
    return _IONS.get(ion, (1.0, 1.0, 0.0, 0.0))


def size_of(unit: str, own: Mapping[str, float | None]) -> float | None:
    """The size of a product of numbers and units, perhaps over another; None if one is unknown.

    `own` has the sizes of the units that the file defines.
    """
    size = 1.0
    for side, text in enumerate(unit.split("/")):
        for digits, exponent, word, power in _TOKEN.findall(text):
            factor = _of_word(word, own) if word else float(f"{digits}e{exponent or 0}")
            if not factor:
                return None
            size *= math.prod([1 / factor if side else factor] * int(power or 1))
    return size


def _of_word(word: str, own: Mapping[str, float | None]) -> float | None:
    for prefix, factor in _PREFIXES.items():
        rest = word.removeprefix(prefix)
        for name in (rest, rest.removesuffix("s")):
            if size := _SIZES.get(name) or own.get(name):
                return factor * size
    return None
