"""What a fit varies, and what it is to match: the keys under [fit] and [[recording]]."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import field
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator

from cablefx.model.conditions import ColumnName
from cablefx.model.equation import one_or_more
from cablefx.model.validation import CaseTable, FrozenDict, validated
from cablefx.model.values import AnyCase, Check, File, Name, Range, Whole, constant, listed, path
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError, at, excerpt

# Each step of a fit takes a run for each varied key, and no trace determines so many.
_MOST_VARIED = 50
_MOST_STARTS = 1000
# In Hz. Amplifiers filter at 0.1 to 100 kHz, so a number below this is likely to be in kHz.
_CUTOFFS = (50.0, 1e7)
# In MΩ. The sharpest electrodes have a few hundred.
_LARGEST_BRIDGE = 1e4
_PATH_KEY = re.compile(r"(?!parameters\.|probes\.|integrals\.).+\.(file|tags)", re.IGNORECASE)


def _interval(value: object) -> tuple[float, float]:
    ends = listed(value)
    if len(ends) != 2:
        raise InputError(f"{excerpt(value)} is no range. Give its two ends, as in [0.1, 3].")
    low, high = map(constant, ends)
    if not low < high:
        raise InputError(f"[{low:g}, {high:g}] is empty. Give the lower end, then a higher one.")
    return low, high


def _cutoff(value: object) -> float:
    cutoff = constant(value)
    low, high = _CUTOFFS
    if cutoff and not low <= cutoff <= high:
        raise InputError(
            f"{cutoff:g} is out of range. Give {low:g} to {high:g} Hz, as in 2000 for 2 kHz, or 0 "
            "for no filter."
        )
    return cutoff


def _dotted(table: object) -> dict[str, object]:
    """Flatten nested tables to dotted keys, which TOML nests unless they are in quotes."""

    def leaves(key: str, value: object) -> Iterator[tuple[str, object]]:
        if isinstance(value, Mapping):
            for name, item in value.items():
                yield from leaves(f'{key}."{name}"' if "." in str(name) else f"{key}.{name}", item)
        else:
            yield key, value

    if not isinstance(table, Mapping):
        raise InputError(f'{excerpt(table)} is no table. Write it like {{ "model.gamma" = ... }}.')
    flat: dict[str, object] = {}
    for name, given in table.items():
        key = str(name).strip()
        for leaf, value in [(key, given)] if "." in key else leaves(key, given):
            if leaf in flat:
                raise InputError(f"{leaf} is given twice, with and without quotes. Remove one.")
            flat[leaf] = value
    return flat


def _settings(table: object) -> dict[str, object]:
    """Validate the keys that a recording sets, and make their paths absolute."""

    def settled(key: str, value: object) -> object:
        if isinstance(value, Mapping):
            return {name: settled(f"{key}.{name}", item) for name, item in value.items()}
        if isinstance(value, list | tuple):
            return [settled(key, item) for item in value]
        return path(value) if _PATH_KEY.fullmatch(key) else value

    return {key: settled(key, value) for key, value in _dotted(table).items()}


def _bounds(table: object) -> dict[str, tuple[float, float]]:
    bounds = {}
    for key, ends in _dotted(table).items():
        with at(key):
            bounds[key] = _interval(ends)
    if len(bounds) > _MOST_VARIED:
        raise InputError(f"{len(bounds)} keys are past the limit of {_MOST_VARIED}. Vary fewer.")
    return bounds


def _samples(value: object) -> Array:
    try:
        given = np.ma.asarray(value)
    except (TypeError, ValueError):
        given = np.ma.asarray(None)
    if given.ndim != 1 or given.dtype.kind not in "iuf":
        raise InputError("this is no list of real numbers. Give one, or an array with one axis.")
    samples: Array = np.ma.filled(given.astype(float), np.nan)
    samples.flags.writeable = False
    return samples


_Samples = Annotated[Array, Check(_samples)]


@validated(kw_only=True)
class Fitting(CaseTable):
    """What a fit varies, and how it searches: the keys under [fit].

    Attributes:
        vary: The bounds of each key or parameter. The case's own value is the first guess.
        starts: From how many points to search, that guess among them.
        seed: Of the other starting points.
    """

    section = "fit"

    vary: Annotated[Mapping[str, tuple[float, float]], Check(_bounds)] = field(
        default_factory=FrozenDict
    )
    starts: Annotated[int, Whole(1, _MOST_STARTS)] | None = None
    seed: Annotated[int, Whole(0, 2**32 - 1)] = 0


@validated(eq=False, kw_only=True)
class Recording(CaseTable):
    """A measured trace: a file, or else `times` and `values`, in which NaN marks a gap.

    Attributes:
        probe: The probe or the clamp's current that it shows. A case's only one needs no naming.
        window: The first and the last time to fit; all by default.
        set: The keys of the case that differ for this recording.
        column, units: As for a stimulus's file.
        filter: The frequency in Hz at which the amplifier's four-pole Bessel filter passes half
            the power. By default the file's; 0 is none.
        bridge: The MΩ left unbalanced, which add that times the stimulus at this probe.
        baseline: An offset, or an offset and a drift, that is fitted along with the rest. The
            default is "none".
    """

    file: File | None = None
    times: _Samples | None = None
    values: _Samples | None = None
    probe: Annotated[str, Check(str)] | None = None
    window: Annotated[tuple[float, float], Check(_interval)] | None = None
    set: Annotated[Mapping[str, object], Check(_settings)] = field(default_factory=FrozenDict)
    column: ColumnName | None = None
    units: Annotated[tuple[Name, ...], BeforeValidator(listed)] | None = None

    filter: Annotated[float, Check(_cutoff)] | None = None
    bridge: Annotated[float, Range(-_LARGEST_BRIDGE, _LARGEST_BRIDGE)] | None = None
    baseline: Annotated[Literal["none", "constant", "linear"], AnyCase] | None = None

    def __post_init__(self) -> None:
        if self.file is not None:
            self._refuse(("times", "values"), "stands in place of a file")
            return
        if self.times is None or self.values is None:
            raise InputError("give either file, or both times and values.")
        self._refuse(("column",), "is for a file")
        if len(self.times) != len(self.values):
            raise InputError(
                f"there are {len(self.times):,} times and {len(self.values):,} values. Give one "
                "value for each time."
            )
        if not np.isfinite(self.times).all() or (self.times[1:] < self.times[:-1]).any():
            raise InputError("times: they must be finite and ascend. Sort the samples by time.")
        if np.isinf(self.values).any():
            raise InputError("values: one is infinite. Mark a gap with NaN.")


@validated(eq=False)
class _Recordings(CaseTable):
    recording: Annotated[tuple[Recording, ...], BeforeValidator(one_or_more)]


def recordings_from(tables: object) -> tuple[Recording, ...]:
    """Validate one table of a recording, or a list of them."""
    return _Recordings(tables).recording  # type: ignore[arg-type]
