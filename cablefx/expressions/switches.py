"""The times at which an expression jumps or has a kink."""

import numpy as np

from cablefx.expressions.limits import at_times
from cablefx.expressions.tree import Node, add, negate
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError

MOST_SWITCHES = 2_000_000
# A run of few steps is still searched finely, for switches that come back within a step.
FEWEST_SAMPLES = 1 << 16
# Enough to reach neighbouring floats, except for a switch very close to t = 0.
MOST_HALVINGS = 80
# Rounding moves an edge by a few roundings of the run's length, so samples lie at these from it.
_ROUNDINGS = np.arange(-8, 9) / 4


def _branch(node: Node) -> Node | None:
    """An expression that is constant while `node` stays on one smooth branch."""
    match node.op:
        case "<" | "<=" | "floor" | "ceil" | "sign":
            return node
        case "abs":
            return Node("sign", node.args)
        case "min" | "max":
            return Node("<", node.args)
        case "mod":
            return Node("floor", (Node("/", node.args),))
    return None


def is_smooth(node: Node) -> bool:
    """Whether `node` has no branches at all."""
    return all(part.op not in ("where", "==") and _branch(part) is None for part in node.walk())


def _is_straight(*parts: Node) -> bool:
    """Whether t occurs once in `parts`, and only in sums and products with numbers."""
    operations = [inner.op for part in parts for inner in part.walk()]
    return set(operations) <= {"+", "*", "number", "t"} and operations.count("t") == 1


def _is_edge(node: Node) -> bool:
    """Whether `node` compares a straight line in t with a constant, as t < 2 does."""
    return node.op in ("<", "<=", "sign") and _is_straight(*node.args)


def is_staircase(node: Node) -> bool:
    """Whether t occurs only in comparisons such as t < 2, so that `node` is piecewise constant."""
    return node.op != "t" and (_is_edge(node) or all(map(is_staircase, node.args)))


def _root(line: Node, end: float) -> float:
    """Return the time at which a straight `line` is zero, from its values at 0 and `end`."""
    first, last = at_times(line, np.array([0.0, end]))
    with np.errstate(all="ignore"):
        return float(end * first / (first - last))


def sign_changes(node: Node, end: float) -> Array:
    """Find the times in (0, end) at which an expression in t changes its sign."""
    if not _is_straight(node):
        return switching_times(Node("sign", (node,)), end, 1)
    root = _root(node, end)
    return np.array([root] if 0 < root < end else [])


def switching_times(node: Node, end: float, steps: int) -> Array:
    """Find where in (0, end) the parts of `node` that depend on t alone change branch.

    Each edge of a pulse is found on its own, so a pulse much shorter than a step is not missed.
    """
    branches = [_branch(part) for part in node.walk() if part.variables == {"t"}]
    found = np.zeros(0)
    for branch in dict.fromkeys(filter(None, branches)):
        if _is_edge(branch):  # Its place is known but for rounding, so it needs no search.
            root = _root(add(branch.args[0], *map(negate, branch.args[1:])), end)
            nearby = np.nan_to_num(root) + _ROUNDINGS * np.spacing(end)
            samples = np.unique(np.append(nearby, [0, end]).clip(0, end))
        else:
            samples = np.linspace(0, end, max(2 * steps, FEWEST_SAMPLES) + 1)
        if any(_branch(part) for arg in branch.args for part in arg.walk()):
            # An inner switch restarts this one, so look just beside each, beyond rounding.
            margin = 8 * np.spacing(found)
            samples = np.unique(np.concatenate([samples, found - margin, found + margin]).clip(0))
        found = np.union1d(found, _changes(branch, samples))
    return found


def _changes(branch: Node, samples: Array) -> Array:
    def label(times: Array) -> Array:
        labels = np.broadcast_to(branch.evaluate({"t": times}), times.shape)
        # An undefined stretch is a branch of its own: no other label is 0.5.
        return np.where(np.isnan(labels), 0.5, labels)

    found = []
    total = 0
    labels = label(samples)
    changed = labels[:-1] != labels[1:]
    left = samples[:-1][changed]
    right = samples[1:][changed]
    # Halve every interval that holds a change, keeping each half that still holds one.
    for _ in range(MOST_HALVINGS):
        middle = (left + right) / 2
        resolved = (middle <= left) | (middle >= right)
        found.append(right[resolved])
        total += resolved.sum()
        left = np.concatenate([left[~resolved], middle[~resolved]])
        right = np.concatenate([middle[~resolved], right[~resolved]])
        changed = label(left) != label(right)
        left = left[changed]
        right = right[changed]
        if total + len(left) > MOST_SWITCHES:
            raise InputError(f"it switches more than {MOST_SWITCHES:,} times. Make it slower.")
        if not len(left):
            break
    return np.concatenate([*found, right])
