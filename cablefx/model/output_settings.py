"""What a run writes, and how often it saves itself: the keys under [output] and [checkpoint]."""

import math
import re
from typing import Annotated, Literal

from cablefx.model.channels import Reversal
from cablefx.model.scheme import MOST_STEPS
from cablefx.model.validation import CaseTable, validated
from cablefx.model.values import AnyCase, Check, File, Whole, constant
from cablefx.support.errors import InputError, excerpt

_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_AMOUNT = re.compile(
    r"(\d+\.?\d*|\.\d+)\s*(d|days?|h|hr|hours?|m|mins?|minutes?|s|secs?|seconds?)(?![a-z])\s*"
)
# Those of Slurm's formats that can mean only one thing.
_WITH_DAYS = re.compile(r"(\d+)-(\d+)(?::(\d\d?))?(?::(\d\d?))?")
_CLOCK = re.compile(r"\d+:\d\d?:\d\d?")
# Slurm's "minutes" and "minutes:seconds", which others read as seconds and as hours:minutes.
_MINUTES = re.compile(r"(\d+)(?::(\d\d?))?")
_NO_LIMIT = ("unlimited", "infinite", "-1")
_LONGEST_TEXT = 100


def _plain(text: str) -> str:
    return text.strip().casefold()[:_LONGEST_TEXT]


def seconds(text: str) -> float:
    """Convert a duration to seconds: "3h50min", "90s", or Slurm's "h:m:s" and "days-h[:m[:s]]"."""
    plain = _plain(text)
    parts = []
    if clock := _WITH_DAYS.fullmatch(f"0-{plain}" if _CLOCK.fullmatch(plain) else plain):
        parts = list(zip(clock.groups("0"), _SECONDS, strict=True))
    elif not _AMOUNT.sub("", plain):
        parts = _AMOUNT.findall(plain)
    total = sum(float(amount) * _SECONDS[unit[0]] for amount, unit in parts)
    if not total > 0:
        raise InputError(
            f'{excerpt(text)} is not a duration. Write it like "15min", "3h50min" or "03:50:00".'
        )
    return total


def time_limit(text: str) -> float:
    """The seconds of a duration, or of any time limit as Slurm writes it, except 0."""
    plain = _plain(text)
    if plain in _NO_LIMIT:
        return math.inf
    short = _MINUTES.fullmatch(plain)
    total = 60 * float(short[1]) + float(short[2] or 0) if short else 0
    return total or seconds(text)


def _as_text(value: object) -> str:
    return value if isinstance(value, str) else excerpt(value).strip("'")


def _duration(value: object) -> str:
    text = _as_text(value)
    seconds(text)
    return text


def _limit(value: object) -> str:
    text = _as_text(value)
    time_limit(text)
    return text


def _interval(value: object) -> int | str:
    """Validate the interval between checkpoints: a wall time, or a number of steps."""
    if isinstance(value, str) and not value.strip().isdigit():
        return _duration(value)
    count = constant(value)
    if not (count.is_integer() and 1 <= count <= MOST_STEPS):
        raise InputError(
            f"{count:.12g} is out of range. Give a whole number from 1 to {MOST_STEPS:,}."
        )
    return int(count)


@validated()
class Output(CaseTable):
    """Where results go, and how many `snapshots` of the field they hold besides t = 0.

    A spike is a rise through `spike_threshold`. By default that is 0 mV, on a cell with channels.
    """

    section = "output"

    directory: File | None = None
    snapshots: Annotated[int, Whole(0, MOST_STEPS)] = 20
    format: Annotated[Literal["xdmf", "vtx"], AnyCase] = "xdmf"
    spike_threshold: Reversal | None = None


@validated()
class Checkpointing(CaseTable):
    """When to save a run: `every` so long or so many steps, and last before `walltime`."""

    section = "checkpoint"

    every: Annotated[int | str, Check(_interval)] = "15min"
    walltime: Annotated[str, Check(_limit)] | None = None


def assumptions(wanted: Checkpointing) -> list[str]:
    """A note on how `checkpoint.walltime` was read, if it could mean something else."""
    short = _MINUTES.fullmatch(_plain(wanted.walltime or ""))
    if not short:
        return []
    meaning = f"{int(short[1])}min" + (f"{int(short[2])}s" if short[2] else "")
    return [
        f"checkpoint.walltime = {short[0]} is read as Slurm reads it, as {meaning}. "
        "Write it with units to leave no doubt."
    ]
