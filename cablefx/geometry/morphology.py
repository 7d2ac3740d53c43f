"""SWC points to frusta and patches of membrane, by the rules of NEURON's SWC import."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cablefx.geometry.domain import Location, SwcPoint
from cablefx.geometry.swc import SOMA, Points
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError, excerpt

# Segments shorter than this (µm) have no resistance worth the rounding that they would cause.
NEGLIGIBLE = 1e-3
FARTHEST = 10.0


@dataclass(frozen=True)
class Place:
    """A node of the morphology, or else a position in (0, 1) along a frustum."""

    node: int | None
    frustum: int = 0
    position: float = 0.0
    moved: float = 0.0


@dataclass(frozen=True, eq=False)
class Morphology:
    """Frusta between electrical nodes. Points joined without resistance share a node.

    Attributes:
        nodes, ends, radii: For each frustum, a pair of nodes, of positions and of radii.
        patches: Rows of node, area and SWC type.
        sphere: The radius of a spherical soma at node 0, or zero.
    """

    points: Points
    node_of_point: Array
    node_x: Array
    nodes: Array
    ends: Array
    radii: Array
    types: Array
    patches: Array
    soma: int | None
    sphere: float

    @property
    def lengths(self) -> Array:
        """The length of each frustum."""
        result: Array = np.linalg.norm(self.ends[:, 1] - self.ends[:, 0], axis=1)
        return result

    def find(self, location: Location) -> Place:
        """Where a location is on the cell."""
        if isinstance(location, SwcPoint):
            if not (rows := np.flatnonzero(self.points.ids == location.id)).size:
                raise InputError(
                    f"the SWC file has no point {location.id}. Give an id from its first column."
                )
            return Place(int(self.node_of_point[rows[0]]))
        if isinstance(location, str):
            if location.strip().casefold() != "soma" or self.soma is None:
                fault = (
                    "this cell has no soma"
                    if self.soma is None
                    else f"{excerpt(location)} is no location"
                )
                raise InputError(
                    f'{fault}. Give {{ point = ID }}, [x, y, z] or, with a soma, "soma".'
                )
            return Place(self.soma)
        if len(location) != 3:
            raise InputError("a neuron has 3 coordinates. Give [x, y, z] in µm.")
        return self._snap(np.array(location, dtype=float))

    def _snap(self, point: Array) -> Place:
        start, axis, lengths = self.ends[:, 0], self.ends[:, 1] - self.ends[:, 0], self.lengths
        along = (((point - start) * axis).sum(axis=1) / lengths**2).clip(0, 1)
        # Frusta first, then every point of the file: some of those lie on no frustum.
        centres = np.vstack([start + along[:, None] * axis, self.points.x])
        radii = np.append(self.radii[:, 0] + along * np.diff(self.radii)[:, 0], self.points.radii)
        distances = np.linalg.norm(centres - point, axis=1)
        outside = (distances - radii).clip(0)
        best = int(distances.argmin())
        if self.sphere and outside[len(along)] < outside[best]:
            best = len(along)
        if not outside[best] <= FARTHEST:
            raise InputError(
                f"{point.tolist()} is {outside[best]:.4g} µm from the cell, past the limit of "
                f"{FARTHEST:g} µm. The nearest place on it is {centres[best].round(2).tolist()}."
            )
        moved = float(distances[best])
        if best >= len(along):
            return Place(int(self.node_of_point[best - len(along)]), moved=moved)
        end = round(along[best])
        if abs(along[best] - end) * lengths[best] < 10 * NEGLIGIBLE:
            return Place(int(self.nodes[best, end]), moved=moved)
        return Place(None, best, float(along[best]), moved)


def frustum_area(length: Array, first: Array, second: Array) -> Array:
    """The side of a frustum with two radii."""
    result: Array = np.pi * (first + second) * np.hypot(length, first - second)
    return result


class _Builder:
    """Walks the points once, from the root outwards."""

    def __init__(self, points: Points) -> None:
        self.points, self.is_soma = points, points.types == SOMA
        self.children: list[list[int]] = [[] for _ in points.ids]
        for row, parent in enumerate(points.parent[1:].tolist(), 1):
            self.children[parent].append(row)
        self.node = np.full(len(points.ids), -1)
        self.node[0] = 0
        self.node_x = [points.x[0]]
        self.frusta: list[tuple[int, int, Array, Array, float, float, int]] = []
        self.patches: list[tuple[int, float, int]] = []
        self.middle_of: dict[int, int] = {}
        self.entry: dict[int, int] = {}

    def soma_children(self, row: int) -> list[int]:
        return [child for child in self.children[row] if self.is_soma[child]]

    def build(self) -> Morphology:
        points = self.points
        soma, sphere = (0 if self.is_soma[0] else None), 0.0
        if soma == 0 and self._is_sphere():
            sphere = float(points.radii[0])
            self.node[self.soma_children(0)] = 0
            self.patches.append((0, 4 * np.pi * sphere**2, SOMA))
        elif soma == 0:
            soma = self._soma_sections()
        for row in np.flatnonzero(self.node < 0).tolist():
            parent = int(points.parent[row])
            node, radius = int(self.node[parent]), points.radii[parent]
            if self.is_soma[parent] and not self.is_soma[row]:
                node, radius = self.middle_of.get(parent, node), points.radii[row]
                self.entry[row] = node
                if self._is_wired(parent, row, bool(sphere)):
                    self.node[row] = node
                    continue
            elif parent in self.entry and parent > 1 and row != self.children[parent][0]:
                node = self.entry[parent]  # At a fork on a neurite's first point, as NEURON does.
            self.node[row] = self._extend(
                node, points.x[parent], points.x[row], radius, points.radii[row], points.types[row]
            )
        if not self.frusta and not self.patches:
            raise InputError(
                "the cell has no membrane. Give its points a length, or make one a soma."
            )
        columns = [np.array([frustum[i] for frustum in self.frusta]) for i in range(7)]
        return Morphology(
            points,
            self.node,
            np.array(self.node_x),
            np.column_stack(columns[:2]).astype(int),
            np.stack(columns[2:4], axis=1).reshape(-1, 2, 3),
            np.column_stack(columns[4:6]),
            columns[6].astype(int),
            np.array(self.patches).reshape(-1, 3),
            soma,
            sphere,
        )

    def _extend(
        self, node: int, start: Array, end: Array, first: float, second: float, kind: int
    ) -> int:
        """Add a frustum at `node`, and return the node at its far end."""
        length = np.linalg.norm(end - start)
        if length <= NEGLIGIBLE * min(first, second, 1):
            if area := float(frustum_area(*np.array([length, first, second]))):
                self.patches.append((node, area, kind))
            return node
        self.node_x.append(end)
        self.frusta.append((node, len(self.node_x) - 1, start, end, first, second, kind))
        return len(self.node_x) - 1

    def _is_sphere(self) -> bool:
        """One point, or the three points by which NeuroMorpho.org stands for a sphere."""
        outer, points = self.soma_children(0), self.points
        if len(outer) != 2 or any(self.children[row] for row in outer):
            return not outer
        span = np.linalg.norm(points.x[outer] - points.x[0], axis=1).sum()
        equal = (points.radii[outer] == points.radii[0]).all()
        return bool(equal and abs(span / (2 * points.radii[0]) - 1) < 0.01)

    def _soma_sections(self) -> int:
        """Lay the soma's unbranched chains, and return the node at the middle of the first."""
        x, radii = self.points.x, self.points.radii
        middles, starts = [], [[0, child] for child in self.soma_children(0)]
        for chain in starts:
            while len(onward := self.soma_children(chain[-1])) == 1:
                chain.append(onward[0])
            starts += [[chain[-1], child] for child in onward]
            reach = np.append(0, np.linalg.norm(np.diff(x[chain], axis=0), axis=1).cumsum())
            half = reach[-1] / 2
            middle = node = int(self.node[chain[0]])
            for k, (a, b) in enumerate(pairwise(chain)):
                start, radius = x[a], radii[a]
                if reach[k] < half <= reach[k + 1]:
                    share = (half - reach[k]) / (reach[k + 1] - reach[k])
                    start, radius = (
                        x[a] + share * (x[b] - x[a]),
                        radius + share * (radii[b] - radius),
                    )
                    middle = node = self._extend(node, x[a], start, radii[a], radius, SOMA)
                self.node[b] = node = self._extend(node, start, x[b], radius, radii[b], SOMA)
            self.middle_of |= dict.fromkeys(chain[1:-1], middle)
            middles.append(middle)
        return middles[0]

    def _is_wired(self, parent: int, first: int, on_sphere: bool) -> bool:
        """Whether the link from the soma to a neurite's `first` point has no membrane.

        It is a cylinder at the end of a soma's chain, and where the first section is one point.
        NEURON takes a fork for a section of one point if it directly follows the root.
        """
        soma_forks = not on_sphere and len(self.soma_children(parent)) > 1
        if soma_forks and parent == 0:
            return True
        onward, types = self.children[first], self.points.types
        if not onward or types[onward[-1]] != types[first] or (len(onward) > 1 and first == 1):
            return False
        return on_sphere or soma_forks or parent in self.middle_of


def build_morphology(points: Points) -> Morphology:
    """Apply the rules in docs/neurons.md."""
    return _Builder(points).build()
