"""An expression's value in floats, with an estimate of what cancellation has cost it."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from cablefx.expressions.operations import OPERATIONS, STAIRCASES, Operation, Values
from cablefx.expressions.tree import Node
from cablefx.support.arrays import Array

EPSILON = float(np.finfo(float).eps)
# What an underflow may have lost.
UNDERFLOW = float(np.finfo(float).tiny)

# f(a) - 1, without cancellation, for the functions that start at 1.
_LESS_ONE: dict[str, Operation] = {
    "exp": np.expm1,
    "cos": lambda a: -2 * np.sin(a / 2) ** 2,
    "cosh": lambda a: 2 * np.sinh(a / 2) ** 2,
}
_ZERO = np.zeros(())


class _Estimate(NamedTuple):
    """The value `whole + rest`, where `whole` is an exact integer and `rest` is off by `error`.

    Keeping the 1 of exp(a) apart lets 1 - exp(a) cancel exactly, on whole arrays at once.
    """

    whole: Array
    rest: Array
    error: Array

    def merged(self) -> tuple[Array, Array]:
        """Return the estimated value as one float, and its error."""
        value = self.whole + self.rest
        is_rounded = (self.whole != 0) & (self.rest != 0)
        return value, self.error + is_rounded * EPSILON * np.abs(value)


def value_and_error(node: Node, values: Values) -> tuple[Array, Array]:
    """The value of `node`, and the rough size of its absolute error. Either may be NaN."""
    with np.errstate(all="ignore"):
        return _estimate(node, values).merged()


def _estimate(node: Node, values: Values) -> _Estimate:
    if not node.args:
        value = node.evaluate(values)
        if node.op == "number" and node.value.is_integer() and abs(node.value) < 1 / EPSILON:
            return _Estimate(value, _ZERO, _ZERO)
        return _Estimate(_ZERO, value, _ZERO)
    if node.op in STAIRCASES:
        return _Estimate(node.evaluate(values), _ZERO, _ZERO)
    parts = (_estimate(arg, values) for arg in node.args)
    if node.op == "+":
        return reduce(_sum, parts)
    estimate = reduce(_product, parts) if node.op == "*" else _function(node.op, list(parts))
    if node.has_switch and node.op in ("*", "/") and np.isnan(estimate.rest + estimate.error).any():
        value, held = node.switched(values)
        off = held & (value == 0)
        return _Estimate(*(np.where(off, 0.0, field) for field in estimate))
    return estimate


def _sum(a: _Estimate, b: _Estimate) -> _Estimate:
    # This also stands for the rounding of the products and constants that are being added.
    rounding = EPSILON * (np.abs(a.rest) + np.abs(b.rest))
    return _Estimate(a.whole + b.whole, a.rest + b.rest, a.error + b.error + rounding)


def _product(a: _Estimate, b: _Estimate) -> _Estimate:
    b_value, b_error = b.merged()
    rest = a.whole * b.rest + a.rest * b_value
    error = np.abs(a.whole) * b.error + np.abs(a.rest) * b_error
    error = error + (np.abs(b_value) + b_error) * a.error
    # The two parts of `rest` may cancel, but only if the first is there.
    error = error + EPSILON * np.abs(a.whole * b.rest) * (a.rest != 0)
    may_underflow = (a.rest != 0) & (b.rest != 0) & (np.abs(rest) < UNDERFLOW)
    return _Estimate(a.whole * b.whole, rest, error + may_underflow * UNDERFLOW)


def _function(op: str, parts: list[_Estimate]) -> _Estimate:
    operands = [part.merged() for part in parts]
    value, error = _propagated(OPERATIONS[op], operands)
    if op in _LESS_ONE:
        whole = 1.0
        applies = np.abs(operands[0][0]) < 1
        rest, rest_error = _propagated(_LESS_ONE[op], operands)
    elif op == "log":
        whole = 0.0
        applies = (parts[0].whole == 1) & (np.abs(parts[0].rest) < 1)
        rest, rest_error = _propagated(np.log1p, [(parts[0].rest, parts[0].error)])
    else:
        return _Estimate(_ZERO, value, error)
    return _Estimate(
        whole * applies, np.where(applies, rest, value), np.where(applies, rest_error, error)
    )


def _propagated(operation: Operation, operands: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Apply `operation` to (value, error) pairs, and return the result with its error."""
    centres = [value for value, _ in operands]
    result = operation(*centres)
    is_exact_zero = (result == 0) & (centres[0] == 0)
    error = np.where(is_exact_zero, 0.0, EPSILON * np.abs(result) + UNDERFLOW)
    for i, (centre, spread) in enumerate(operands):
        if np.any(spread):
            above = operation(*centres[:i], centre + spread, *centres[i + 1 :])
            below = operation(*centres[:i], centre - spread, *centres[i + 1 :])
            # fmax passes over a side that is undefined, such as a branch that `where` left out.
            error = error + np.fmax(np.abs(above - result), np.abs(below - result))
    return result, error
