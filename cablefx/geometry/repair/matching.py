"""Finding equal elements and equal positions among millions.

Elements are equal if they have the same nodes in any order. Sorting one 64-bit key for each is
many times quicker and smaller than sorting the rows, so keys find the candidates, and only those
are compared in full.
"""

import numpy as np

from cablefx.support.arrays import Array

# Nodes coincide if they are closer than both of these. The first, a share of the largest
# coordinate, admits single precision and six printed digits. The second, a share of the shortest
# edge, keeps apart the nodes of a fine mesh far from the origin.
_ROUNDING = 2e-6
_SHARE_OF_EDGE = 1e-2
# A position means its nearest node if the next nearest is at least this many times as far.
_CLEARLY_NEAREST = 20


def keys(rows: Array) -> Array:
    """A hash of each row of node numbers, which their order does not change."""
    total = np.zeros(len(rows), dtype=np.uint64)
    for column in rows.T:
        # The mixing steps of SplitMix64, which make sums of near numbers differ.
        mixed = column.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            mixed ^= mixed >> np.uint64(shift)
            mixed *= np.uint64(factor)
        total += mixed ^ (mixed >> np.uint64(31))
    return total


def distinct(values: Array) -> Array:
    """The sorted distinct values. np.unique is several times slower where most differ."""
    ordered = np.sort(values, axis=None)
    is_new = np.ones(len(ordered), dtype=bool)
    is_new[1:] = ordered[1:] != ordered[:-1]
    return ordered[is_new]


def frequent(values: Array, times: int) -> Array:
    """The indices of the values that occur at least `times` times."""
    ordered = np.sort(values)
    later = ordered[times - 1 :]
    repeated = later[later == ordered[: len(later)]]
    return _indices_of(values, repeated)


def single(values: Array) -> Array:
    """The indices of the values that occur only once."""
    ordered = np.sort(values)
    differs = np.ones(len(ordered) + 1, dtype=bool)
    differs[1:-1] = ordered[1:] != ordered[:-1]
    return _indices_of(values, ordered[differs[:-1] & differs[1:]])


def _indices_of(values: Array, chosen: Array) -> Array:
    """Where in `values` the few ascending `chosen` occur. np.isin would sort all values."""
    if not len(chosen):
        return np.zeros(0, dtype=np.int64)
    return np.flatnonzero(chosen.take(np.searchsorted(chosen, values), mode="clip") == values)


def first_equal(rows: Array) -> Array:
    """For each row, the index of the first that has the same nodes."""
    first = np.arange(len(rows))
    suspects = frequent(keys(rows), 2)
    _, earliest, inverse = np.unique(
        np.sort(rows[suspects]), axis=0, return_index=True, return_inverse=True
    )
    first[suspects] = suspects[earliest[inverse.ravel()]]
    return first


def equal_pairs(wanted: Array, known: Array) -> tuple[Array, Array]:
    """All pairs of rows with the same nodes, as indices into `wanted` and into `known`."""
    known_keys = keys(known)
    known_order = np.argsort(known_keys)
    known_keys = known_keys[known_order]
    wanted_keys = keys(wanted)
    wanted_order = np.argsort(wanted_keys)  # Searching in order is far kinder to the cache.
    wanted_keys = wanted_keys[wanted_order]

    starts = np.searchsorted(known_keys, wanted_keys, side="left")
    counts = np.searchsorted(known_keys, wanted_keys, side="right") - starts
    in_wanted = np.repeat(wanted_order, counts)
    earlier_pairs = np.cumsum(counts) - counts
    in_known = known_order[np.repeat(starts - earlier_pairs, counts) + np.arange(len(in_wanted))]
    same = (np.sort(wanted[in_wanted]) == np.sort(known[in_known])).all(axis=1)
    return in_wanted[same], in_known[same]


def first_coincident(x: Array, used: Array, shortest_edge: float) -> Array:
    """For each node, the first of the `used` nodes at its position; an unused one keeps its own.

    Args:
        x: (node, 3) coordinates.
        used: The indices of the nodes to compare, ascending.
        shortest_edge: The least length of an edge, other than 0.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    points = x[used]
    size = np.abs(points).max() or 1.0
    points /= size  # Squared distances must neither overflow nor underflow.
    radius = min(_ROUNDING, _SHARE_OF_EDGE * shortest_edge / size)
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    pairs = tree.query_pairs(radius, output_type="ndarray")
    first = np.arange(len(x))
    if len(pairs):
        links = coo_array((np.ones(len(pairs), dtype=bool), pairs.T), shape=(len(used),) * 2)
        _, cluster = connected_components(links, directed=False)
        _, earliest = np.unique(cluster, return_index=True)
        first[used] = used[earliest[cluster]]
    return first


class NodeFinder:
    """Finds nodes by position, whatever the precision in which the position was stored.

    Args:
        x: (node, 3) coordinates.
        candidates: The indices of the nodes that may be found. No two may coincide.
    """

    def __init__(self, x: Array, candidates: Array) -> None:
        from scipy.spatial import KDTree

        points = x[candidates]
        self._candidates = candidates
        self._size = np.abs(points).max() or 1.0
        self._tree = KDTree(points / self._size, balanced_tree=False, compact_nodes=False)

    def find(self, positions: Array) -> Array:
        """The node at each of the (point, 3) `positions`, or -1 where there is none."""
        with np.errstate(over="ignore"):
            points = positions / self._size
        # Nodes lie within ±1 here. The test also leaves out what is not a number.
        plausible = np.flatnonzero((np.abs(points) < 2).all(axis=1))
        distances, nearest = self._tree.query(points[plausible], k=2)
        is_clear = _CLEARLY_NEAREST * distances[:, 0] <= distances[:, 1]
        found = np.full(len(positions), -1)
        found[plausible[is_clear]] = self._candidates[nearest[is_clear, 0]]
        return found
