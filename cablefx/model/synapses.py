"""Synapses, as a case gives them."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Annotated

from pydantic import model_validator

from cablefx.expressions.voltage import parse_with_voltage
from cablefx.model.channels import LARGEST, Memory, Reversal
from cablefx.model.validation import CaseTable, validated, validation_context
from cablefx.model.values import Check, Point, Range, constant, is_number, listed, path
from cablefx.support.errors import InputError

type GivenConductance = float | str | Callable[..., object]
Nonnegative = Annotated[float, Range(0, LARGEST, closed=True)]


def _times(given: object) -> tuple[float, ...] | str:
    """Validate a synapse's event times, or their file's path. Text with a value is one time."""
    items = listed(given)
    if items and items[0] is given and not is_number(given):
        with suppress(InputError):
            items = [constant(given)]
        if items[0] is given:
            return path(given)
    times = tuple(map(constant, items))
    if times and min(times) < 0:
        raise InputError(f"{min(times):g} ms is before the run starts. Give times from 0.")
    return times


def argument_names(function: Callable[..., object]) -> tuple[str, ...]:
    """Which of t and v a user's conductance takes, in order: both, unless it names them."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (ValueError, TypeError):  # Built-in functions need not tell.
        return ("t",)
    if any(p.kind == p.VAR_POSITIONAL for p in parameters):
        return ("t", "v")
    needed = [p for p in parameters if p.default is p.empty or p.name in ("t", "v")]
    needed = [p for p in needed if p.kind != p.VAR_KEYWORD]
    if not 1 <= len(needed) <= 2 or any(p.kind == p.KEYWORD_ONLY for p in needed):
        raise InputError("the function must take t, or t and v. Give others default values.")
    is_voltage_first = needed[0].name.casefold() in ("v", "voltage") or (
        len(needed) == 2 and needed[1].name in ("t", "time")
    )
    return (("v", "t") if is_voltage_first else ("t", "v"))[: len(needed)]


def _conductance(given: object) -> GivenConductance:
    if callable(given):
        argument_names(given)
        return given
    if isinstance(given, str):
        parse_with_voltage(given, validation_context().names, "tv")
        return given
    if (value := constant(given)) < 0:
        raise InputError(f"{value:g} is negative. To inhibit, give a reversal below rest.")
    return value


@validated(kw_only=True)
class Synapse(CaseTable):
    """A synapse: the outward current g (v - reversal) at a point, with g from events or a formula.

    Attributes:
        reversal: mV.
        times: Of the events in ms, or a file of them. Each adds a multiple of
            exp(-t/decay) - exp(-t/rise) to g.
        weight: The peak of one event, in µS.
        rise, decay: ms. Without `rise`, g jumps.
        conductance: Or else g in µS: an expression or a Python function of t and v.
        memory: "membrane" puts the current under the leak's derivative D^(1-κ).
    """

    at: Point
    reversal: Reversal
    times: Annotated[tuple[float, ...] | str, Check(_times)] | None = None
    weight: Nonnegative | None = None
    rise: Nonnegative | None = None
    decay: Annotated[float, Range(1 / LARGEST, LARGEST)] | None = None
    conductance: Annotated[GivenConductance, Check(_conductance)] | None = None
    memory: Memory = "membrane"

    @model_validator(mode="before")
    @classmethod
    def _without_a_file(cls, given: object) -> object:
        """Refuse the key `file`, which users will try since a stimulus has it."""
        if isinstance(given, Mapping) and "file" in given:
            raise InputError('a synapse has no key file. Write times = "events.txt".')
        return given

    def __post_init__(self) -> None:
        self._require_one("times", "conductance")
        if self.times is None:
            self._refuse(("weight", "rise", "decay"), "is for times, not for a conductance")
            return
        if self.weight is None or self.decay is None:
            raise InputError("times needs a weight in µS and a decay in ms. Give both.")
        self._settle("rise", self.rise or 0.0)
        if self.rise and self.rise > self.decay:
            raise InputError(
                f"rise = {self.rise:g} ms is longer than decay = {self.decay:g} ms. Swap them."
            )

    @property
    def file(self) -> str | None:
        """The file of the synapse's event times, if they are in one."""
        return self.times if isinstance(self.times, str) else None
