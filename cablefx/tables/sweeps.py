"""The sweeps of a binary file from an amplifier: the choice of one, and its units."""

import importlib
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from cablefx.support.arrays import Array
from cablefx.support.errors import InputError, at, excerpt
from cablefx.tables.conversion import given_units
from cablefx.tables.series import Series
from cablefx.tables.units import STANDARD, Quantity, Unit, unit_named

# As many as the longest text file holds, at about 10 bytes a row.
MOST_SAMPLES = 10**7
_MOST_LISTED = 8
_SECONDS = Unit("s", "time", 1e3)


@dataclass(frozen=True, eq=False)
class RecordedSweep:
    """One signal during one sweep, not yet read.

    Attributes:
        names: Those by which `column` may choose it. The first is its own, and no other's.
        unit: As the file writes it.
        read: Gives the times in s since the sweep began, and the values in `unit`.
    """

    names: tuple[str, ...]
    unit: str
    read: Callable[[], tuple[Array, Array]]

    def __str__(self) -> str:
        return f"{excerpt(self.names[0])} ({self.unit[:20]})"

    def holds(self, quantity: Quantity) -> bool:
        """Whether the sweep's unit is one of `quantity`."""
        unit = unit_named(self.unit)
        return unit is not None and unit.quantity == quantity


@contextmanager
def reading_with(library: str, kind: str) -> Iterator[Any]:
    """Import an optional `library`, and turn its failures into a message about a `kind` of file."""
    try:
        # They warn of versions and metadata, and may change how NumPy prints.
        with warnings.catch_warnings(action="ignore"), np.printoptions():
            try:
                module = importlib.import_module(library)
            except ImportError:
                raise InputError(
                    f"reading {kind} takes {library}. Install it, or cablefx's extra `recordings`."
                ) from None
            yield module
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Neither library has an exception of its own for a damaged file.
        raise InputError(
            f"it cannot be read as {kind} ({excerpt(error, 100)}). Copy it again, or export the "
            "sweep as text."
        ) from None


def require_size(samples: int) -> None:
    """Refuse a sweep that has too many `samples`, before it is read."""
    if samples > MOST_SAMPLES:
        raise InputError(
            f"the sweep has {samples:,} samples, past the limit of {MOST_SAMPLES:,}. Export a part."
        )


def series_from(
    sweeps: Sequence[RecordedSweep],
    quantity: Quantity,
    *,
    column: str | int | None,
    units: Sequence[str] | None,
    convert_units: bool,
    allow_gaps: bool,
) -> Series:
    """Read one of `sweeps`. The other arguments are those of `parse_series`."""
    sweep = _chosen(sweeps, quantity, column)
    is_converted = convert_units or units is not None
    unit = _unit(sweep, quantity, units) if is_converted else unit_named(sweep.unit)
    times, values = (np.array(numbers, dtype=float) for numbers in sweep.read())
    if times.shape != values.shape or not (np.diff(times) >= 0).all():
        raise InputError(f"the times of {sweep} do not ascend, one to a value. Export it as text.")
    gaps = np.isnan(values)
    if np.isinf(values).any() or (gaps.any() and not allow_gaps):
        first = times[np.argmax(np.isinf(values) if allow_gaps else ~np.isfinite(values))]
        raise InputError(f"{sweep} has no finite value at {first:g} s. Choose another sweep.")
    if np.count_nonzero(~gaps) < 2:
        raise InputError(f"{sweep} has fewer than two samples. Choose another sweep.")
    if unit and is_converted:
        times *= _SECONDS.factor
        values *= unit.factor
    notes = (f"samples without a {quantity} are left out: {gaps.sum():,}",) if gaps.any() else ()
    name = excerpt(sweep.names[0]) if len(sweeps) > 1 else ""
    return Series(
        times[~gaps], values[~gaps], quantity, is_converted, (_SECONDS, unit), name, notes
    )


def _chosen(
    sweeps: Sequence[RecordedSweep], quantity: Quantity, column: str | int | None
) -> RecordedSweep:
    if not sweeps:
        raise InputError("it holds no series of single numbers against time. Check the file.")
    found = list(sweeps)
    if column is not None:
        wanted = _folded(f"sweep {column}" if str(column).isdecimal() else str(column))
        found = [sweep for sweep in sweeps if sweep.names[0] == column]
        found = found or [sweep for sweep in sweeps if wanted in map(_folded, sweep.names)]
    if not found:
        raise InputError(f"it has no sweep {excerpt(column)}. Choose from: {_listed(sweeps)}.")
    found = [sweep for sweep in found if sweep.holds(quantity)] or found
    if len(found) > 1:
        raise InputError(
            f"it is unclear which sweep holds the {quantity}. Set `column` to one of: "
            f"{_listed(found)}."
        )
    return found[0]


def _folded(name: str) -> str:
    return "".join(name.casefold().replace("#", "").split())


def _listed(sweeps: Sequence[RecordedSweep]) -> str:
    more = f", ... ({len(sweeps):,} in all)" if len(sweeps) > _MOST_LISTED else ""
    return ", ".join(map(str, sweeps[:_MOST_LISTED])) + more


def _unit(sweep: RecordedSweep, quantity: Quantity, units: Sequence[str] | None) -> Unit | None:
    example = f'units = ["s", "{STANDARD[quantity]}"]'
    if units is None:
        if not sweep.holds(quantity):
            raise InputError(
                f"{sweep} has no unit of {quantity}. Check the file and `column`. If the file's "
                f"unit is wrong, give the right one, as in {example}."
            )
        return unit_named(sweep.unit)
    with at("units"):
        time, value = given_units(units, quantity)
        if time.factor != _SECONDS.factor:
            raise InputError(f"this format has its times in seconds. Write it like {example}.")
    return value
