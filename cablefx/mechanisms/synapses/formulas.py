"""A synapse's conductance as a function of t and v, which is NaN where it is malformed."""

import math
from collections.abc import Callable

import numpy as np

from cablefx.expressions.limits import limit_at_zero
from cablefx.expressions.switches import switching_times
from cablefx.expressions.tree import TIME, Node, number
from cablefx.expressions.voltage import of_voltage
from cablefx.model.kinetics import refuse_poles, shown
from cablefx.model.synapses import argument_names
from cablefx.model.values import is_number
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError, at, excerpt

type ConductanceFormula = Callable[[float, float], float]

# In µS. A difference of exponentials that should be 0 may come out below it by so much.
_ROUNDING = 1e-14
# The times and the voltages at which an expression is tried. A Python function takes one pair at
# a time, so it gets fewer. The run itself stops at any fault between them.
_EXPRESSION_SAMPLES = (1000, 41)
_FUNCTION_SAMPLES = (20, 5)


def from_expression(
    key: str, node: Node, end: float, voltages: tuple[float, float]
) -> ConductanceFormula:
    """Refuse an expression that is malformed up to the `end`, between the two `voltages`."""
    count, levels = _EXPRESSION_SAMPLES
    with at(key):
        edges = np.concatenate([[0], switching_times(node, end, count)[:count], [end]])
    times = np.union1d((np.arange(count) + 0.5) * end / count, (edges[:-1] + edges[1:]) / 2)
    v = np.linspace(*voltages, levels)

    def values_at(t: float, v: Array) -> Array:
        values = node.evaluate({"t": t, "v": v}) if t else limit_at_zero(node, {"v": v})
        return np.broadcast_to(values, v.shape)

    sampled = np.broadcast_to(node.evaluate({"t": times[:, None], "v": v}), (len(times), levels))
    # Where the synapse is strongest, its dependence on v shows.
    strongest = times[np.nan_to_num(np.abs(sampled), posinf=0).max(axis=1).argmax()]
    shape = of_voltage(_at_time(node, strongest))
    refuse_poles(key, shape, *voltages)

    def conductance(t: float, v: float) -> float:
        return float(shape.bridged(lambda at: values_at(t, at), np.array([v]))[0])

    for row, column in np.argwhere(~((sampled >= -_ROUNDING) & (sampled < np.inf))):
        _check(key, conductance(times[row], v[column]), times[row], v[column])
    return lambda t, v: _sound(conductance(t, v))


def from_function(
    key: str, function: Callable[..., object], end: float, voltages: tuple[float, float]
) -> ConductanceFormula:
    """A synapse's conductance from a Python function, which gets one time and one voltage."""
    names = argument_names(function)

    def conductance(t: float, v: float) -> float:
        arguments = {"t": float(t), "v": float(v)}
        try:
            value = function(*(arguments[name] for name in names))
        except (ArithmeticError, ValueError):
            return math.nan
        if not is_number(value):
            raise InputError(f"{key}: the function returned {excerpt(value)}. Return one number.")
        return float(value)  # type: ignore[arg-type]

    count, levels = _FUNCTION_SAMPLES
    # Off the round voltages, at which a formula may be 0/0.
    low, high = voltages
    for t in (np.arange(count) + 0.5) * end / count:
        for v in low + (np.arange(levels) + 1 / math.e) * (high - low) / levels:
            _check(key, conductance(t, v), t, v)
    return lambda t, v: _sound(conductance(t, v))


def _at_time(node: Node, t: float) -> Node:
    if "t" not in node.variables:
        return node
    if "v" not in node.variables:
        return number(float(node.evaluate({TIME.op: t})))
    return Node(node.op, tuple(_at_time(arg, t) for arg in node.args))


def _sound(value: float) -> float:
    return max(value, 0.0) if -_ROUNDING <= value < math.inf else math.nan


def _check(key: str, value: float, t: float, v: float) -> None:
    if math.isnan(_sound(value)):
        raise InputError(
            f"{key}: it is {shown(value)} at t = {t:.6g} ms and v = {v:.6g} mV. Keep it finite, "
            "and zero or positive. Before an onset, switch it off, as step(t - 5) does."
        )
