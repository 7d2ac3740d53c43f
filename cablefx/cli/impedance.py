"""`cablefx impedance`."""

from argparse import Namespace
from pathlib import Path

import numpy as np

from cablefx.cli.cases import case_from, short
from cablefx.cli.console import Console
from cablefx.model.equation import Equation
from cablefx.output.files import write_text
from cablefx.output.guard import guarded
from cablefx.output.table import csv_text
from cablefx.studies.impedance import (
    HIGHEST,
    LOWEST,
    MOST_FREQUENCIES,
    Impedance,
    has_memory,
    impedance,
)
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError, excerpt
from cablefx.support.parallel import on_root

_TABLE = "impedance.csv"
_PICTURE = "impedance.png"
_FILES = (_TABLE, _PICTURE)


def command(arguments: Namespace) -> int:
    """Write the impedance against frequency, as CSV and as a Bode plot."""
    frequencies = None if arguments.frequencies is None else _spaced(arguments.frequencies)
    case = case_from(arguments)
    console = Console(case.comm.rank)
    with guarded(case.comm, case.directory, _FILES, console) as guard:
        found = impedance(case, frequencies)
        console.say(*_description(case.problem, found))
        console.warn(found.notes)
        is_neuron = case.problem.units.are_physical
        with guard.replacing(_FILES, overwrite=arguments.overwrite):
            on_root(case.comm, lambda: _write(found, case.directory, is_neuron=is_neuron))
    console.say(f"Wrote {_TABLE}, {_PICTURE} in {short(case.directory)}")
    return 0


def _spaced(text: str) -> Array:
    """Parse LOW:HIGH:N into N frequencies, evenly spaced on a logarithmic axis."""
    try:
        first, last, number = text.split(":")
        low, high, count = float(first), float(last), int(number)
    except ValueError:
        low, high, count = 0, 0, 0
    is_ordered = low == high if count == 1 else low < high
    if not (is_ordered and low >= LOWEST and high <= HIGHEST and 0 < count <= MOST_FREQUENCIES):
        raise InputError(
            f"--frequencies {excerpt(text)}: write LOW:HIGH:N without units, as in 0.1:1000:41, "
            f"with {LOWEST:g} <= LOW < HIGH <= {HIGHEST:g} and N from 2 to {MOST_FREQUENCIES:,}. "
            "For one frequency, write F:F:1."
        )
    return np.geomspace(low, high, count)


def _description(problem: Equation, found: Impedance) -> list[str]:
    is_neuron = problem.units.are_physical
    memory = "the membrane's memory" if has_memory(problem) else 'memory = "none"'
    hertz, ohms = (" Hz", " MΩ") if is_neuron else ("", "")
    lines = [f"a sinusoidal current at stimulus[0], with {memory}; given values of u are held"]
    if not is_neuron:
        lines.append("a frequency f is in cycles per unit of time: the current is sin(2 pi f t)")
    if found.rest:
        unit = " mV" if is_neuron else ""
        voltages = ", ".join(f"{v:.8g}{unit} at {name}" for name, v in found.rest.items())
        lines.append(f"linearised about rest, with every stimulus off: {voltages}")
    for name, magnitude in found.magnitude.items():
        ends = (
            f"{magnitude[k]:.6g}{ohms} and {found.phase[name][k]:.2f}° "
            f"at {found.frequencies[k]:g}{hertz}"
            for k in sorted({0, len(magnitude) - 1})
        )
        lines.append(
            f"{name}: {'; '.join(ends)}{_peak(found, name, ohms, hertz) if found.rest else ''}"
        )
    return lines


def _peak(found: Impedance, name: str, ohms: str, hertz: str) -> str:
    """A resonance in words: the largest magnitude, if it lies between the ends."""
    magnitude = np.nan_to_num(found.magnitude[name])
    k = magnitude.argmax()
    if magnitude[k] <= magnitude[[0, -1]].max():
        return ""
    return f"; a peak of {magnitude[k]:.6g}{ohms} near {found.frequencies[k]:.3g}{hertz}"


def _write(found: Impedance, directory: Path, *, is_neuron: bool) -> None:
    from cablefx.plots.bode import bode

    columns = {"frequency": found.frequencies}
    for name, magnitude in found.magnitude.items():
        columns |= {f"{name}_magnitude": magnitude, f"{name}_phase": found.phase[name]}
    rows = np.column_stack(list(columns.values())).tolist()
    write_text(directory / _TABLE, csv_text([list(columns), *rows]))
    bode(directory / _PICTURE, found.frequencies, found.magnitude, found.phase, is_neuron=is_neuron)
