"""The membrane in *patches*: each node's part of one region.

A node where regions meet has a patch in each. So a soma keeps its own channels and its own calcium,
although the dendrites begin at its node.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from cablefx.fem import quadrature
from cablefx.fem.data.functions import UNIFORM, Profile, constant_value, restricted
from cablefx.fem.data.inputs import Inputs
from cablefx.support.arrays import Array


class Patches:
    """This rank's patches, ordered by region and then by node.

    Attributes:
        regions: The labels of the cell's regions, the same on all ranks.
        rows, labels: Each patch's unknown and region.
        areas: In µm², with the spines.
    """

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        self.regions: list[int] = inputs.space.domain.labels_present().tolist()
        self._samples = list(quadrature.for_data(inputs.space))
        self._spines = inputs.read.profile("membrane.spines", inputs.material.spines)
        areas = self._integrals(UNIFORM)
        self._places = np.nonzero(areas)
        self.labels = np.array(self.regions)[self._places[0]]
        self.rows = self._places[1]
        self.areas = areas[self._places]

    def __len__(self) -> int:
        return len(self.rows)

    def _integrals(self, profile: Profile) -> Array:
        """∫ profile × spines × shape function, as (region, unknown)."""
        parts = [
            restricted(lambda sites: profile(sites) * self._spines(sites), np.array([label]))
            for label in self.regions
        ]
        return np.array(quadrature.load_vectors(self._inputs.space, self._samples, parts))

    def mean(self, profile: Profile) -> Array:
        """A profile's mean over each patch; one number if it is the same on the whole cell."""
        if (value := constant_value(profile)) is not None:
            return np.array(value)
        result: Array = self._integrals(profile)[self._places] / self.areas
        return result

    def of_regions(self, labels: Iterable[int]) -> Array:
        """The indices of the patches in some regions."""
        return np.flatnonzero(np.isin(self.labels, list(labels)))

    def names_of(self, labels: Sequence[int]) -> str:
        """Some regions in words."""
        if set(labels) == set(self.regions):
            return "everywhere"
        groups = self._inputs.space.domain.regions
        return "in " + ", ".join(str(g) for g in groups if np.isin(g.members, labels).any())


def at_patches(values: Array, indices: Array) -> Array:
    """The values at some of the patches, where one number may stand for all."""
    return values[indices] if values.ndim else values
