"""The poles of F that nodes pass between two fields. Nothing here communicates."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cablefx.expressions.tree import Node, apply, multiply, number
from cablefx.support.arrays import Array

# From u at this rank's unknowns and the time, to a value at each.
type Nodal = Callable[[Array, float], Array]
# From two fields and the time, to the pole that each node passes, or NaN.
type PoleSearch = Callable[[Array, Array, float], Array]

_HALVINGS = 48
# F at a pole is `_GROWTH` times larger at the first of these relative distances than at the second.
# At a jump, or at a 0/0 that has a limit, it is not.
_DISTANCES = (1e-12, 1e-8)
_GROWTH = 10
# A fourth difference below this share of F hides no pole.
_SMOOTH = 1e-10
# Between these halvings a pole's fourth difference grows, and that of a jump or kink does not.
_EARLY, _LATE = 6, 12
_PIECES_OF_A_RANGE = 64


def halved(
    is_near_side: Callable[[Array], Array], near: Array, far: Array, rounds: int = 1
) -> Array:
    """Bisect each interval from `near` to `far`, for the last value that is on the near side."""
    for _ in range(rounds * _HALVINGS):
        middle = (near + far) / 2
        is_near = is_near_side(middle)
        near, far = np.where(is_near, middle, near), np.where(is_near, far, middle)
    return near


def divisors(node: Node) -> Iterator[Node]:
    """Expressions in u, one of which changes its sign at each pole of `node`."""
    for part in node.walk():
        if part.op == "/":
            yield from _factors(part.args[1])
        elif part.op == "**" and (part.args[1].variables or part.args[1].value < 0):
            yield from _factors(part.args[0])
        elif part.op == "tan":
            yield from _factors(apply("cos", *part.args))
        elif part.op == "Gamma":
            yield from _factors(apply("sin", multiply(number(np.pi), *part.args)))


def _factors(node: Node) -> Iterator[Node]:
    if node.op in ("*", "**", "abs", "sqrt"):
        for factor in node.args if node.op == "*" else node.args[:1]:
            yield from _factors(factor)
    elif "u" in node.variables:
        yield node


@np.errstate(all="ignore")
def poles_of_divisors(
    value: Nodal, below: Sequence[Nodal], before: Array, after: Array, t: float
) -> Array:
    """The `PoleSearch` of an expression, given its `divisors`."""
    poles = np.full(len(before), np.nan)
    for divisor in below:
        side = np.sign(divisor(before, t))
        if (passes := side * divisor(after, t) < 0).any():
            zeros = halved(lambda u, d=divisor, s=side: s * d(u, t) > 0, before, after)  # type: ignore[misc]
            passes &= _is_pole(lambda u: value(u, t), zeros, np.abs(before) + np.abs(after))
            poles[passes] = zeros[passes]
            after = np.where(passes, zeros, after)  # The first pole on the way counts.
    return poles


def _is_pole(value: Callable[[Array], Array], u: Array, size: Array) -> Array:
    near, far = (np.fmax(abs(value(u - d * size)), abs(value(u + d * size))) for d in _DISTANCES)
    result: Array = np.isfinite(near) & (near > _GROWTH * far)
    return result


@dataclass(eq=False)
class SampledPoles:
    """The `PoleSearch` of a Python function of u, x and t, which closes in on where it is rough."""

    function: Callable[[Array, Array, float], Array]
    x: Array
    takes_u_alone: bool
    _clear: tuple[float, float] = (np.inf, -np.inf)  # A range of u that is known to hold no pole.

    @np.errstate(all="ignore")
    def __call__(self, before: Array, after: Array, t: float) -> Array:
        """The pole that each node passes, or NaN."""
        if self.takes_u_alone and len(before):
            span = (
                min(before.min(), after.min(), self._clear[0]),
                max(before.max(), after.max(), self._clear[1]),
            )
            if span != self._clear:
                ends = np.linspace(*span, _PIECES_OF_A_RANGE + 1)
                anyplace = np.zeros((3, _PIECES_OF_A_RANGE))
                if np.isnan(self._search(ends[:-1], ends[1:], anyplace, t)).all():
                    self._clear = span
            if span == self._clear:
                return np.full(len(before), np.nan)
        return self._search(before, after, self.x, t)

    def _search(self, before: Array, after: Array, x: Array, t: float) -> Array:
        def at(u: Array) -> Array:
            return self.function(u.ravel(), np.tile(x[:, rows], len(u)), t).reshape(u.shape)

        poles = np.full(len(before), np.nan)
        rows = np.arange(len(before))
        u = np.linspace(before, after, 5)
        values = at(u)
        early = np.zeros(len(before))
        for level in range(_HALVINGS):
            roughness = abs(np.diff(values, 4, axis=0)[0])
            keep = ~(roughness <= _SMOOTH * abs(values).max(axis=0)) | np.isinf(roughness)
            if level == _EARLY:
                early[rows] = roughness
            if level == _LATE:
                keep &= ~(roughness < 2 * early[rows]) | np.isinf(roughness)
            if not len(rows := rows[keep]):
                return poles
            u = np.linspace(u[0, keep], u[-1, keep], 9)
            values = at(u)
            first = np.nan_to_num(abs(np.diff(values, 4, axis=0)), nan=np.inf).argmax(axis=0)
            window = first + np.arange(5)[:, None]
            u, values = (np.take_along_axis(a, window, axis=0) for a in (u, values))
        found = _is_pole(lambda v: at(v[None])[0], u[2], (abs(before) + abs(after))[rows])
        poles[rows[found]] = u[2, found]
        return poles
