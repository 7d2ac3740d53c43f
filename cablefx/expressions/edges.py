"""Edges are switches on a straight line in t, such as t < 2. They need no search."""

import numpy as np

from cablefx.expressions.limits import at_times
from cablefx.expressions.tree import Node, add, negate
from cablefx.support.arrays import Array

# Rounding moves an edge by a few roundings of the run's length, so samples lie at these from it.
_ROUNDINGS = np.arange(-8, 9) / 4


def is_edge(node: Node) -> bool:
    """Whether `node` compares a straight line in t with a constant."""
    inner = [part.op for arg in node.args for part in arg.walk()]
    is_straight = set(inner) <= {"+", "*", "number", "t"} and inner.count("t") == 1
    return node.op in ("<", "<=", "sign") and is_straight


def is_staircase(node: Node) -> bool:
    """Whether t occurs in edges alone, so that `node` is constant between them."""
    return node.op != "t" and (is_edge(node) or all(map(is_staircase, node.args)))


def samples_around(edge: Node, end: float) -> Array:
    """0, `end`, and times close to where the edge should be. They only shorten the bisection."""
    line = add(edge.args[0], *map(negate, edge.args[1:]))
    first, last = at_times(line, np.array([0.0, end]))
    with np.errstate(all="ignore"):
        nearby = np.nan_to_num(end * first / (first - last)) + _ROUNDINGS * np.spacing(end)
    return np.unique(np.append(nearby, [0, end]).clip(0, end))
