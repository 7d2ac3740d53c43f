"""The sweeps of a binary file from an amplifier: the choice of one, and its units."""

import importlib
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import chain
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
# Numbers that differ by this share of the largest are the same in single precision.
_ROUNDING = 1e-6
_SECONDS = Unit("s", "time", 1e3)


@dataclass(frozen=True, eq=False)
class RecordedSweep:
    """One signal during one sweep, not yet read.

    Attributes:
        names: Those by which `column` may choose it. The first is its own, and no other's.
        unit: As the file writes it.
        read: Gives the times in s since the sweep began, and the values in `unit`.
        signal: The names of the channel, which a mean over sweeps goes by. Empty for a command.
        commands: What drove the cell during this sweep, as far as the file says.
        filter_hz: The amplifier's low-pass filter, where the file gives it.
        notes: What the user should beware of.
        is_on_request: Whether it is taken only when `column` names it.
    """

    names: tuple[str, ...]
    unit: str
    read: Callable[[], tuple[Array, Array]]
    signal: tuple[str, ...] = ()
    commands: tuple["RecordedSweep", ...] = ()
    filter_hz: float | None = None
    notes: tuple[str, ...] = ()
    is_on_request: bool = False

    def __str__(self) -> str:
        return f"{excerpt(self.names[0])} ({self.unit[:20]})"

    def holds(self, quantity: Quantity) -> bool:
        """Whether the sweep's unit is one of `quantity`."""
        unit = unit_named(self.unit)
        return unit is not None and unit.quantity == quantity


@contextmanager
def reading_with(library: str, kind: str) -> Iterator[tuple[Any, list[warnings.WarningMessage]]]:
    """Import an optional `library`, and turn its failures into a message about a `kind` of file.

    Gives the module and a growing list of its warnings. Pass on those that concern the data.
    """
    try:
        # The libraries may change how NumPy prints.
        with warnings.catch_warnings(action="always", record=True) as warned, np.printoptions():
            try:
                module = importlib.import_module(library)
            except ImportError:
                raise InputError(
                    f"reading {kind} takes {library}. Install it, or cablefx's extra `recordings`."
                ) from None
            yield module, warned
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
    notes = sweep.notes
    if gaps.any():
        notes += (f"samples without a {quantity} are left out: {gaps.sum():,}",)
    is_only = [other for other in sweeps if not other.is_on_request] == [sweep]
    return Series(
        times[~gaps],
        values[~gaps],
        quantity,
        is_converted,
        (_SECONDS, unit),
        column="" if is_only else excerpt(sweep.names[0]),
        notes=notes,
        filter_hz=sweep.filter_hz,
    )


def _chosen(
    sweeps: Sequence[RecordedSweep], quantity: Quantity, column: str | int | None
) -> RecordedSweep:
    if not sweeps:
        raise InputError("it holds no series of single numbers against time. Check the file.")
    found = [sweep for sweep in sweeps if not sweep.is_on_request] or list(sweeps)
    if column is not None:
        wanted = _folded(f"sweep {column}" if str(column).isdecimal() else str(column))
        found = [sweep for sweep in sweeps if sweep.names[0] == column]
        found = found or [sweep for sweep in sweeps if wanted in map(_folded, sweep.names)]
        found = found or [mean for mean in _means(sweeps) if wanted in map(_folded, mean.names)]
    if not found:
        offered = sorted(sweeps, key=lambda sweep: sweep.is_on_request)
        raise InputError(f"it has no sweep {excerpt(column)}. Choose from: {_listed(offered)}.")
    found = [sweep for sweep in found if sweep.holds(quantity)] or found
    if len(found) > 1:
        raise InputError(
            f"it is unclear which sweep holds the {quantity}. Set `column` to one of: "
            f"{_listed(found)}."
        )
    return found[0]


def _means(sweeps: Sequence[RecordedSweep]) -> list[RecordedSweep]:
    """List the mean of each recorded signal over its sweeps, not yet read."""
    groups = defaultdict(list)
    for sweep in sweeps:
        if sweep.signal:
            groups[sweep.signal, unit_named(sweep.unit) or sweep.unit].append(sweep)
    means = []
    for (signal, _), group in groups.items():
        names = [f"{name} mean" for name in signal]
        notes = list(dict.fromkeys(note for sweep in group for note in sweep.notes))
        if len(group) > 1 and not all(sweep.commands for sweep in group):
            notes.append(
                "it does not hold each sweep's command, so the mean takes them to be equal"
            )
        filters = {sweep.filter_hz for sweep in group}
        means.append(
            RecordedSweep(
                (*names, "mean") if len(groups) > 1 else ("mean", *names),
                group[0].unit,
                partial(_mean, group),
                filter_hz=filters.pop() if len(filters) == 1 else None,
                notes=tuple(notes),
            )
        )
    return means


def _mean(sweeps: Sequence[RecordedSweep]) -> tuple[Array, Array]:
    """Average sweeps that have the same times and the same commands."""
    first, *others = sweeps
    times, total = first.read()
    commands = [command.read() for command in first.commands] if others else []
    for sweep in others:
        own_times, values = sweep.read()
        own_commands = [command.read() for command in sweep.commands]
        if not _agree([own_times], [times]):
            differing = "times"
        elif not _agree([*chain(*own_commands)], [*chain(*commands)]):
            differing = "commands"
        else:
            total = total + values
            continue
        raise InputError(
            f"the {differing} of {first} and {sweep} differ, so their mean is no response to one "
            "command. Set `column` to one sweep, and give each a recording of its own."
        )
    return times, total / len(sweeps)


def _agree(these: Sequence[Array], those: Sequence[Array]) -> bool:
    return len(these) == len(those) and all(
        one.shape == other.shape
        and np.allclose(one, other, 0, _ROUNDING * np.nanmax(abs(one), initial=0), equal_nan=True)
        for one, other in zip(these, those, strict=True)
    )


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
