"""The key `time.outputs`: a list of times, or times spaced evenly on a logarithmic axis."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated

import numpy as np
from pydantic import TypeAdapter

from cablefx.model.validation import CaseTable, validated
from cablefx.model.values import Positive, Whole, constant, listed
from cablefx.support.errors import InputError

# A list is written out in the saved case and in each checkpoint.
_MOST_OUTPUTS = 100_000
# The tolerance has been checked against closed forms over so many decades.
_MOST_DECADES = 20
# Times that differ by less than this share are the same but for rounding.
_SAME_TIME = 1e-11


@validated()
class LogarithmicTimes(CaseTable):
    """`count` times from `first` to the run's end, each the same multiple of the one before."""

    section = "time.outputs"

    first: Positive
    count: Annotated[int, Whole(2, _MOST_OUTPUTS)]


type Outputs = tuple[float, ...] | LogarithmicTimes


def read_outputs(given: object) -> Outputs:
    """Validate the form of `time.outputs`. `output_times` checks the times themselves."""
    if isinstance(given, Mapping | LogarithmicTimes):
        return TypeAdapter(LogarithmicTimes).validate_python(given)
    items = listed(given)
    if len(items) == 1 and items[0] is given:  # A lone number could be a time or a count.
        raise InputError(
            "give a list of times such as [0.1, 1, 10], or { first = 0.1, count = 25 }. For a "
            "number of equal steps, use time.steps."
        )
    if not 1 <= len(items) <= _MOST_OUTPUTS:
        raise InputError(f"the list has {len(items):,} times. Give from 1 to {_MOST_OUTPUTS:,}.")
    return tuple(map(constant, items))


def output_times(outputs: Outputs, end: float) -> tuple[float, ...]:
    """The ascending times after t = 0 at which a run reports. The last is always `end`."""
    if isinstance(outputs, LogarithmicTimes):
        if outputs.first >= end:
            raise InputError(f"first = {outputs.first:g} is not before time.end. Lower it.")
        spaced = np.geomspace(outputs.first, end, outputs.count)[1:-1]
        # Without their last digits, whole decades are round numbers.
        times = [outputs.first, *(float(f"{t:.14g}") for t in spaced), end]
    else:
        times = list(outputs[1:] if outputs[0] == 0 else outputs)
    if min(times, default=0) < 0:
        raise InputError(f"{min(times):g} is before the start at t = 0. Remove it.")
    if max(times, default=0) > end * (1 + _SAME_TIME):
        raise InputError(f"{max(times):.12g} is after time.end = {end:.12g}. Raise that.")
    for earlier, later in pairwise([0.0, *times]):
        if later <= earlier * (1 + _SAME_TIME):
            raise InputError(
                f"{later:.12g} follows {earlier:.12g}. Give the times in rising order, each once."
            )
    times = [*(t for t in times if t < end * (1 - _SAME_TIME)), end]
    if times[0] < end * 10.0**-_MOST_DECADES * (1 - _SAME_TIME):
        raise InputError(
            f"{times[0]:g} is more than {_MOST_DECADES} decades before time.end. Begin later."
        )
    return tuple(times)
