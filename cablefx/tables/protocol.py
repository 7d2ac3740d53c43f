"""A current or a voltage that follows a table, and what to tell the user about it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cablefx.support.arrays import Array
from cablefx.tables.files import read_series
from cablefx.tables.series import Series, parse_series
from cablefx.tables.units import STANDARD, Quantity

# A slip of the time's unit is a factor of 1000, of which a run of another length may hide part.
# So a span this many times too short or too long is suspect; sooner so if its unit is a guess.
_MISFIT = 100
_MISFIT_OF_A_GUESS = 20
# The peaks, in nA and mV, that an electrode on a neuron can be expected to have.
_USUAL_PEAKS = {"current": (1e-4, 20.0), "voltage": (0.5, 500.0)}
# Where the unit is given, only a peak this many times further out is suspect.
_TRUST = 1000
# Times that differ by this share are the same but for rounding.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Protocol(Series):
    """A table as a function of time: straight lines between rows, and then the last value.

    Before the first row a current is 0, and a voltage has its first value.
    """

    name: str = "protocol"

    def __call__(self, t: Array) -> Array:
        """The values at the times `t`. A time listed twice is a jump."""
        return np.interp(t, self.times, self.values, left=self._before)

    @property
    def _before(self) -> float:
        return float(self.values[0]) if self.quantity == "voltage" else 0.0

    @property
    def peak(self) -> float:
        """The table's value of the largest magnitude."""
        return float(max(self.values.max(), self.values.min(), key=abs))

    def describe(self) -> str:
        """One line with the rows, span, peak and units."""
        source = ", ".join(filter(None, (self.name, self.column)))
        facts = f"{source}, {len(self.times):,} rows, {self._span()}, peak {self._level(self.peak)}"
        return f"{facts}, {self.reading}"

    def cautions(self, end: float) -> list[str]:
        """List the warnings about this table, for a run from t = 0 to `end`."""
        doubts = [*self.notes, *self._misfit(end), *self._odd_size(), *self._lost_rows()]
        cautions = [f"{self.name}: {doubt}" for doubt in doubts]
        last = self.values[-1]
        if self.times[-1] < end * (1 - _ROUNDING) and (last or self.quantity == "voltage"):
            cautions.append(
                f"{self.name} ends at t = {self.times[-1]:g}; its last {self.quantity}, "
                f"{last:g}, is held from there"
            )
        return cautions

    def _span(self) -> str:
        return f"t = {self.times[0]:g} to {self.times[-1]:g}" + " ms" * self.is_converted

    def _level(self, value: float) -> str:
        return f"{value:.6g}" + f" {STANDARD[self.quantity]}" * self.is_converted

    def _misfit(self, end: float) -> list[str]:
        is_guess = self.is_converted and self.units[0] is None
        ratio = _MISFIT_OF_A_GUESS if is_guess else _MISFIT
        changes = self.values != self._before
        # The line towards the first other value begins a row before it.
        onset = self.times[max(int(changes.argmax()) - 1, 0)]
        if changes.any() and onset >= end:
            problem = f"has nothing happen before the run ends at {end:g}"
        elif self.times[-1] * ratio <= end:
            problem = f"is far shorter than the run, which ends at {end:g}"
        elif self.times[-1] >= end * ratio and (is_guess or not self.is_converted):
            problem = f"is far longer than the run, which ends at {end:g}"
        else:
            return []
        cure = (
            "Its times are taken for ms; if they are seconds, µs or samples, set `units`"
            if is_guess
            else "Check time.end and the unit of its times"
        )
        return [f"its span, {self._span()}, {problem}. {cure}"]

    def _odd_size(self) -> list[str]:
        if not self.is_converted:
            symbols = [unit.symbol for unit in self.units if unit and unit.factor != 1]
            ignored = f"its units ({', '.join(symbols)}) are converted only for a neuron"
            return [f"{ignored}; here the numbers count as they stand"] if symbols else []
        low, high = _USUAL_PEAKS[self.quantity]
        slack = _TRUST if self.units[1] else 1
        if not self.peak or low / slack <= abs(self.peak) <= high * slack:
            return []
        origin = "Check its unit" if self.units[1] else "The file gives no unit; set `units`"
        return [f"its peak, {self._level(self.peak)}, is unusual for a neuron. {origin}"]

    def _lost_rows(self) -> list[str]:
        """Warn of unused rows: of those that share a time, only the first and last count."""
        inner = np.flatnonzero(self.times[2:] == self.times[:-2]) + 1
        values = self.values
        lost = inner[(values[inner] != values[inner - 1]) & (values[inner] != values[inner + 1])]
        if not lost.size:
            return []
        return [
            f"t = {self.times[lost[0]]:g} is on more than two rows, and only the first and last "
            "count. Check that the time column has enough digits"
        ]


def read_protocol(
    path: Path,
    quantity: Quantity = "current",
    *,
    column: str | int | None = None,
    units: Sequence[str] | None = None,
    convert_units: bool = False,
) -> Protocol:
    """Read a protocol from a file. The other arguments are those of `parse_series`."""
    series = read_series(path, quantity, column=column, units=units, convert_units=convert_units)
    return Protocol(**vars(series), name=path.name)


def parse_protocol(
    text: str,
    quantity: Quantity = "current",
    *,
    column: str | int | None = None,
    units: Sequence[str] | None = None,
    convert_units: bool = False,
) -> Protocol:
    """Read the text of a protocol. The arguments are those of `parse_series`."""
    series = parse_series(text, quantity, column=column, units=units, convert_units=convert_units)
    return Protocol(**vars(series))
