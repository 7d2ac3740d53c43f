"""A gate's steady value and rate as functions of the voltage, and where they are malformed."""

from dataclasses import dataclass

import numpy as np

from cablefx.expressions.voltage import OfVoltage
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError

# In mV: what a cell can reach by itself, before the reversals of a case widen it.
USUAL_VOLTAGES = (-120.0, 80.0)
# Every 0.01 mV of the usual range. Poles are found without samples.
_SAMPLES = 20_001
# Rates and time constants must stay far from overflow.
_LARGEST = 1e100
# For each key: the least and the greatest value, and those in words.
_ALLOWED = {
    "alpha": (0.0, _LARGEST, "a rate must be finite, and zero or positive"),
    "beta": (0.0, _LARGEST, "a rate must be finite, and zero or positive"),
    "steady": (0.0, 1.0, "a steady value must be in [0, 1]"),
    "tau": (1 / _LARGEST, _LARGEST, "a time constant must be finite and positive"),
}


@dataclass(frozen=True, eq=False)
class Kinetics:
    """A gate's law: x' = alpha (1 - x) - beta x or x' = (steady - x)/tau, by its `functions`."""

    key: str
    functions: dict[str, OfVoltage]

    def __call__(self, v: Array) -> tuple[Array, Array]:
        """The gate's steady values and rates per ms at `v`. Both are NaN where it is malformed."""
        values = {name: function(v) for name, function in self.functions.items()}
        with np.errstate(all="ignore"):
            if "tau" in values:
                steady = values["steady"]
                rate = 1 / values["tau"]
            else:
                rate = values["alpha"] + values["beta"]
                steady = values["alpha"] / rate
        if _is_sound(steady, rate):
            return steady, rate
        is_sound = (steady >= 0) & (steady <= 1) & (rate > 0) & (rate < np.inf)
        return np.where(is_sound, steady, np.nan), np.where(is_sound, rate, np.nan)

    def check(self, low: float, high: float) -> None:
        """Refuse a gate that is malformed anywhere from `low` to `high` mV."""
        span = f"from {low:g} to {high:g} mV"
        grid = np.linspace(low, high, _SAMPLES)
        for name, function in self.functions.items():
            refuse_poles(f"{self.key}.{name}", function, low, high)
            least, most, rule = _ALLOWED[name]
            v = np.append(grid, [jump for jump in function.jumps if low <= jump <= high])
            values = function(v)
            if (wrong := np.flatnonzero(~((values >= least) & (values <= most)))).size:
                raise InputError(
                    f"{self.key}.{name}: it is {shown(values[wrong[0]])} at v = {v[wrong[0]]:.6g} "
                    f"mV, but {rule}. Correct it for all voltages {span}."
                )
        if (stuck := grid[np.isnan(self(grid)[0])]).size:
            raise InputError(
                f"{self.key}: alpha and beta are both 0 at v = {stuck[0]:.6g} mV, so the gate has "
                f"no steady value there. Keep their sum positive {span}."
            )


def _is_sound(steady: Array, rate: Array) -> bool:
    """Whether all steady values lie in [0, 1], and all rates are positive and finite."""
    if not steady.size:
        return True
    return bool(steady.min() >= 0 and steady.max() <= 1 and rate.min() > 0 and rate.max() < np.inf)


def refuse_poles(key: str, function: OfVoltage, low: float, high: float) -> None:
    """Refuse a function that is unbounded between `low` and `high` mV."""
    if poles := [pole for pole in function.poles if low <= pole <= high]:
        raise InputError(
            f"{key}: it is not finite at v = {poles[0]:.6g} mV, where it has a pole. If 0/0 was "
            "meant, make the numerator vanish at that voltage too."
        )


def shown(value: float) -> str:
    """Format a gate's wrong value for a message. NaN reads as "undefined"."""
    return "undefined" if np.isnan(value) else f"{value:.6g}"
