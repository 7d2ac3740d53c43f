"""Turns a tree into frusta and patches of membrane, by the rules of NEURON's import."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cablefx.neuron.tracing import SOMA
from cablefx.neuron.tree import Tree
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError

# Segments shorter than this (µm) have no resistance worth the rounding that they would cause.
NEGLIGIBLE = 1e-3
# NEURON's test of a three-point soma: its length is its diameter, to within this share.
_SPHERE_TOLERANCE = 0.01
_UNPLACED = -1


@dataclass(frozen=True, eq=False)
class Morphology:
    """Frusta between electrical nodes, in µm. Points joined without resistance share a node.

    Attributes:
        tree: The points that it was built from.
        node_of_point: The node of each of them that is not omitted.
        node_x: The position of each node.
        nodes, ends, radii: For each frustum, a pair of nodes, of positions and of radii.
        types: The SWC type of each frustum.
        patches: Rows of node, area and SWC type.
        soma: The node at the soma's middle, if there is a soma.
        sphere: The radius of a spherical soma at node 0, or zero.
    """

    tree: Tree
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

    @cached_property
    def distances(self) -> Array:
        """How far each node is along the tree from the soma's middle, or else from the root."""
        # Frustum k leads to node k + 1, from a node that comes before it.
        above = [0, *self.nodes[:, 0].tolist()]
        lengths = [0.0, *self.lengths.tolist()]
        node = self.soma or 0
        known = {node: 0.0}
        while node:
            known[above[node]] = known[node] + lengths[node]
            node = above[node]
        for node in range(1, len(above)):
            known.setdefault(node, known[above[node]] + lengths[node])
        return np.array([known[node] for node in range(len(above))])


def build_morphology(tree: Tree) -> Morphology:
    """Apply the rules in docs/neurons.md to a tree in µm."""
    return _Builder(tree).build()


def frustum_area(length: Array, first: Array, second: Array) -> Array:
    """The side of a frustum with two radii: π (ρ₀ + ρ₁) √(length² + (ρ₀ - ρ₁)²)."""
    result: Array = np.pi * (first + second) * np.hypot(length, first - second)
    return result


class _Frustum(NamedTuple):
    nodes: tuple[int, int]
    ends: tuple[Array, Array]
    radii: tuple[float, float]
    kind: int


class _Builder:
    """Builds a morphology by walking a tree's points once, from the root outwards."""

    def __init__(self, tree: Tree) -> None:
        self.tree = tree
        self.is_soma = tree.types == SOMA
        self.children: list[list[int]] = [[] for _ in tree.ids]
        for row, parent in enumerate(tree.parent[1:].tolist(), 1):
            self.children[parent].append(row)
        self.node = np.full(len(tree.ids), _UNPLACED)
        self.node[0] = 0
        self.node_x = [tree.x[0]]
        self.frusta: list[_Frustum] = []
        self.patches: list[tuple[int, float, int]] = []
        self.sphere = 0.0
        # For an inner point of a soma's chain, the node at the middle of that chain.
        self.middle_of: dict[int, int] = {}
        # For a neurite's first point, the node of the soma that it is linked to.
        self.entry: dict[int, int] = {}

    def build(self) -> Morphology:
        soma = self._lay_soma() if self.is_soma[0] else None
        for row in np.flatnonzero((self.node == _UNPLACED) & self.tree.is_kept).tolist():
            self.node[row] = self._lay_segment(row)
        if not self.frusta and not self.patches:
            raise InputError(
                f"line {self.tree.lines[0]}: the cell has no membrane. Give its points a length, "
                "or make one a soma."
            )
        return Morphology(
            tree=self.tree,
            node_of_point=self.node,
            node_x=np.array(self.node_x),
            nodes=np.array([frustum.nodes for frustum in self.frusta], dtype=int).reshape(-1, 2),
            ends=np.array([frustum.ends for frustum in self.frusta]).reshape(-1, 2, 3),
            radii=np.array([frustum.radii for frustum in self.frusta]).reshape(-1, 2),
            types=np.array([frustum.kind for frustum in self.frusta], dtype=int),
            patches=np.array(self.patches).reshape(-1, 3),
            soma=soma,
            sphere=self.sphere,
        )

    def _lay_segment(self, row: int) -> int:
        """Join a point to its parent, and return its node."""
        tree = self.tree
        parent = int(tree.parent[row])
        node = int(self.node[parent])
        radius = tree.radii[parent]
        if tree.begins_section is not None and tree.begins_section[row]:
            if self.is_soma[parent]:
                return self.middle_of[parent]
            radius = tree.radii[row]
        elif self.is_soma[parent] and not self.is_soma[row]:
            node = self.middle_of.get(parent, node)
            radius = tree.radii[row]
            self.entry[row] = node
            if self._is_wired(parent, row):
                return node
        elif parent in self.entry and parent > 1 and row != self.children[parent][0]:
            node = self.entry[parent]  # At a fork on a neurite's first point, as NEURON does.
        return self._extend(
            node, tree.x[parent], tree.x[row], radius, tree.radii[row], tree.types[row]
        )

    def _extend(
        self, node: int, start: Array, end: Array, first: float, second: float, kind: int
    ) -> int:
        """Add a frustum with two radii at `node`, and return the node at its far end."""
        length = np.linalg.norm(end - start)
        if length <= NEGLIGIBLE * min(first, second, 1):
            if area := float(frustum_area(*np.array([length, first, second]))):
                self.patches.append((node, area, kind))
            return node
        far = len(self.node_x)
        self.node_x.append(end)
        self.frusta.append(_Frustum((node, far), (start, end), (first, second), kind))
        return far

    def _soma_children(self, row: int) -> list[int]:
        return [child for child in self.children[row] if self.is_soma[child]]

    def _lay_soma(self) -> int:
        """Lay a sphere or unbranched chains, and return the node at the middle of the first."""
        if self._is_sphere():
            self.sphere = float(self.tree.radii[0])
            self.node[self._soma_children(0)] = 0
            self.patches.append((0, 4 * np.pi * self.sphere**2, SOMA))
            return 0
        middles = []
        chains = [[0, child] for child in self._soma_children(0)]
        for chain in chains:  # The list grows at each fork.
            while len(onward := self._soma_children(chain[-1])) == 1:
                chain.append(onward[0])
            chains += [[chain[-1], child] for child in onward]
            middles.append(self._lay_chain(chain))
        return middles[0]

    def _is_sphere(self) -> bool:
        """Whether the soma is one point, or the three by which NeuroMorpho.org marks a sphere."""
        tree = self.tree
        outer = self._soma_children(0)
        if len(outer) != 2 or any(self.children[row] for row in outer):
            return not outer
        span = np.linalg.norm(tree.x[outer] - tree.x[0], axis=1).sum()
        has_one_radius = (tree.radii[outer] == tree.radii[0]).all()
        return bool(has_one_radius and abs(span / (2 * tree.radii[0]) - 1) < _SPHERE_TOLERANCE)

    def _lay_chain(self, chain: list[int]) -> int:
        """Lay frusta along soma points, with a node halfway, and return that node."""
        x = self.tree.x
        radii = self.tree.radii
        reach = np.append(0, np.linalg.norm(np.diff(x[chain], axis=0), axis=1).cumsum())
        half = reach[-1] / 2
        node = int(self.node[chain[0]])
        middle = node
        for k, (near, far) in enumerate(pairwise(chain)):
            start = x[near]
            radius = radii[near]
            if reach[k] < half <= reach[k + 1]:
                share = (half - reach[k]) / (reach[k + 1] - reach[k])
                start = x[near] + share * (x[far] - x[near])
                radius = radii[near] + share * (radii[far] - radii[near])
                node = self._extend(node, x[near], start, radii[near], radius, SOMA)
                middle = node
            node = self._extend(node, start, x[far], radius, radii[far], SOMA)
            self.node[far] = node
        self.middle_of |= dict.fromkeys(chain[1:-1], middle)
        return middle

    def _is_wired(self, parent: int, first: int) -> bool:
        """Whether the link from the soma to a neurite's `first` point has no membrane.

        It is a cylinder at the end of a soma's chain, and where the first section is one point.
        NEURON takes a fork for a section of one point if it directly follows the root.
        """
        soma_forks = not self.sphere and len(self._soma_children(parent)) > 1
        if soma_forks and parent == 0:
            return True
        types = self.tree.types
        onward = self.children[first]
        if not onward or types[onward[-1]] != types[first] or (len(onward) > 1 and first == 1):
            return False
        return bool(self.sphere) or soma_forks or parent in self.middle_of
